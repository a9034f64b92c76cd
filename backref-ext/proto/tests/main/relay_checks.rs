//! Each check that a relay makes, with the input that only it refuses.

use backref_proto::*;

use crate::forge::{Hop, REQUEST, from_client};
use crate::world::*;

/// The honest exit with a hop that the middle endorsed at `endorsed`, accepted at `T0`.
fn exit_hop(world: &mut World, endorsed: u32) -> (Hop, SignedHop) {
    let hop = world.hop_from(MIDDLE, EXIT);
    let hop = hop.endorsed(&world.key_of(MIDDLE), endorsed);
    let signed = world.offer(EXIT, &hop).unwrap();
    (hop, signed)
}

fn stale(seconds: i64) -> Option<Error> {
    Some(Error::Stale { seconds })
}

#[test]
fn r1_hands_on_the_onionskin_and_confirms_the_binding_and_its_clock() {
    in_both_suites(|world| {
        let hop = world.hop_from(ENTRY, MIDDLE);
        let handshake = hop.create2();
        let create = Create2::parse(
            &world.network,
            id(MIDDLE),
            hop.peer(),
            &handshake,
            at(T0 + 3),
        );
        let create = create.unwrap();
        assert_eq!(create.onionskin, hop.onionskin);
        assert_eq!(
            create.reply,
            [&hop.binding()[..], &(T0 + 3).to_be_bytes()].concat()
        );
        assert_eq!(create.hop.predecessor(), Predecessor::Relay(id(ENTRY)));
    });
}

#[test]
fn r1_the_kind_of_predecessor_comes_from_the_connection() {
    in_both_suites(|world| {
        let (client, relay) = (world.first_hop(), world.hop_from(OTHER, ENTRY));
        for (hop, peer) in [(&client, relay.peer()), (&relay, client.peer())] {
            let accepted = world.accept(ENTRY, peer, &hop.create2(), T0);
            assert_eq!(accepted.err(), Some(Error::WrongPeer));
        }
    });
}

#[test]
fn r1_a_clients_connection_must_commit_to_its_key_and_to_this_entry() {
    in_both_suites(|world| {
        let (hop, other_client) = (world.first_hop(), world.first_hop());
        let mut elsewhere = hop.clone();
        elsewhere.relay = id(OTHER);
        for peer in [other_client.peer(), elsewhere.peer()] {
            let accepted = world.accept(ENTRY, peer, &hop.create2(), T0);
            assert_eq!(accepted.err(), Some(Error::WrongChannel));
        }
    });
}

#[test]
fn r1_an_old_client_connection_takes_no_new_circuit() {
    in_both_suites(|world| {
        let hop = world.first_hop();
        let accept = |age| {
            let peer = Peer::Client {
                hello_random: hop.commitment(),
                connected: at(T0 - age),
            };
            world.accept(ENTRY, peer, &hop.create2(), T0).err()
        };
        assert_eq!(accept(DAY), None);
        assert_eq!(accept(DAY + 1), Some(Error::ChannelTooOld));
    });
}

#[test]
fn r1_the_endorsement_must_be_fresh() {
    in_both_suites(|world| {
        let hop = world.hop_from(ENTRY, MIDDLE);
        let accept = |now| world.accept(MIDDLE, hop.peer(), &hop.create2(), now).err();
        assert_eq!(accept(T0 + TOLERANCE), None);
        assert_eq!(accept(T0 - TOLERANCE), None);
        assert_eq!(accept(T0 + 121), stale(-121));
        assert_eq!(accept(T0 - 121), stale(121));
    });
}

#[test]
fn r1_and_r3_refuse_an_onionskin_that_is_empty_or_could_not_be_forwarded() {
    in_both_suites(|world| {
        let (mut hop, signed) = exit_hop(world, T0);
        let link = hop.link(&world.fresh_key(), T0);
        for onionskin in [vec![], vec![0; MAX_ONIONSKIN_LEN + 1]] {
            let extended = signed.check_extend(id(OTHER), &link.extend2(&onionskin), at(T0));
            assert!(matches!(extended, Err(Error::Malformed(_))));
            hop.onionskin = onionskin;
            hop = hop.endorsed(&world.key_of(MIDDLE), T0);
            assert!(matches!(world.offer(EXIT, &hop), Err(Error::Malformed(_))));
        }
    });
}

#[test]
fn r2_the_endorsement_must_be_the_predecessors() {
    in_both_suites(|world| {
        let stranger = world.key_of(OTHER);
        let from_relay = world.hop_from(MIDDLE, ENTRY).endorsed(&stranger, T0);
        let channel = world.fresh_key();
        let from_client = world.forge_hop(ENTRY, from_client(&channel));
        for hop in [from_relay, from_client.endorsed(&stranger, T0)] {
            assert_eq!(world.offer(ENTRY, &hop).err(), Some(Error::BadEndorsement));
        }
        let unlisted = world.hop_from(OTHER, ENTRY);
        world.directory.endorsement.remove(&id(OTHER));
        assert_eq!(
            world.offer(ENTRY, &unlisted).err(),
            Some(Error::BadEndorsement)
        );
    });
}

#[test]
fn r3_the_link_must_be_signed_by_the_pseudonym() {
    in_both_suites(|world| {
        let (hop, signed) = exit_hop(world, T0);
        let mut link = hop.link(&world.fresh_key(), T0);
        link.signature = world.key_of(MIDDLE).sign(&link.message);
        let checked = signed.check_extend(id(OTHER), &link.extend2(b"o"), at(T0));
        assert_eq!(checked.err(), Some(Error::BadLinkSignature));
    });
}

#[test]
fn r3_the_link_must_be_fresh_and_the_hop_new() {
    in_both_suites(|world| {
        let (hop, signed) = exit_hop(world, T0);
        let next = world.fresh_key();
        let extend = |time, now| {
            let handshake = hop.link(&next, time).extend2(b"o");
            signed.check_extend(id(OTHER), &handshake, at(now)).err()
        };
        assert_eq!(extend(T0 + 121, T0), stale(121));
        assert_eq!(extend(T0, T0 + 121), stale(-121));
        let last = T0 + EXTEND_WINDOW;
        assert_eq!(extend(last, last), None);
        assert_eq!(extend(last, last + 1), Some(Error::CircuitTooOld));
    });
}

#[test]
fn r4_refuses_a_key_of_the_other_suite() {
    let mut world = World::new(Suite::Ed25519);
    let (hop, signed) = exit_hop(&mut world, T0);
    let handshake = hop.link(&world.fresh_key(), T0).extend2(b"o");
    let checked = signed.check_extend(id(OTHER), &handshake, at(T0)).unwrap();
    let key = EndorsementSecret::generate(Suite::Bls, &mut world.rng);
    assert_eq!(checked.endorsement.endorse(&key), Err(Error::WrongSuite));
}

#[test]
fn r5_the_signature_covers_every_field_of_the_request() {
    in_both_suites(|world| {
        let (hop, signed) = exit_hop(world, T0);
        let trailer = hop.stream(T0).trailer();
        let no_port = hop.request(b"\x01\x0bexample.com\0\0\0\0\0\0", T0, [1; 8]);
        for (other, trailer) in [
            (StreamRequest::begin("example.org", 443, 0), &trailer),
            (StreamRequest::begin("example.com", 444, 0), &trailer),
            (StreamRequest::begin("example.com", 443, 1), &trailer),
            (StreamRequest::resolve("example.com"), &no_port.trailer()),
        ] {
            let checked = signed.check_stream(other.unwrap(), trailer, at(T0));
            assert_eq!(checked.err(), Some(Error::BadStreamSignature));
        }
        // None of those has used up the nonce.
        assert!(signed.check_stream(request(), &trailer, at(T0)).is_ok());
    });
}

#[test]
fn r5_the_request_must_be_fresh_and_the_circuit_not_too_old() {
    in_both_suites(|world| {
        let (hop, signed) = exit_hop(world, T0);
        let open = |time, now| {
            let trailer = hop.stream(time).trailer();
            signed.check_stream(request(), &trailer, at(now)).err()
        };
        assert_eq!(open(T0 + 121, T0), stale(121));
        assert_eq!(open(T0, T0 + 121), stale(-121));
        assert_eq!(open(T0 + DAY, T0 + DAY + 1), Some(Error::CircuitTooOld));
        assert_eq!(open(T0 + DAY, T0 + DAY), None);
    });
}

#[test]
fn r5_a_clock_that_stepped_back_accepts_nothing_that_would_not_verify() {
    in_both_suites(|world| {
        let (hop, signed) = exit_hop(world, T0);
        let now = T0 - 2 * TOLERANCE - 1;
        let checked = signed.check_stream(request(), &hop.stream(now).trailer(), at(now));
        assert_eq!(checked.err(), Some(Error::CircuitTooOld));
    });
}

#[test]
fn r5_a_request_is_accepted_once() {
    in_both_suites(|world| {
        let (hop, signed) = exit_hop(world, T0);
        let open = |time, nonce, now| {
            let trailer = hop.request(REQUEST, time, [nonce; 8]).trailer();
            signed.check_stream(request(), &trailer, at(now)).err()
        };
        assert_eq!(open(T0, 5, T0), None);
        assert_eq!(open(T0, 5, T0), Some(Error::Replay));
        assert_eq!(open(T0 + 1, 6, T0 + TOLERANCE), None);
        assert_eq!(open(T0, 5, T0 + TOLERANCE), Some(Error::Replay));
        assert_eq!(open(T0, 4, T0 + TOLERANCE), None);
    });
}

#[test]
fn r5_no_stream_leaves_from_the_entry() {
    in_both_suites(|world| {
        let hop = world.first_hop();
        let signed = world.offer(ENTRY, &hop).unwrap();
        let checked = signed.check_stream(request(), &hop.stream(T0).trailer(), at(T0));
        assert_eq!(checked.err(), Some(Error::SingleHop));
    });
}

#[test]
fn whatever_a_relay_accepts_at_the_edge_of_its_limits_verifies() {
    in_both_suites(|world| {
        for (skew, age, extend_age) in [(120, DAY, EXTEND_WINDOW), (-120, 0, 0)] {
            let shifted = |time: u32, by| time.strict_add_signed(by);
            let (hop, signed) = exit_hop(world, shifted(T0, -skew));
            let trailer = hop.stream(shifted(T0 + age, skew)).trailer();
            let stream = signed.check_stream(request(), &trailer, at(T0 + age));
            assert_eq!(world.fault(world.chain(&stream.unwrap(), &[])), None);

            let (now, key) = (T0 + extend_age, world.fresh_key());
            let link = hop.link(&key, shifted(now, skew));
            let checked = signed.check_extend(id(OTHER), &link.extend2(&hop.onionskin), at(now));
            let checked = checked.unwrap();
            let next = hop
                .next(&link, key, OTHER)
                .endorsed(&world.key_of(EXIT), now);
            let create = checked.endorsement.endorse(&world.nodes[EXIT].secret);
            assert_eq!(create.unwrap(), next.create2());
            let stream = next.stream_record(&next.stream(now));
            assert_eq!(world.fault(world.chain(&stream, &[&checked.record])), None);
        }
    });
}

#[test]
fn no_byte_of_an_envelope_can_be_changed() {
    let flipped = |bytes: Vec<u8>, len| {
        (0..len).map(move |index| {
            let mut bytes = bytes.clone();
            bytes[index] ^= 1;
            bytes
        })
    };
    in_both_suites(|world| {
        let first = world.first_hop();
        let (hop, signed) = exit_hop(world, T0);
        let create = first.create2();
        for changed in flipped(create.clone(), create.len()) {
            assert!(world.accept(ENTRY, first.peer(), &changed, T0).is_err());
        }
        // The onionskin of an EXTEND2 is held in place by the next hop's confirmation.
        let extend = hop.link(&world.fresh_key(), T0).extend2(b"o");
        for changed in flipped(extend.clone(), extend.len() - 1) {
            assert!(signed.check_extend(id(OTHER), &changed, at(T0)).is_err());
        }
        let trailer = hop.stream(T0).trailer();
        for changed in flipped(trailer.clone(), trailer.len()) {
            assert!(signed.check_stream(request(), &changed, at(T0)).is_err());
        }
    });
}
