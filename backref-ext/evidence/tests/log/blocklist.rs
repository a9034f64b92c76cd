//! The blocklist, as the command changes it and the relay sees it.

use std::{fs, thread};

use backref_evidence::Error;

use crate::kit::Relay;
use crate::records::predecessor;

#[test]
fn a_change_is_in_effect_at_once_and_after_a_restart() {
    let relay = Relay::new();
    let running = relay.dir.blocklist().unwrap();
    let (one, other) = (predecessor(1), predecessor(2));
    // Faster than a file's time can tell apart, and each list is of the same length.
    for (listed, unlisted) in [(one, other), (other, one)].repeat(10) {
        assert!(!running.contains(&listed));
        relay.dir.unblock(unlisted).unwrap();
        assert!(relay.dir.block(listed).unwrap());
        assert!(running.contains(&listed) && !running.contains(&unlisted));
    }
    assert!(!relay.dir.block(other).unwrap());
    assert!(!relay.dir.unblock(one).unwrap());
    assert!(relay.dir.blocklist().unwrap().contains(&other));
}

#[test]
fn concurrent_changes_are_all_kept() {
    let relay = Relay::new();
    thread::scope(|scope| {
        for n in 0..8 {
            let dir = &relay.dir;
            scope.spawn(move || dir.block(predecessor(n)).unwrap());
        }
    });
    assert_eq!(relay.dir.blocked().unwrap().len(), 8);
}

#[test]
fn a_list_saved_by_an_editor_is_read_and_a_broken_one_lets_nobody_in() {
    let relay = Relay::new();
    relay.dir.block(predecessor(1)).unwrap();
    let running = relay.dir.blocklist().unwrap();
    let path = relay.file("blocklist.json");
    let text = format!("\u{feff}{}", fs::read_to_string(&path).unwrap()).replace('\n', "\r\n");
    let utf16 = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [text.into_bytes(), utf16] {
        fs::write(&path, saved).unwrap();
        assert_eq!(relay.dir.blocked().unwrap(), [predecessor(1)]);
    }

    fs::write(&path, "{").unwrap();
    assert!(running.contains(&predecessor(1)));
    assert!(matches!(relay.dir.blocklist(), Err(Error::Damaged { .. })));
    assert!(relay.dir.block(predecessor(2)).is_err());
    assert_eq!(fs::read(&path).unwrap(), b"{");
}
