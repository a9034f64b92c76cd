//! Copies of a log that is in use.

use std::sync::atomic::{AtomicU64, Ordering};
use std::{fs, thread};

use backref_evidence::{BackupKeys, Disclosure, Error, Harm, Reader, RecordKind};
use backref_proto::{EndorsementSecret, Suite};

use crate::kit::{
    HOUR, Relay, by_host, copy_folder, files_under, has_link, has_stream, search, seconds,
};
use crate::records::{DAY, T0, at, predecessor};

#[test]
fn a_copy_made_under_load_holds_all_that_was_durable() {
    let relay = Relay::new();
    let written = AtomicU64::new(0);
    // Every few records start a new epoch, whose key the copy must have too.
    let time = |n: u64| T0 + n as u32 * (DAY / 8);
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for n in 0..60 {
                relay.add([n]);
                written.store(n + 1, Ordering::SeqCst);
                relay.clock.advance(seconds(DAY / 8));
            }
        });
        for round in 0.. {
            let last = writer.is_finished();
            let durable = written.load(Ordering::SeqCst);
            let to = relay.scratch.path().join(format!("copy {round}?"));
            relay.dir.backup(&to, BackupKeys::Include, None).unwrap();
            let copy = relay.open(&to);
            let check = copy.check(|_, _| ()).unwrap();
            assert!(check.is_sound(), "{check:?}");
            assert!(relay.check().is_sound());
            let reader = Reader::open(&copy).unwrap();
            for n in 0..durable {
                assert!(has_stream(&reader, n, time(n)) && has_link(&reader, n, time(n)));
            }
            if last {
                break;
            }
        }
    });
}

#[test]
fn a_relay_can_start_again_from_its_backup() {
    let mut relay = Relay::new();
    let disclosure = Disclosure::new(RecordKind::Stream, relay.add_stream(9), b"bundle");
    relay.disclose(&disclosure);
    relay.dir.block(predecessor(1)).unwrap();
    let key = EndorsementSecret::generate(Suite::Ed25519, &mut rand::rng());
    relay.dir.add_endorsement_key(&key, at(T0)).unwrap();
    relay.add([1]);
    let to = relay.scratch.path().join("copy");
    let status = relay
        .dir
        .backup(&to, BackupKeys::Include, None)
        .unwrap()
        .status;
    assert_eq!((status.stream_records, status.link_records), (2, 1));

    relay.stop();
    fs::remove_dir_all(relay.dir.path()).unwrap();
    copy_folder(&to.join("backref"), relay.dir.path());
    relay.start();
    relay.add([2]);
    assert_eq!([1, 2].map(|n| relay.holds(n, T0)), [(true, true); 2]);
    assert!(relay.check().is_sound());
    assert_eq!(relay.dir.audit().unwrap().disclosures().count(), 1);
    assert_eq!(relay.dir.blocked().unwrap(), [predecessor(1)]);
    assert!(relay.dir.endorsement_keys().unwrap().is_empty());
}

#[test]
fn a_copy_without_keys_opens_only_with_the_relays() {
    let relay = Relay::new();
    relay.add([1]);
    let to = relay.scratch.path().join("copy");
    relay.dir.backup(&to, BackupKeys::Omit, None).unwrap();
    let copy = relay.open(&to);
    let names = files_under(&to).into_keys();
    assert_eq!(
        names.filter(|it| it.extension().unwrap() == "key").count(),
        0
    );
    let check = copy.check(|_, _| ()).unwrap();
    assert!(check.is_sound() && check.keyless, "{check:?}");
    assert_eq!((check.stream_records, check.link_records), (1, 1));
    let db = rusqlite::Connection::open(copy.path().join("evidence.sqlite")).unwrap();
    db.execute("DELETE FROM links", []).unwrap();
    let affected = copy.check(|_, _| ()).unwrap().affected;
    assert!(affected.iter().map(|it| it.harm).eq([Harm::Damaged]));

    copy_folder(&relay.file("epoch-keys"), &copy.path().join("epoch-keys"));
    assert!(has_stream(&Reader::open(&copy).unwrap(), 1, relay.now()));
}

#[test]
fn a_backup_replaces_nothing() {
    let relay = Relay::new();
    let to = relay.scratch.path().join("copy");
    relay.dir.backup(&to, BackupKeys::Include, None).unwrap();
    let before = files_under(&to);
    relay.add([1]);
    for to in [&to, relay.dir.path().parent().unwrap()] {
        let refused = relay.dir.backup(to, BackupKeys::Include, None);
        assert!(matches!(refused, Err(Error::Exists(_))));
    }
    assert_eq!(files_under(&to), before);
}

#[test]
fn a_stream_that_was_open_ends_in_a_copy_when_its_relay_was_last_known_to_run() {
    let relay = Relay::new();
    let _open = relay.open_stream(1).unwrap();
    let made = T0 + HOUR;
    relay.run_until(made);
    let [backup, crashed] = ["backup", "crashed"].map(|it| relay.scratch.path().join(it));
    relay
        .dir
        .backup(&backup, BackupKeys::Include, None)
        .unwrap();
    copy_folder(relay.dir.path(), &crashed.join("backref"));
    relay.run_until(T0 + DAY);
    let open_until = |dir, time| {
        let found = search(&Reader::open(&dir).unwrap(), &by_host(1, time));
        found.first().map(|stream| stream.open_until)
    };
    assert_eq!(open_until(relay.dir.clone(), T0 + DAY), Some(None));

    for (folder, end) in [(backup, made), (crashed, made + 70)] {
        // Starting it much later does not open the stream again.
        let mut restored = Relay::unstarted(T0 + DAY);
        copy_folder(&folder.join("backref"), restored.dir.path());
        restored.start();
        for dir in [relay.open(&folder), restored.dir.clone()] {
            assert_eq!(open_until(dir.clone(), end), Some(Some(at(end))));
            assert_eq!(open_until(dir, end + 1), None);
        }
    }
}
