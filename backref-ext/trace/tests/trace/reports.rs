//! What a report and a reply say.

use std::fs;

use backref_proto::Suite;
use backref_trace::Report;
use serde_json::json;

use crate::fixtures;
use crate::kit::{CLIENT, DAY, ENTRY, MIDDLE, T0, World, at};

/// The text on one line, so that a phrase can be looked for.
fn unwrapped(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn a_clients_address_is_claimed_and_never_proved() {
    let report = Report::new(&fixtures::verified("v1-bls"), at(T0));
    let value = json!(report);
    assert_eq!(value["rests_with"]["kind"], "client");
    assert_eq!(value["rests_with"]["address"], json!(null));
    assert_eq!(value["claims"]["client_address"], CLIENT);

    let text = report.to_text();
    let (proved, claimed) = text.split_once("Claimed, not proved").unwrap();
    for claim in ["203.0.113.9", "40000", "192.0.2.80"] {
        assert!(claimed.contains(claim) && !proved.contains(claim), "{text}");
    }
}

#[test]
fn silence_after_the_retention_period_is_said_to_mean_nothing() {
    let mut world = World::new(Suite::Ed25519);
    world.visit("example.com");
    let bundle = world.exit_bundle(T0);
    for (now, past) in [(T0 + 30 * DAY, false), (T0 + 30 * DAY + 1, true)] {
        let report = Report::new(&bundle, at(now));
        assert_eq!(json!(report)["past_retention"], past);
        assert_eq!(unwrapped(&report.to_text()).contains("says nothing"), past);
    }
}

#[test]
fn a_client_at_a_relays_address_is_pointed_out() {
    let mut world = World::new(Suite::Ed25519);
    world.visit("example.com");
    let flag = |world: &World, time| {
        let report = json!(Report::new(&world.full_bundle(time), at(time)));
        report["claims"]["client_address_is_a_relay"].clone()
    };
    assert_eq!(flag(&world, T0), false);
    world.wait(DAY);
    world.nodes[crate::kit::OTHER].router.address = [203, 0, 113, 9].into();
    world.publish();
    world.visit("example.com");
    assert_eq!(flag(&world, T0 + DAY), true);
}

#[test]
fn a_reply_names_its_bundle_and_the_predecessor_but_no_client() {
    let mut world = World::new(Suite::Ed25519);
    world.visit("example.com");
    let reply = |name: &str| fs::read_to_string(world.out().join(name)).unwrap();
    let bundle = world.exit_bundle(T0);
    let text = reply("reply.txt");
    for words in [&bundle.file_stem(), "example.com:443", "the relay birch"] {
        assert!(text.contains(words), "{text}");
    }
    let how = "the page verify.html, and the network file. Save the proof, open the page";
    assert!(unwrapped(&text).contains(how), "{text}");
    assert!(text.lines().all(|line| line.len() <= 72), "{text}");

    world.add_link(ENTRY, &world.add_link(MIDDLE, &bundle));
    let text = reply("reply.txt");
    assert!(text.contains("a client") && !text.contains("203.0.113.9"));
}
