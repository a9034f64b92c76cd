//! Directory documents and signing keys, as both change.

use backref_evidence::{Document, DocumentKind};
use backref_proto::{EndorsementSecret, Suite};

use crate::kit::{HOUR, Relay, consensus, document, eventually, files_under};
use crate::records::{DAY, T0, at};

fn descriptor(name: u64, published: u32) -> Document {
    document(DocumentKind::Descriptor, name, published, published + DAY)
}

fn certificate(name: u64) -> Document {
    document(DocumentKind::Certificate, name, T0, T0 + 365 * DAY)
}

fn has(relay: &Relay, document: &Document) -> bool {
    let header = &document.header;
    let kept = relay
        .reader()
        .document(header.kind, &header.digest)
        .unwrap();
    kept.inspect(|kept| assert_eq!(kept, document)).is_some()
}

#[test]
fn each_document_is_stored_once() {
    let relay = Relay::new();
    let (first, late, certificate) = (descriptor(1, T0), descriptor(2, T0), certificate(1));
    relay.receive_consensus(T0, &[&first, &certificate]);
    relay.receive_consensus(T0, &[&first, &late, &late]);
    relay.receive_consensus(T0 + HOUR, &[&first, &late, &certificate]);
    relay.receive_consensus(T0 + DAY, &[&certificate]);

    assert_eq!((relay.count("documents"), relay.count("bodies")), (6, 6));
    assert!([&first, &late, &consensus(T0)].map(|it| has(&relay, it)) == [true; 3]);
    let reader = relay.reader();
    assert_eq!(reader.certificates().unwrap(), [certificate]);
    assert_eq!(
        reader
            .consensuses(at(T0 + 2 * HOUR)..=at(T0 + 5 * HOUR))
            .unwrap(),
        [consensus(T0).header, consensus(T0 + HOUR).header]
    );
    assert_eq!(
        reader.archive_coverage().unwrap(),
        [
            at(T0)..=at(T0 + 4 * HOUR),
            at(T0 + DAY)..=at(T0 + DAY + 3 * HOUR)
        ]
    );
}

#[test]
fn replaced_documents_last_as_long_as_the_records_that_need_them() {
    let relay = Relay::new();
    let (old, steady) = ([descriptor(1, T0), certificate(1)], descriptor(2, T0));
    relay.receive_consensus(T0, &[&old[0], &old[1], &steady]);
    // The circuit is built now, and its last stream opens a day later, after the keys changed.
    relay.try_link(1).unwrap();
    let new = [descriptor(3, T0 + HOUR), certificate(2)];
    for day in 1..=40 {
        relay.run_until(T0 + day * DAY);
        relay.receive_consensus(T0 + day * DAY, &[&new[0], &new[1], &steady]);
        if day == 1 {
            relay.add_stream(1);
        }
        let status = relay.reader().status().unwrap();
        assert_eq!(status.stream_records + status.link_records > 0, day < 33);
        if day < 33 {
            assert!(old.iter().chain([&consensus(T0)]).all(|it| has(&relay, it)));
        }
    }

    eventually("the old documents go", || {
        !old.iter().chain([&consensus(T0)]).any(|it| has(&relay, it))
    });
    assert!(new.iter().chain([&steady]).all(|it| has(&relay, it)));
    // The whole retention period can still be asked about.
    assert!(has(&relay, &consensus(T0 + 10 * DAY)));
    assert_eq!(relay.count("documents"), relay.count("bodies"));
}

#[test]
fn a_consensus_that_was_used_past_its_end_is_kept() {
    let relay = Relay::new();
    relay.receive_consensus(T0, &[]);
    relay.run_until(T0 + 2 * DAY);
    relay.try_link(1).unwrap();
    relay.run_until(T0 + 35 * DAY - 1);
    relay.receive_consensus(relay.now(), &[]);
    relay.flush();
    assert!(relay.holds(1, T0 + 2 * DAY).1);
    assert!(has(&relay, &consensus(T0)));
}

#[test]
fn endorsement_keys_overlap_and_a_retired_one_is_destroyed() {
    let mut relay = Relay::new();
    let claim = relay.dir.claim_key().unwrap().public();
    let [old, new] = [(); 2].map(|()| EndorsementSecret::generate(Suite::Bls, &mut rand::rng()));
    relay.dir.add_endorsement_key(&new, at(T0 + DAY)).unwrap();
    relay.dir.add_endorsement_key(&old, at(T0)).unwrap();
    relay.start();
    let held = || -> Vec<_> {
        let keys = relay.dir.endorsement_keys().unwrap().into_iter();
        keys.map(|key| (key.secret.public(), key.created)).collect()
    };
    assert_eq!(
        held(),
        [(old.public(), at(T0)), (new.public(), at(T0 + DAY))]
    );

    relay.dir.remove_endorsement_key(&old.public()).unwrap();
    assert_eq!(held(), [(new.public(), at(T0 + DAY))]);
    assert_eq!(files_under(&relay.file("endorsement-keys")).len(), 1);
    assert_eq!(relay.dir.ensure_claim_key().unwrap().public(), claim);
}
