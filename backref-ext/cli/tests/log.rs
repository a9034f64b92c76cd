//! `backref log` and `backref block`, on a copy of the evidence log's stored fixture.

// Clippy exempts only `#[test]` functions, and not the helpers that they call.
#![allow(clippy::unwrap_used)]

use std::fs::{self, DirBuilder};
use std::os::unix::fs::DirBuilderExt as _;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

const ID: &str = "0Vt3hIuVqSrcVXa+JnKpDh1CM7tY8kQw/2LxGfBzN9E";

/// The day after the fixture's relay stopped, and a year after that.
const SOON: &str = "2020-02-11 00:00:00";
const LATE: &str = "2021-02-11 00:00:00";

/// The folder, and what the clock reads.
struct Relay(TempDir, &'static str);

fn copy(from: &Path, to: &Path) {
    DirBuilder::new().mode(0o700).create(to).unwrap();
    for entry in fs::read_dir(from).unwrap() {
        let from = entry.unwrap().path();
        let to = to.join(from.file_name().unwrap());
        if from.is_dir() {
            copy(&from, &to);
        } else {
            fs::copy(from, to).unwrap();
        }
    }
}

impl Relay {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("../evidence/tests/fixtures/v1");
        copy(&fixture, &folder.path().join("relay"));
        Self(folder, SOON)
    }

    fn file(&self, name: &str) -> PathBuf {
        self.0.path().join("relay/backref").join(name)
    }

    /// Runs a command, on this relay unless it names another, and gives its two outputs.
    #[track_caller]
    fn run(&self, words: &str, status: i32) -> (String, String) {
        let mut command = Command::new("faketime");
        command.args([
            "--exclude-monotonic",
            "-f",
            self.1,
            env!("CARGO_BIN_EXE_backref"),
        ]);
        command.env("TZ", "UTC");
        command.current_dir(&self.0).args(words.split(' '));
        if !words.contains("--relay") {
            command.args(["--relay", "relay"]);
        }
        let ran = command.output().unwrap();
        let [out, err] = [ran.stdout, ran.stderr].map(|it| String::from_utf8(it).unwrap());
        assert_eq!(ran.status.code(), Some(status), "{words}\n{out}{err}");
        (out, err)
    }

    #[track_caller]
    fn says(&self, words: &str, status: i32, expected: &str) {
        let (out, err) = self.run(words, status);
        let text = if status == 2 { err } else { out };
        assert!(text.contains(expected), "{text}");
    }

    #[track_caller]
    fn json(&self, words: &str, status: i32) -> Value {
        serde_json::from_str(&self.run(&format!("{words} --json"), status).0).unwrap()
    }
}

#[test]
fn status_counts_what_has_not_expired() {
    let relay = Relay::new();
    let status = relay.json("log status", 0);
    assert_eq!([&status["stream_records"], &status["link_records"]], [4, 2]);
    let size = fs::metadata(relay.file("evidence.sqlite")).unwrap().len();
    assert_eq!(status["bytes"], size);
    relay.says("log status", 0, "Next expiry          2020-03-11T00:00:00Z");
    relay.says("log status --relay .", 2, "storage.state_dir");
}

#[test]
fn check_says_which_records_are_affected() {
    let relay = Relay::new();
    relay.says("log check", 0, "sound: 4 stream records, 2 link records");

    // The last bytes of a page belong to its first row.
    let mut bytes = fs::read(relay.file("evidence.sqlite")).unwrap();
    let streams_page = 4;
    bytes[streams_page * 8192 - 1] ^= 1;
    fs::write(relay.file("evidence.sqlite"), &bytes).unwrap();
    let check = relay.json("log check", 1);
    assert_eq!(
        (&check["ok"], &check["stream_records"]),
        (&json!(false), &json!(3))
    );
    let record = check["affected"][0]["records"]["start"].as_str().unwrap();
    relay.says(
        "log check",
        1,
        &format!("stream record {record}, made between 2020-02-09"),
    );
    assert_eq!(fs::read(relay.file("evidence.sqlite")).unwrap(), bytes);
}

#[test]
fn a_newer_log_is_refused_by_its_version() {
    let relay = Relay::new();
    let mut bytes = fs::read(relay.file("evidence.sqlite")).unwrap();
    // Where SQLite keeps `user_version`.
    bytes[63] = 9;
    fs::write(relay.file("evidence.sqlite"), &bytes).unwrap();
    for verb in [
        "status",
        "check",
        "prune --trust-clock",
        "backup --keys --out copy",
    ] {
        relay.says(&format!("log {verb}"), 2, "has format version 9");
    }
}

#[test]
fn prune_asks_before_it_believes_a_clock_that_is_years_ahead() {
    let mut relay = Relay::new();
    relay.1 = LATE;
    relay.says("log prune", 1, "run this again with --trust-clock");
    let status = relay.json("log status", 0);
    assert_eq!(
        [&status["stream_records"], &status["overdue_records"]],
        [0, 6]
    );
    assert!(
        !relay
            .run("log audit --destinations", 0)
            .0
            .contains("example")
    );
    let pruned = "Destroyed 2 keys. Removed 4 stream records, 2 link records and 3 directory";
    relay.says("log prune --trust-clock", 0, pruned);
    assert_eq!(relay.json("log status", 0)["overdue_records"], 0);
    relay.says("log prune", 0, "Nothing was destroyed.");
}

#[test]
fn audit_shows_disclosures_and_edits_but_destinations_only_when_asked() {
    let relay = Relay::new();
    relay.says("log audit", 0, "The list is whole: 1 disclosure,");
    assert!(!relay.run("log audit --json", 0).0.contains("example"));
    relay.says(
        "log audit --destinations",
        0,
        "to www.site-00000004.example port 443",
    );

    let list = fs::read_to_string(relay.file("audit.jsonl")).unwrap();
    fs::write(relay.file("audit.jsonl"), list.replace("stream", "link")).unwrap();
    relay.says("log audit", 1, "line 1 of the audit list has been edited");
    fs::remove_file(relay.file("audit.jsonl")).unwrap();
    let removed = json!([{ "problem": "removed", "first": 1, "last": 1 }]);
    assert_eq!(relay.json("log audit", 1)["problems"], removed);
}

#[test]
fn a_backup_is_a_relays_folder_and_warns_that_it_holds_keys() {
    let relay = Relay::new();
    assert!(
        relay
            .run("log backup --keys --out copy", 0)
            .1
            .contains("holds the keys")
    );
    assert_eq!(
        relay.json("log check --relay copy", 0),
        relay.json("log check", 0)
    );
    relay.says("log backup --keys --out copy", 2, "already exists");
    assert_eq!(relay.run("log backup --no-keys --out bare", 0).1, "");
    assert!(!relay.0.path().join("bare/backref/claim.key").exists());
    relay.says(
        "log check --relay bare",
        0,
        "without keys, and nothing is missing from it: 4 stream",
    );
}

#[test]
fn a_backup_needs_a_word_on_keys_and_is_audited_with_its_case_as_text() {
    let relay = Relay::new();
    relay.says("log backup --out copy", 2, "<--keys|--no-keys>");
    relay.says(
        "log backup --out copy --keys --no-keys",
        2,
        "cannot be used with",
    );
    relay.run(
        "log backup --out copy --no-keys --case Müller\u{1b}[2J\n\u{202e}",
        0,
    );
    relay.says(
        "log audit",
        0,
        r#"made a backup without keys  case "Müller\u{1b}[2J\n\u{202e}""#,
    );
}

#[test]
fn block_adds_lists_and_removes() {
    let relay = Relay::new();
    let before = relay.json("block list", 0);
    relay.says(&format!("block add {ID}"), 0, "is now blocked");
    relay.says(&format!("block add {ID}="), 0, "is already blocked");
    relay.says("block list", 0, ID);
    relay.says(
        "block add 0123456789ABCDEF0123456789ABCDEF01234567",
        2,
        "43 characters of base64",
    );
    relay.says(&format!("block remove {ID}"), 0, "is no longer blocked");
    assert_eq!(
        relay.json(&format!("block remove {ID}"), 0)["changed"],
        false
    );
    assert_eq!(relay.json("block list", 0), before);
}
