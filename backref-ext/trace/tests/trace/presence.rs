//! Whether an address was a relay's.

use backref_proto::Suite;
use backref_trace::Presence;

use crate::kit::{DAY, ENTRY, EXIT, HOUR, T0, World, at};

fn ask(world: &World, address: &str, from: u32, until: u32) -> Presence {
    let (address, now) = (address.parse().unwrap(), at(world.now()));
    let answer = (world.tracer(ENTRY)).was_relay(address, at(from)..=at(until), now);
    answer.unwrap()
}

/// The nickname of each relay at the address, and whether it was an exit.
fn listed(world: &World, address: &str, time: u32) -> Vec<(String, bool)> {
    match ask(world, address, time, time) {
        Presence::Listed(relays) => relays.into_iter().map(|r| (r.nickname, r.exit)).collect(),
        other => panic!("{address}: {other:?}"),
    }
}

#[test]
fn tells_an_exit_from_a_relay_in_either_address_family() {
    let world = World::new(Suite::Ed25519);
    assert_eq!(
        listed(&world, "198.51.100.2", T0),
        [("birch".into(), false)]
    );
    for address in ["198.51.100.3", "2001:db8::3", "::ffff:198.51.100.3"] {
        assert_eq!(listed(&world, address, T0), [("cedar".into(), true)]);
    }
    // Its policy allows ports, though the authorities gave it no Exit flag.
    assert_eq!(
        listed(&world, "198.51.100.4", T0),
        [("dogwood".into(), true)]
    );
}

#[test]
fn knows_a_source_address_for_as_long_as_it_was_published() {
    let mut world = World::new(Suite::Ed25519);
    for outbound in ["203.0.113.0/24".parse().ok(), None] {
        world.wait(DAY);
        world.nodes[EXIT].outbound = outbound;
        world.publish();
    }
    let outbound = |address, time| match ask(&world, address, time, time) {
        Presence::Listed(relays) => Some((relays[0].nickname.clone(), relays[0].outbound)),
        _ => None,
    };
    let answers = [0, 1, 2].map(|days| outbound("203.0.113.8", T0 + days * DAY));
    assert_eq!(answers, [None, Some(("cedar".into(), true)), None]);
    assert_eq!(
        outbound("198.51.100.3", T0 + DAY),
        Some(("cedar".into(), false))
    );
}

#[test]
fn tells_no_from_no_data() {
    let mut world = World::new(Suite::Ed25519);
    world.wait(DAY);
    world.nodes[EXIT].listed = false;
    world.publish();
    world.wait(HOUR);
    let exit = |from, until| ask(&world, "198.51.100.3", from, until);
    let no_data = Presence::NoData {
        covered: vec![at(T0)..=at(T0 + 3 * HOUR), at(T0 + DAY)..=at(world.now())],
    };

    assert_eq!(exit(T0 + DAY, T0 + DAY), Presence::NotListed);
    assert_eq!(exit(T0 - 1, T0 - 1), no_data);
    assert_eq!(exit(T0 + 4 * HOUR, T0 + 4 * HOUR), no_data);
    // One listing answers for a whole day, but an absence needs all of the day so far.
    assert!(matches!(exit(T0, T0 + DAY - 1), Presence::Listed(_)));
    assert_eq!(ask(&world, "192.0.2.9", T0, T0 + DAY - 1), no_data);
    assert_eq!(exit(T0 + DAY, T0 + 2 * DAY - 1), Presence::NotListed);
}

#[test]
fn answers_for_the_present_minute_and_not_beyond() {
    let world = World::new(Suite::Ed25519);
    assert_eq!(listed(&world, "198.51.100.3", T0 + 59).len(), 1);
    let later = ask(&world, "198.51.100.3", T0 + 600, T0 + 600);
    assert!(matches!(later, Presence::NoData { .. }));
}
