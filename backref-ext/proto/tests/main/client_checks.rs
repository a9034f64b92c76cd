//! Each check that a client makes, with the input that only it refuses.

use backref_proto::*;

use crate::world::*;

fn world() -> World {
    World::new(Suite::Ed25519)
}

/// A circuit that has sent its CREATE2, and the entry's reply with its clock at `clock`.
fn started(world: &mut World, clock: u32) -> (ClientCircuit, Vec<u8>) {
    let (channel, peer) = world.connect();
    let now = world.after(0);
    let (client, create) = ClientCircuit::create(&channel, b"o", now, &mut world.rng).unwrap();
    let (_, mut reply) = world.accept(ENTRY, peer, &create, T0).unwrap();
    reply[32..].copy_from_slice(&clock.to_be_bytes());
    (client, reply)
}

fn sign(world: &mut World, client: &ClientCircuit, after: u32) -> Result<Vec<u8>, Error> {
    client.sign_stream(&request(), world.after(after), &mut world.rng)
}

fn extend(world: &mut World, client: &mut ClientCircuit, after: u32) -> Result<Vec<u8>, Error> {
    client.extend(id(MIDDLE), b"o", world.after(after), &mut world.rng)
}

fn time_at(message: &[u8], offset: usize) -> u32 {
    u32::from_be_bytes(message[offset..][..4].try_into().unwrap())
}

#[test]
fn c1_the_entrys_clock_must_agree_with_ours() {
    let mut world = world();
    let mut connect = |entry_clock| {
        let key = ChannelSecret::generate(Suite::Ed25519, &mut world.rng);
        let now = world.after(0);
        ClientChannel::new(&world.network, key, id(ENTRY), at(entry_clock), at(T0), now).err()
    };
    assert_eq!(connect(T0 + TOLERANCE), None);
    assert_eq!(connect(T0 - TOLERANCE), None);
    assert_eq!(connect(T0 + 121), Some(Error::EntryClock { seconds: 121 }));
    assert_eq!(connect(T0 - 121), Some(Error::EntryClock { seconds: -121 }));
}

#[test]
fn c1_and_c2_refuse_a_key_of_the_other_suite() {
    let mut world = world();
    let (now, rng, network) = (world.after(0), &mut world.rng, &world.network);
    let key = ChannelSecret::generate(Suite::Bls, rng);
    let channel = ClientChannel::new(network, key, id(ENTRY), at(T0), at(T0), now);
    assert_eq!(channel.err(), Some(Error::WrongSuite));
    let key = EndorsementSecret::generate(Suite::Bls, rng);
    let circuit =
        ClientCircuit::create_as_relay(network, id(OTHER), &key, id(ENTRY), b"o", at(T0), now, rng);
    assert_eq!(circuit.err(), Some(Error::WrongSuite));
}

#[test]
fn c2_an_old_connection_takes_no_new_circuit() {
    let mut world = world();
    let (channel, _) = world.connect();
    let mut create =
        |after| ClientCircuit::create(&channel, b"o", world.after(after), &mut world.rng).err();
    assert_eq!(create(DAY), None);
    assert_eq!(create(DAY + 1), Some(Error::ChannelTooOld));
}

#[test]
fn c2_and_c4_refuse_an_onionskin_that_would_not_fit() {
    let mut world = world();
    let (channel, now) = (world.connect().0, world.after(0));
    let mut circuit = world.circuit(&[ENTRY]);
    for onionskin in [&[][..], &[0; MAX_ONIONSKIN_LEN + 1]] {
        let created = ClientCircuit::create(&channel, onionskin, now, &mut world.rng);
        assert!(matches!(created, Err(Error::Malformed(_))));
        let extended = circuit
            .client
            .extend(id(MIDDLE), onionskin, now, &mut world.rng);
        assert!(matches!(extended, Err(Error::Malformed(_))));
    }
}

#[test]
fn c3_a_bad_reply_fails_the_circuit_for_good() {
    type Change = fn(Vec<u8>) -> Option<Vec<u8>>;
    let cases: [(Change, Error); 4] = [
        (|_| None, Error::NotConfirmed),
        (|r| Some([&[!r[0]], &r[1..]].concat()), Error::WrongBinding),
        (|r| Some(r[1..].into()), DecodeError::Truncated.into()),
        (
            |r| Some([r, vec![0]].concat()),
            DecodeError::TrailingBytes.into(),
        ),
    ];
    for (change, error) in cases {
        let mut world = world();
        let ((mut client, reply), now) = (started(&mut world, T0), world.after(0));
        let changed = change(reply.clone());
        assert_eq!(client.check_created(changed.as_deref(), now), Err(error));
        assert_eq!(
            client.check_created(Some(&reply), now),
            Err(Error::OutOfOrder)
        );
        assert_eq!(sign(&mut world, &client, 0), Err(Error::OutOfOrder));
    }
}

#[test]
fn c3_the_entrys_reply_must_agree_with_its_netinfo() {
    let mut world = world();
    let (mut client, reply) = started(&mut world, T0 + 121);
    let checked = client.check_created(Some(&reply), world.after(0));
    assert_eq!(checked, Err(Error::HopClock { seconds: 121 }));
}

#[test]
fn c3_later_hops_are_held_to_the_entrys_clock_and_not_to_ours() {
    // Our clock and the entry's NETINFO say T0. The entry's reply says T0 + 100.
    for (middle_clock, expected) in [
        (T0 + 220, Ok(())),
        (T0 + 221, Err(Error::HopClock { seconds: 121 })),
        (T0 - 21, Err(Error::HopClock { seconds: -121 })),
    ] {
        let mut world = world();
        let (channel, peer) = world.connect();
        let now = world.after(0);
        let (mut client, create) =
            ClientCircuit::create(&channel, b"o", now, &mut world.rng).unwrap();
        let (entry, reply) = world.accept(ENTRY, peer, &create, T0 + 100).unwrap();
        client.check_created(Some(&reply), now).unwrap();
        let envelope = extend(&mut world, &mut client, 0).unwrap();
        let checked = entry.check_extend(id(MIDDLE), &envelope, at(T0 + 100));
        let create = checked
            .unwrap()
            .endorsement
            .endorse(&world.nodes[ENTRY].secret);
        let peer = Peer::Relay(id(ENTRY));
        let (_, mut reply) = world.accept(MIDDLE, peer, &create.unwrap(), T0).unwrap();
        reply[32..].copy_from_slice(&middle_clock.to_be_bytes());
        assert_eq!(client.check_created(Some(&reply), now), expected);
    }
}

#[test]
fn every_signed_time_is_the_hops_clock_and_the_time_since() {
    let mut world = world();
    let key = ChannelSecret::generate(Suite::Ed25519, &mut world.rng);
    let (network, now) = (&world.network, world.after(0));
    let channel = ClientChannel::new(network, key, id(ENTRY), at(T0), at(T0 + 77), now).unwrap();
    let created = ClientCircuit::create(&channel, b"o", world.after(9), &mut world.rng);
    assert_eq!(time_at(&created.unwrap().1, 1 + 3 * 32), T0 + 9);

    let (mut client, reply) = started(&mut world, T0 - 50);
    client.check_created(Some(&reply), world.after(2)).unwrap();
    assert_eq!(
        time_at(&sign(&mut world, &client, 12).unwrap(), 64),
        T0 - 40
    );
    assert_eq!(
        time_at(&extend(&mut world, &mut client, 22).unwrap(), 32),
        T0 - 30
    );
}

#[test]
fn c4_and_c5_wait_for_the_last_hops_reply() {
    let mut world = world();
    let (mut client, _) = started(&mut world, T0);
    assert_eq!(extend(&mut world, &mut client, 0), Err(Error::OutOfOrder));
    assert_eq!(sign(&mut world, &client, 0), Err(Error::OutOfOrder));
}

#[test]
fn c4_only_a_new_hop_is_extended() {
    let mut world = world();
    let mut client = world.circuit(&[ENTRY]).client;
    let late = extend(&mut world, &mut client, EXTEND_WINDOW + 1);
    assert_eq!(late, Err(Error::CircuitTooOld));
    assert!(extend(&mut world, &mut client, EXTEND_WINDOW).is_ok());
}

#[test]
fn c4_a_circuit_is_no_longer_than_a_chain_can_be() {
    let mut world = world();
    let path: Vec<_> = PATH.into_iter().cycle().take(MAX_HOPS).collect();
    let mut client = world.circuit(&path).client;
    assert_eq!(extend(&mut world, &mut client, 0), Err(Error::TooManyHops));
}

#[test]
fn c5_an_old_circuit_signs_no_stream() {
    let mut world = world();
    let client = world.circuit(&PATH).client;
    assert!(sign(&mut world, &client, DAY).is_ok());
    assert_eq!(
        sign(&mut world, &client, DAY + 1),
        Err(Error::CircuitTooOld)
    );
}
