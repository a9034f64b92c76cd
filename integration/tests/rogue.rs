//! Dishonest clients and relays, holding real keys, against honest relays.

mod client;
pub(crate) mod rate;
mod signer;
mod wire;

use std::error::Error as _;
use std::fs;
use std::sync::Arc;

use backref_evidence::RelayDir;
use backref_net::Node;
use backref_proto::Suite;

use self::client::Rogue;
use self::signer::Trick;
use crate::harness::{Server, TestNet, backref, checks, eventually, run, run_checks};

/// It has no client, so every record in it comes from the test.
const NETWORK: &str = r#"
Authority = Node(tag="a", authority=1)
Relay = Node(tag="m", relay=1, backref=1)
Exit = Node(tag="e", exit=1, backref=1, whitelist=["127.0.0.2"])
ConfigureNodes(Authority.getN(3) + Relay.getN(3) + [Exit])"#;

#[test]
fn cheats_are_refused_in_the_bls_suite() {
    cheats_are_refused(Suite::Bls);
}

#[test]
fn cheats_are_refused_in_the_ed25519_suite() {
    cheats_are_refused(Suite::Ed25519);
}

fn cheats_are_refused(suite: Suite) {
    run_checks(
        &TestNet::start(NETWORK, suite),
        checks![
            a_bad_signature_at_any_step_leaves_no_record_and_no_connection,
            a_first_hop_is_held_to_its_connection,
            a_repeated_request_is_served_once,
            wire::a_signed_circuit_takes_as_many_cells_as_a_plain_one,
            a_relay_that_lists_anothers_key_answers_for_itself,
        ],
    );
}

fn path(net: &TestNet) -> [&Node; 3] {
    [net.tagged("m")[0], net.tagged("m")[1], net.first("e")]
}

/// The records at the entry, the middle and the exit.
fn held(net: &TestNet) -> [u64; 3] {
    let records = net.records();
    path(net).map(|relay| records[relay.name()].links + records[relay.name()].streams)
}

/// Cheats at `step`, and asserts that only the steps before it left records. Gives the error.
#[track_caller]
fn refused(net: &TestNet, rogue: &Rogue, step: usize, trick: Trick) -> tor_proto::Error {
    let (before, server) = (held(net), Server::on("127.0.0.1"));
    let signed_before = !matches!(trick, Trick::ReplayedOnPlain);
    let case = format!("{trick:?} at step {step}");
    let error = rogue.fetch(rogue.signer(Some((step, trick))), &server, 1);
    let error = error.expect_err(&case);
    // A hop's record is made at the step after its own.
    let added = [0, 1, 2].map(|hop| u64::from(signed_before && hop + 1 < step));
    let after = held(net);
    assert_eq!([0, 1, 2].map(|i| after[i] - before[i]), added, "{case}");
    assert!(server.visits().is_empty(), "{case}");
    error
}

/// The same, and that the relay which takes that step has newly logged `reason`.
#[track_caller]
fn refused_for(net: &TestNet, rogue: &Rogue, step: usize, trick: Trick, reason: &str) {
    let log = path(net)[step.saturating_sub(1)].log();
    let times_said = || fs::read_to_string(&log).unwrap().matches(reason).count();
    let (before, case) = (times_said(), format!("{trick:?} at step {step}: {reason}"));
    refused(net, rogue, step, trick);
    assert_eq!(times_said(), before + 1, "{case}");
    if reason.contains("endorsement") {
        let server = Server::on("127.0.0.1");
        eventually("the relay heeds this connection again", || {
            rogue.fetch(rogue.signer(None), &server, 1).ok()
        });
    }
}

fn a_bad_signature_at_any_step_leaves_no_record_and_no_connection(net: &TestNet) {
    let (rogue, server) = (Rogue::connect(net, &path(net)), Server::on("127.0.0.1"));
    rogue.fetch(rogue.signer(None), &server, 1).unwrap();
    assert_eq!(held(net), [1, 1, 1]);

    let (link, stream) = ("link signature does not", "stream signature does not");
    for (step, wrong) in ["endorsement was not", link, link, stream]
        .iter()
        .enumerate()
    {
        refused_for(net, &rogue, step, Trick::Forged, wrong);
        refused_for(net, &rogue, step, Trick::Misdated, "past the tolerance");
        refused_for(net, &rogue, step, Trick::Truncated, "cut short");
        if step > 0 {
            refused_for(net, &rogue, step, Trick::Replayed, wrong);
            refused_for(net, &rogue, step, Trick::Stripped, "an unsigned request");
            refused_for(net, &rogue, step, Trick::ReplayedOnPlain, "a plain circuit");
        }
    }
    refused_for(net, &rogue, 0, Trick::Borrowed, "endorsement was not");
    // These two are good requests to the entry, whose answer the client cannot use.
    refused(net, &rogue, 0, Trick::Replayed);
    let stripped = refused(net, &rogue, 0, Trick::Stripped);
    assert!(stripped.source().unwrap().to_string().contains("stripped"));

    // The same connection and the same relays carry on.
    assert!(rogue.is_connected());
    rogue.fetch(rogue.signer(None), &server, 1).unwrap();
    let traced = net.trace(server.last_visit());
    assert!(
        traced
            .path
            .iter()
            .eq(path(net).iter().rev().map(|it| it.name()))
    );
}

fn a_first_hop_is_held_to_its_connection(net: &TestNet) {
    let (rogue, victim) = (Rogue::connect(net, &path(net)), net.tagged("m")[2]);
    refused_for(net, &rogue, 0, Trick::Uncommitted, "does not commit");

    let keys = RelayDir::open(victim.dir()).unwrap().endorsement_keys();
    let key = Arc::new(keys.unwrap().remove(0).secret);
    let trick = Trick::AsRelay(victim.identity().unwrap().parse().unwrap(), key);
    refused_for(net, &rogue, 0, trick, "other than the peer");
}

fn a_repeated_request_is_served_once(net: &TestNet) {
    let (rogue, server) = (Rogue::connect(net, &path(net)), Server::on("127.0.0.1"));
    let before = net.stream_records();
    let repeating = rogue.signer(Some((4, Trick::Repeated)));
    rogue.fetch(repeating, &server, 2).unwrap_err();
    net.assert_logs(net.first("e"), &["is a replay"]);
    assert_eq!(server.visits().len(), 1);
    assert_eq!(net.stream_records(), before + 1);
}

fn a_relay_that_lists_anothers_key_answers_for_itself(net: &TestNet) {
    let ([entry, victim, exit], thief) = (path(net), net.tagged("m")[2]);
    net.stop(&[thief.name()]).unwrap();
    let [from, to] = [victim, thief].map(|relay| RelayDir::open(relay.dir()).unwrap());
    let own = to.endorsement_keys().unwrap().remove(0).secret.public();
    let stolen = from.endorsement_keys().unwrap().remove(0);
    to.add_endorsement_key(&stolen.secret, stolen.created)
        .unwrap();
    to.remove_endorsement_key(&own).unwrap();
    net.restart_and_wait(&[thief]);

    let rogue = Rogue::connect(net, &[entry, thief, exit]);
    let server = Server::on("127.0.0.1");
    eventually("the directory lists the stolen key", || {
        rogue.fetch(rogue.signer(None), &server, 1).ok()
    });
    let traced = net.trace(server.last_visit());
    assert_eq!(traced.path, [exit, thief, entry].map(Node::name));

    // The endorsement verifies under the victim's key, yet cannot be passed off as the victim's.
    let first = &net.bundles_for("127.0.0.1", server.last_visit())[0];
    let mut bundle: serde_json::Value = serde_json::from_slice(&fs::read(first).unwrap()).unwrap();
    bundle["stream"]["disclosure"]["record"]["hop"]["predecessor"]["relay"] =
        victim.identity().into();
    fs::write(first, bundle.to_string()).unwrap();
    let mut verify = backref("verify --network");
    run(verify.arg(net.network_file()).arg(first)).exits(1);
}
