//! `backref demo`, from a folder that is not the checkout.

use std::fs;

use crate::harness::{Scratch, Slot, backref, processes_in, run};

#[test]
fn the_demo_keeps_a_bundle_that_verifies_in_the_ed25519_suite() {
    let (_slot, scratch) = (Slot::take(), Scratch::new());
    let mut demo = backref("demo --suite ed25519 --json --dir");
    let made = run(demo.arg("kept files").current_dir(&*scratch))
        .exits(0)
        .json();
    assert_eq!(processes_in(&scratch), [0; 0]);
    assert!(made["isp_key"].is_null());

    let [bundle, network_file] = ["bundle", "network_file"].map(|key| made[key].as_str().unwrap());
    assert!(
        fs::read_to_string(network_file)
            .unwrap()
            .contains("ed25519\"")
    );
    let report = run(backref("verify --json --network").args([network_file, bundle]));
    let report = report.exits(0).json();
    assert_eq!(report["path"].as_array().unwrap().len(), 3);
    assert_eq!(report["rests_with"]["kind"], "client");

    let log = fs::read_to_string(scratch.join("kept files/access.log")).unwrap();
    let port = report["stream"]["port"].as_u64().unwrap();
    assert!(log.contains(&format!(":{port} ")), "{port} is not in {log}");
}

#[test]
fn the_demo_tells_its_story_and_leaves_nothing_in_the_bls_suite() {
    let (_slot, scratch) = (Slot::take(), Scratch::new());
    let mut demo = backref("demo");
    let story = run(demo.current_dir(&*scratch).env("TMPDIR", &*scratch))
        .exits(0)
        .stdout;
    for words in [
        "bls",
        "GET /",
        "exit",
        "middle",
        "entry",
        "The bundle is valid",
    ] {
        assert!(story.contains(words), "{words:?} is not in:\n{story}");
    }
    assert_eq!(processes_in(&scratch), [0; 0]);
    assert_eq!(scratch.read_dir().unwrap().count(), 0);
}
