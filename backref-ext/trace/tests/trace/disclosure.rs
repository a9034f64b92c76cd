//! Who adds what to a bundle, and what is kept of that.

use std::fs;
use std::os::unix::fs::PermissionsExt as _;

use backref_evidence::RecordKind;
use backref_proto::{Responsibility, Suite};
use backref_trace::{Criteria, Disclosed, NoLink, TraceError, VerifiedBundle};
use sha2::{Digest as _, Sha256};

use crate::kit::{DAY, ENTRY, EXIT, MIDDLE, OTHER, PATH, T0, World, event};

fn visited() -> World {
    let mut world = World::new(Suite::Ed25519);
    world.visit("example.com");
    world
}

fn refusal(world: &World, node: usize, bundle: &VerifiedBundle) -> NoLink {
    world.tracer(node).find_link(bundle).unwrap().unwrap_err()
}

fn disclose(world: &World) -> Result<Disclosed, TraceError> {
    let tracer = world.tracer(EXIT);
    let matches = tracer.search(&[event(T0)], &Criteria::default(), |_| ())?;
    tracer.disclose_streams(&matches.candidates, &world.out(), |_| ())
}

fn audited(world: &World, node: usize) -> usize {
    world.nodes[node].dir.audit().unwrap().entries.len()
}

#[test]
fn each_relay_moves_responsibility_one_hop_back() {
    for suite in [Suite::Bls, Suite::Ed25519] {
        let mut world = World::new(suite);
        world.visit("example.com");
        let mut bundle = world.exit_bundle(T0);
        for node in [MIDDLE, ENTRY] {
            assert!(bundle.chain().ticket_for(world.nodes[node].id()).is_some());
            bundle = world.add_link(node, &bundle);
        }
        let rests_with = bundle.chain().rests_with();
        assert!(matches!(rests_with, Responsibility::Client { .. }));
        let path = [EXIT, MIDDLE, ENTRY].map(|node| world.nodes[node].id());
        assert_eq!(bundle.chain().path(), path);
    }
}

#[test]
fn only_the_relay_at_the_end_of_the_chain_adds_a_record() {
    let world = visited();
    let bundle = world.exit_bundle(T0);
    for node in [ENTRY, EXIT, OTHER] {
        let NoLink::OtherRelay(relay) = refusal(&world, node, &bundle) else {
            panic!("relay {node} had the wrong reason");
        };
        assert_eq!(relay.nickname, "birch");
    }
    let complete = world.full_bundle(T0);
    assert_eq!(refusal(&world, ENTRY, &complete), NoLink::Complete);
}

#[test]
fn the_trace_of_a_relay_that_is_the_user_ends_at_that_relay() {
    let mut world = World::new(Suite::Bls);
    let circuit = world.circuit_of_relay(OTHER, &PATH);
    world.connect(&circuit, "example.com", 443, 40_000);
    let bundle = world.full_bundle(T0);
    assert_eq!(bundle.relays()[3].identity, world.nodes[OTHER].id());
    assert!(matches!(
        refusal(&world, OTHER, &bundle),
        NoLink::NoRecord(_)
    ));
}

#[test]
fn an_expired_link_is_told_from_a_missing_one() {
    let world = visited();
    let bundle = world.exit_bundle(T0);
    world.wait(40 * DAY);
    world.publish();
    assert!(matches!(
        refusal(&world, MIDDLE, &bundle),
        NoLink::Expired(_)
    ));
}

#[test]
fn the_audit_list_names_each_file_that_was_written_and_no_search() {
    let world = visited();
    let (tracer, criteria) = (world.tracer(EXIT), Criteria::default());
    tracer.search(&[event(T0)], &criteria, |_| ()).unwrap();
    assert_eq!(audited(&world, EXIT), 0);
    let bundle = world.exit_bundle(T0);

    let tracer = world.tracer(MIDDLE);
    let link = tracer.find_link(&bundle).unwrap().unwrap();
    assert_eq!(link.predecessor().unwrap().nickname, "alder");
    assert_eq!(audited(&world, MIDDLE), 0);
    let (file, _) = &tracer.disclose_link(link, &world.out()).unwrap().bundles[0];

    let entries = world.nodes[MIDDLE].dir.audit().unwrap().entries;
    let digest: [u8; 32] = Sha256::digest(fs::read(file).unwrap()).into();
    assert_eq!(entries.len(), 1);
    assert_eq!(entries[0].disclosure().unwrap().kind, RecordKind::Link);
    assert_eq!(entries[0].disclosure().unwrap().bundle_sha256, digest);
    assert_eq!(fs::metadata(file).unwrap().permissions().mode() & 0o77, 0);
}

#[test]
fn nothing_is_written_unless_the_audit_list_can_be() {
    let world = visited();
    fs::create_dir(world.nodes[EXIT].dir.path().join("audit.jsonl")).unwrap();
    assert!(matches!(disclose(&world), Err(TraceError::Log(_))));
    assert_eq!(fs::read_dir(world.out()).unwrap().count(), 0);
}

#[test]
fn nothing_is_audited_unless_the_folder_can_be_written() {
    let world = visited();
    fs::write(world.out(), "a file").unwrap();
    assert!(matches!(disclose(&world), Err(TraceError::Write { .. })));
    assert_eq!(audited(&world, EXIT), 0);
}

#[test]
fn an_edited_reply_is_not_overwritten() {
    let world = visited();
    let first = disclose(&world).unwrap();
    let reply = first.reply.unwrap();
    fs::write(&reply, "my own words").unwrap();
    let second = disclose(&world).unwrap();
    assert_eq!(fs::read_to_string(&reply).unwrap(), "my own words");
    assert_eq!(second.reply, Some(world.out().join("reply.2.txt")));
    assert_eq!(second.bundles[0].0, first.bundles[0].0);
}
