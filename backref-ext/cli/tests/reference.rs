//! `backref completions` and `backref manual`.

// Clippy exempts only `#[test]` functions, and not the helpers that they call.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::process::Command;

const BACKREF: &str = env!("CARGO_BIN_EXE_backref");

#[track_caller]
fn output_of(command: &mut Command) -> String {
    let ran = command.output().unwrap();
    assert!(ran.status.success(), "{ran:?}");
    String::from_utf8(ran.stdout).unwrap()
}

#[test]
fn bash_completes_a_command() {
    let script = r#"source <("$0" completions bash)
        COMP_WORDS=(backref ver) COMP_CWORD=1
        _backref backref ver backref
        echo "${COMPREPLY[@]}""#;
    let offered = output_of(Command::new("bash").args(["-c", script, BACKREF]));
    assert_eq!(offered, "verify\n");
}

#[test]
fn a_command_inside_another_has_a_manual_page_with_its_options() {
    let folder = tempfile::tempdir().unwrap();
    let pages = folder.path().join("man/man1");
    output_of(Command::new(BACKREF).args(["manual", "--out"]).arg(&pages));
    let page = fs::read_to_string(pages.join("backref-authority-init.1")).unwrap();
    assert!(page.contains(r"\-\-nickname"), "{page}");
}
