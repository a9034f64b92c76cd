//! Files that version 1 wrote, and files as people save them.

use std::fs;
use std::path::{Path, PathBuf};

use backref_proto::{Network, Suite};
use backref_trustees::{
    Ask, Card, Committee, Consent, Error, Inquiry, Plan, Progress, Published, Request, Trustee,
};
use tempfile::TempDir;

use crate::kit::{EXIT, MIDDLE, T0, at};
use crate::scene::{SETTLED, SLOT, Scene, copy, hosts, moment, plan};

const NOW: u32 = T0 + SLOT + SETTLED;

fn fixtures() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1")
}

fn private_copy() -> TempDir {
    let dir = TempDir::new().unwrap();
    copy(&fixtures(), dir.path());
    dir
}

#[test]
fn version_1_segments_open_with_an_old_answer_and_a_new_one_from_an_old_share() {
    let dir = private_copy();
    let path = |name: &str| dir.path().join(name);
    let network = Network::from_bytes(&fs::read(path("north/network.toml")).unwrap()).unwrap();
    let north = Trustee::open(&path("north")).unwrap();
    assert_eq!(*north.card(), Card::read(&north.card_path()).unwrap());
    assert_eq!(north.audit().unwrap().len(), 4);

    for (hop, records) in [("exit", 1), ("middle", 2)] {
        let inquiry = Inquiry::resume(&path(&format!("{hop}-request"))).unwrap();
        let request = Request::read(&inquiry.request_path()).unwrap();
        let request = north.examine(&request, at(NOW)).unwrap();
        let answers = [format!("{hop}-north.json"), format!("{hop}-west.json")].map(|it| path(&it));
        north
            .approve(&request, Consent::Targeted, &answers[0], at(NOW))
            .unwrap();

        let published = Published::open(&path(&format!("{hop}-published")), &network).unwrap();
        assert_eq!(published.check(None, at(NOW)).unwrap().problems, []);
        let answers = inquiry.check_answers(&answers).unwrap();
        let opened = inquiry.open(&answers, &published, at(NOW)).unwrap();
        assert_eq!(hosts(&opened), ["example.org"]);
        assert_eq!(opened.bundles[0].chain().path().len(), records);
    }
}

#[test]
fn a_version_1_ceremony_is_finished_from_its_seed_and_messages() {
    let dir = private_copy();
    let path = |name: &str| dir.path().join(name);
    let (north, plan) = (
        Trustee::open(&path("north")),
        Plan::read(&path("plan.json")),
    );
    let (north, plan) = (north.unwrap(), plan.unwrap());
    let expected = Committee::read(&path("exchange/trustees.json")).unwrap();
    assert_eq!(north.periods_held(&expected).unwrap(), []);
    let done = north
        .generate_keys(&plan, &path("exchange"), at(NOW))
        .unwrap();
    assert!(matches!(done, Progress::Done { committee, .. } if *committee == expected));
    assert_eq!(north.periods_held(&expected).unwrap(), plan.periods());
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let dir = private_copy();
    let original = dir.path().join("exchange/trustees.json");
    let (expected, text) = (Committee::read(&original), fs::read_to_string(&original));
    let (expected, text) = (expected.unwrap(), text.unwrap());
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    // Other spacing, and the keys in another order.
    let value: serde_json::Value = serde_json::from_str(&text).unwrap();
    for bytes in [windows.into_bytes(), utf16, value.to_string().into_bytes()] {
        fs::write(&original, bytes).unwrap();
        assert_eq!(Committee::read(&original).unwrap(), expected);
    }

    fs::write(&original, text.replace("\"version\": 1", "\"version\": 2")).unwrap();
    assert!(matches!(
        Committee::read(&original),
        Err(Error::Version { found: 2, .. })
    ));
    let error = Committee::read(&dir.path().join("plan.json")).unwrap_err();
    assert!(
        error.to_string().contains("it is a backref-trustee-plan"),
        "{error}"
    );
}

/// How the fixtures were made. Those of a released version are never made again.
#[test]
#[ignore = "writes the fixtures of a new version"]
fn write_fixtures() {
    let (mut scene, out) = (Scene::in_suite(Suite::Bls), fixtures());
    assert!(!out.join("north").exists());
    scene.world.visit("example.org");
    scene.world.wait(NOW - T0);
    let mut ask = scene.to("example.org", moment(T0));
    for (hop, node) in [("exit", EXIT), ("middle", MIDDLE)] {
        scene.publish(node);
        copy(&scene.folder(node), &out.join(format!("{hop}-published")));
        let inquiry = scene.ask(ask.clone());
        copy(
            inquiry.request_path().parent().unwrap(),
            &out.join(format!("{hop}-request")),
        );
        fs::copy(
            scene.approve(2, &inquiry),
            out.join(format!("{hop}-west.json")),
        )
        .unwrap();
        ask = Ask::link(scene.open(node, ask).bundles[0].bundle());
    }

    // A second ceremony, which the first trustee has yet to finish.
    let next = plan(&scene.world.network, &scene.trustees, T0 + 7200);
    next.write(&out.join("plan.json")).unwrap();
    let step = |it: &Trustee| {
        it.generate_keys(&next, &out.join("exchange"), at(NOW))
            .unwrap()
    };
    let sent = |name| out.join(format!("exchange/round5-{name}.json")).exists();
    while !sent("north") {
        scene.trustees.iter().rev().map(step).for_each(drop);
    }
    scene.trustees[1..]
        .iter()
        .chain(&scene.trustees[1..])
        .map(step)
        .for_each(drop);
    copy(&scene.path("north"), &out.join("north"));
    assert_eq!(scene.trustees[0].committees().unwrap().len(), 1);
}
