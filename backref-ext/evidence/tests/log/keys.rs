//! A claim key that is lost, and keys that are replaced.

use std::fs;

use backref_evidence::AuditProblem::Edited;
use backref_evidence::{Act, BackupKeys, Error, RecordKind, RelayDir};
use backref_proto::{EndorsementSecret, Suite};

use crate::kit::{Relay, copy_folder};
use crate::records::{T0, at, predecessor};

const SEARCH: Act = Act::Search {
    kind: RecordKind::Stream,
};

fn used() -> Relay {
    let relay = Relay::new();
    let key = EndorsementSecret::generate(Suite::Ed25519, &mut rand::rng());
    relay.dir.add_endorsement_key(&key, at(T0)).unwrap();
    relay.dir.record(&[SEARCH], None).unwrap();
    relay
}

#[test]
fn a_missing_claim_key_is_never_made_again() {
    let mut relay = used();
    let id = relay.add_stream(1);
    relay.stop();
    let key = relay.dir.claim_key().unwrap();
    fs::remove_file(relay.file("claim.key")).unwrap();
    for refusal in [
        relay.try_start().err(),
        relay.dir.ensure_claim_key().err(),
        RelayDir::check_start(&relay.scratch.path().join("relay"), &relay.profile.network).err(),
    ] {
        assert!(matches!(refusal, Some(Error::NoClaimKey(_))));
    }
    assert!(!relay.file("claim.key").exists());
    assert!(relay.check().problems[0].contains("claim.key is missing"));

    // The way on loses nothing that the key, once found, would open.
    assert!(
        relay
            .dir
            .rekey(relay.profile.identity)
            .unwrap()
            .old_key_lost
    );
    relay.start();
    assert!(relay.check().is_sound() && relay.dir.claim_key_for(id).is_err());
    fs::create_dir(relay.file("retired-keys")).unwrap();
    fs::write(relay.file("retired-keys/claim.key"), key.to_bytes()).unwrap();
    assert_eq!(relay.dir.claim_key_for(id).unwrap().public(), key.public());
}

#[test]
fn after_a_rekey_each_record_has_the_key_of_its_time_and_the_list_is_whole() {
    let (mut relay, mut made) = (used(), Vec::new());
    let identity = relay.profile.identity;
    assert!(matches!(relay.dir.rekey(identity), Err(Error::InUse(_))));
    for n in 1..=3 {
        made.push((relay.add_stream(n), relay.dir.claim_key().unwrap().public()));
        relay.stop();
        let new = relay.dir.rekey(identity).unwrap();
        assert!(!new.old_key_lost && made.iter().all(|(_, old)| *old != new.claim_key));
        relay.start();
    }
    assert!(relay.dir.endorsement_keys().unwrap().is_empty());
    let to = relay.scratch.path().join("copy");
    relay.dir.backup(&to, BackupKeys::Include, None).unwrap();
    for dir in [&relay.dir, &relay.open(&to)] {
        for (id, key) in &made {
            assert_eq!(dir.claim_key_for(*id).unwrap().public(), *key);
        }
        let audit = dir.audit().unwrap();
        assert_eq!((audit.entries.len(), audit.problems), (5, vec![]));
    }
}

#[test]
fn a_new_identity_never_gets_the_old_keys() {
    let mut relay = used();
    relay.add([1]);
    let (old, key) = (
        relay.profile.identity,
        relay.dir.claim_key().unwrap().public(),
    );
    relay.profile.identity = predecessor(9);
    relay.start();
    let new = relay.dir.claim_key().unwrap().public();
    assert!(new != key && relay.dir.endorsement_keys().unwrap().is_empty());
    relay.start();
    let key_of = |identity| relay.dir.claim_key_of(identity).unwrap().public();
    assert_eq!([old, predecessor(9)].map(key_of), [key, new]);
    assert_eq!(relay.holds(1, T0), (true, true));
}

#[test]
fn a_replaced_key_adds_nothing_to_the_audit_list() {
    let (mut relay, thief) = (used(), Relay::unstarted(T0));
    relay.stop();
    let stolen = fs::read(relay.file("claim.key")).unwrap();
    relay.dir.rekey(relay.profile.identity).unwrap();
    copy_folder(relay.dir.path(), thief.dir.path());
    fs::write(thief.file("claim.key"), stolen).unwrap();
    thief.dir.record(&[SEARCH], None).unwrap();
    fs::copy(thief.file("audit.jsonl"), relay.file("audit.jsonl")).unwrap();
    assert_eq!(relay.dir.audit().unwrap().problems, [Edited { line: 3 }]);
}
