//! The list of disclosures shows what was done to it.

use std::{fs, thread};

use backref_evidence::AuditProblem::{Edited, HeadLost, OutOfPlace, Removed};
use backref_evidence::{Act, AuditProblem, BackupKeys, Disclosure, Error, Reason, RecordKind};

use crate::kit::Relay;

fn disclosure(n: u32) -> Disclosure {
    let record = format!("1-{n}").try_into().unwrap();
    Disclosure::new(RecordKind::Stream, record, &n.to_be_bytes())
}

fn with_four_entries() -> Relay {
    let relay = Relay::new();
    for n in 1..=4 {
        relay.disclose(&disclosure(n));
    }
    relay
}

/// The problems after `edit`. A later disclosure must not hide them.
fn after(edit: impl FnOnce(&mut Vec<String>)) -> Vec<AuditProblem> {
    let relay = with_four_entries();
    let path = relay.file("audit.jsonl");
    let text = fs::read_to_string(&path).unwrap();
    let mut lines = text.split_inclusive('\n').map(String::from).collect();
    edit(&mut lines);
    fs::write(&path, lines.concat()).unwrap();

    let problems = relay.dir.audit().unwrap().problems;
    assert_eq!(relay.check().is_sound(), problems.is_empty());
    relay.disclose(&disclosure(5));
    let later = relay.dir.audit().unwrap();
    assert_eq!(later.problems, problems);
    assert_eq!(
        later.entries.last().unwrap().disclosure(),
        Some(&disclosure(5))
    );
    problems
}

#[test]
fn concurrent_disclosures_make_one_whole_list() {
    let relay = Relay::new();
    thread::scope(|scope| {
        for n in 0..8 {
            let (dir, two) = (
                &relay.dir,
                [disclosure(n), disclosure(n + 8)].map(Act::Disclosure),
            );
            scope.spawn(move || dir.record(&two, None).unwrap());
        }
    });
    let audit = relay.dir.audit().unwrap();
    assert_eq!(audit.problems, []);
    assert!(audit.entries.iter().map(|it| it.number).eq(1..=16));
}

#[test]
fn an_edit_to_any_field_shows() {
    for (from, to) in [
        (r#""number":2"#, r#""number":7"#),
        (r#""time":"2"#, r#""time":"1"#),
        (r#""time":"20"#, r#""time":"21"#),
        ("stream", "link"),
        ("1-2", "1-9"),
        (
            &hex::encode(disclosure(2).bundle_sha256),
            &*hex::encode(disclosure(9).bundle_sha256),
        ),
        (r#""previous""#, r#""after_lost_head":true,"previous""#),
        (r#""previous""#, r#""case":"","previous""#),
        ("{", "["),
    ] {
        let problems = after(|lines| lines[1] = lines[1].replace(from, to));
        assert_eq!(problems, [Edited { line: 2 }], "{from} to {to}");
    }
}

#[test]
fn a_removal_shows_wherever_it_is() {
    for (first, last) in [(1, 1), (2, 3), (4, 4), (1, 4)] {
        let problems = after(|lines| drop(lines.drain(first as usize - 1..last as usize)));
        assert_eq!(problems, [Removed { first, last }]);
    }
}

#[test]
fn a_moved_repeated_or_foreign_line_shows() {
    assert_eq!(
        after(|lines| lines.swap(1, 2)),
        [Removed { first: 2, last: 2 }, OutOfPlace { line: 3 }]
    );
    assert_eq!(
        after(|lines| lines.push(lines[0].clone())),
        [OutOfPlace { line: 5 }]
    );
    let other = fs::read_to_string(with_four_entries().file("audit.jsonl")).unwrap();
    let foreign = other.split_inclusive('\n').next().unwrap();
    assert_eq!(
        after(|lines| lines[0] = foreign.into()),
        [Edited { line: 1 }]
    );
}

#[test]
fn a_cut_list_cannot_be_hidden_by_changing_its_head() {
    for remove_head in [false, true] {
        let relay = with_four_entries();
        let (list, head) = (relay.file("audit.jsonl"), relay.file("audit-head.json"));
        let entries = relay.dir.audit().unwrap().entries;
        let text = fs::read_to_string(&list).unwrap();
        fs::write(&list, String::from_iter(text.split_inclusive('\n').take(3))).unwrap();
        let forged = fs::read_to_string(&head).unwrap().replace(": 4", ": 3");
        let [third, fourth] = [2, 3].map(|n| hex::encode(entries[n].hash));
        fs::write(&head, forged.replace(&fourth, &third)).unwrap();
        if remove_head {
            fs::remove_file(&head).unwrap();
        }
        for _ in 0..2 {
            assert_eq!(relay.dir.audit().unwrap().problems, [HeadLost { after: 3 }]);
            relay.disclose(&disclosure(5));
        }
    }
}

#[test]
fn a_crash_or_an_editors_line_ends_are_not_edits() {
    assert_eq!(after(|lines| lines.push(r#"{"version":1,"num"#.into())), []);
    assert_eq!(after(|lines| lines[0].insert(0, '\u{feff}')), []);
    assert_eq!(after(|lines| lines[3] = lines[3].trim_end().into()), []);
    let crlf = |line: &mut String| *line = line.replace('\n', "\r\n");
    assert_eq!(after(|lines| lines.iter_mut().for_each(crlf)), []);
}

#[test]
fn searches_refusals_and_backups_are_listed_with_their_case_and_cannot_be_edited() {
    let (relay, case) = (Relay::new(), Some("Müller\n#7"));
    let (kind, reason) = (RecordKind::Stream, Reason::TooUnsure);
    let acts = [Act::Search { kind }, Act::Refusal { reason }];
    relay.dir.record(&acts, case).unwrap();
    let to = relay.scratch.path().join("copy");
    assert!(
        relay
            .dir
            .backup(&to, BackupKeys::Include, case)
            .unwrap()
            .audited
    );
    for dir in [&relay.dir, &relay.open(&to)] {
        let audit = dir.audit().unwrap();
        assert_eq!((audit.disclosures().count(), audit.problems), (0, vec![]));
        let all = acts.iter().chain([&Act::Backup { keys: true }]);
        assert!(audit.entries.iter().map(|it| &it.act).eq(all));
        assert!(audit.entries.iter().all(|it| it.case.as_deref() == case));
    }

    let text = fs::read_to_string(relay.file("audit.jsonl")).unwrap();
    for (line, from, to) in [
        (1, "stream", "link"),
        (1, "#7", "#8"),
        (1, "search", "rekey"),
        (2, "too_unsure", "declined"),
        (3, "true", "false"),
    ] {
        fs::write(relay.file("audit.jsonl"), text.replacen(from, to, 1)).unwrap();
        assert_eq!(relay.dir.audit().unwrap().problems, [Edited { line }]);
    }
}

#[test]
fn a_backup_whose_case_is_too_long_is_not_made() {
    let relay = Relay::new();
    let (to, case) = (relay.scratch.path().join("copy"), "x".repeat(1001));
    let refused = relay.dir.backup(&to, BackupKeys::Omit, Some(&case));
    assert!(matches!(refused, Err(Error::LongCase(1000))));
    assert!(!to.join("backref").exists());
}
