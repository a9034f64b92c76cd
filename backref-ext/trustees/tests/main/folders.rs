//! Gaps, forks and edits in a published folder.

use std::fs;

use backref_proto::{Network, Suite};
use backref_trustees::{Error, Problem, Published};
use rand::rngs::StdRng;
use rand::{RngExt as _, SeedableRng as _};

use crate::kit::{EXIT, MIDDLE, OTHER};
use crate::scene::{SETTLED, SLOT, Scene, copy};

/// The exit has published four segments, and there is a copy in the folder of [`OTHER`].
fn four_segments() -> Scene {
    let scene = Scene::new();
    scene.world.wait(4 * SLOT + SETTLED);
    scene.publish(EXIT);
    copy(&scene.folder(EXIT), &scene.folder(OTHER));
    assert_eq!(against_the_copy(&scene), []);
    scene
}

fn against_the_copy(scene: &Scene) -> Vec<Problem> {
    let (ours, copy) = (scene.published(EXIT), scene.published(OTHER));
    ours.check(Some(&copy), scene.now()).unwrap().problems
}

#[test]
fn a_missing_segment_is_a_gap_and_a_missing_end_shows_against_a_copy() {
    let scene = four_segments();
    for number in 1..=4 {
        fs::remove_file(scene.segment(EXIT, number)).unwrap();
        let (first, last) = (number, number);
        assert_eq!(against_the_copy(&scene), [Problem::Gap { first, last }]);
        assert_eq!(scene.problems(EXIT).is_empty(), number == 4);
        copy(&scene.folder(OTHER), &scene.folder(EXIT));
    }
}

#[test]
fn any_change_to_a_segment_is_an_edit() {
    let scene = four_segments();
    let (path, mut rng) = (scene.segment(EXIT, 2), StdRng::seed_from_u64(6));
    let whole = fs::read(&path).unwrap();
    let header = whole.iter().position(|&byte| byte == b'\n').unwrap();
    let mut versions = vec![
        Vec::new(),
        whole[..whole.len() - 1].to_vec(),
        [&whole[..], b"\n"].concat(),
        fs::read(scene.segment(EXIT, 3)).unwrap(),
    ];
    for end in [header; 24].into_iter().chain([whole.len(); 4]) {
        let mut changed = whole.clone();
        changed[rng.random_range(0..end)] ^= 1 << rng.random_range(0..5);
        versions.push(changed);
    }
    for version in versions {
        fs::write(&path, version).unwrap();
        assert_eq!(scene.problems(EXIT), [Problem::Edited { segment: 2 }]);
    }
}

#[test]
fn a_relay_that_signs_a_second_history_has_forked() {
    let scene = four_segments();
    fs::remove_dir_all(scene.world.nodes[EXIT].dir.path().join("publish")).unwrap();
    for number in 3..=4 {
        fs::remove_file(scene.segment(EXIT, number)).unwrap();
    }
    assert_eq!(scene.publish(EXIT).segments, 2);
    assert_eq!(scene.problems(EXIT), []);
    assert_eq!(against_the_copy(&scene), [Problem::Fork { segment: 3 }]);

    fs::copy(scene.segment(OTHER, 3), scene.segment(EXIT, 3)).unwrap();
    assert_eq!(scene.problems(EXIT), [Problem::Fork { segment: 3 }]);
}

#[test]
fn a_chain_signed_with_a_key_that_the_authorities_did_not_list_is_not_the_relays() {
    let scene = four_segments();
    // Someone else's claim key, in a folder that otherwise passes for the exit's.
    let [exit, middle] = [EXIT, MIDDLE].map(|node| scene.world.nodes[node].dir.path());
    fs::copy(middle.join("claim.key"), exit.join("claim.key")).unwrap();
    fs::remove_dir_all(exit.join("publish")).unwrap();
    fs::remove_dir_all(scene.folder(EXIT)).unwrap();
    scene.publish(EXIT);
    let opened = Published::open(&scene.folder(EXIT), &scene.world.network);
    assert!(matches!(opened, Err(Error::NoGenuineSegment(_))));

    fs::copy(scene.segment(EXIT, 1), scene.segment(OTHER, 1)).unwrap();
    assert_eq!(scene.problems(OTHER), [Problem::Edited { segment: 1 }]);
}

#[test]
fn another_relays_segment_or_another_network_does_not_count() {
    let scene = four_segments();
    scene.publish(MIDDLE);
    fs::copy(scene.segment(MIDDLE, 4), scene.segment(EXIT, 4)).unwrap();
    assert_eq!(scene.problems(EXIT), [Problem::Edited { segment: 4 }]);

    let authorities = scene.world.network.authorities().to_vec();
    let other = Network::new([9; 32].into(), Suite::Ed25519, authorities).unwrap();
    let open = |folder| Published::open(folder, &other).unwrap_err();
    let (folder, empty) = (scene.folder(EXIT), scene.fresh());
    assert!(matches!(open(&folder), Error::NoGenuineSegment(_)));
    assert!(matches!(open(&empty), Error::NotPublished(_)));
}
