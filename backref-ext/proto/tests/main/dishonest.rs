//! Dishonest relays and clients, holding their own real keys, try to have an honest party named
//! or a record opened.

use backref_proto::*;
use blst::min_sig as bls;
use serde_json::{Value, json};

use crate::forge::{Hop, Key, from_client, from_relay};
use crate::world::*;

/// `record` with one field of its hop replaced.
fn with_hop_field<T>(record: &T, field: &str, value: Value) -> T
where
    T: serde::Serialize + serde::de::DeserializeOwned,
{
    let mut json = serde_json::to_value(record).unwrap();
    json["hop"][field] = value;
    serde_json::from_value(json).unwrap()
}

fn stream_fault(world: &World, exit: &Hop) -> Option<(usize, Fault)> {
    world.fault(world.chain(&exit.stream_record(&exit.stream(T0)), &[]))
}

/// An honest client's hop, as the relay at `place` knows it: without the pseudonym's secret.
fn overheard(world: &mut World, circuit: &Circuit, place: usize) -> Hop {
    let key_len = world.fresh_key().public().len();
    let signature_len = world.fresh_key().sign(b"").len();
    let (pseudonym, rest) = circuit.seen[place][0][1..].split_at(key_len);
    let (endorsement, onionskin) = rest[36..].split_at(signature_len);
    Hop {
        key: Key::Fixed(pseudonym.into(), Vec::new()),
        back: rest[..32].try_into().unwrap(),
        endorsement: endorsement.into(),
        onionskin: onionskin.into(),
        ..world.forge_hop(PATH[place], from_relay(PATH[place - 1]))
    }
}

#[test]
fn two_circuits_cannot_be_spliced() {
    in_both_suites(|world| {
        let (mut abuser, victim) = (world.circuit(&PATH), world.circuit(&PATH));
        let stream = world.stream(&mut abuser);
        let chain = world.chain(&stream, &[&victim.logs[MIDDLE].1]);
        assert_eq!(world.fault(chain), Some((2, Fault::WrongBackReference)));
        let chain = world.chain(&stream, &[&abuser.logs[MIDDLE].1, &victim.logs[ENTRY].1]);
        assert_eq!(world.fault(chain), Some((3, Fault::WrongBackReference)));
    });
}

#[test]
fn a_middle_cannot_hang_its_own_stream_on_a_victims_circuit() {
    in_both_suites(|world| {
        let victim = world.circuit(&PATH);
        let mut exit = overheard(world, &victim, EXIT);
        exit.key = world.fresh_key();
        let exit = exit.endorsed(&world.key_of(MIDDLE), T0);
        let signed = world.offer(EXIT, &exit).unwrap();
        let stream = signed.check_stream(request(), &exit.stream(T0).trailer(), at(T0));
        let stream = stream.unwrap();
        let verified = world.verify(world.chain(&stream, &[])).unwrap();
        assert!(verified.ticket_for(id(MIDDLE)).is_some());
        let chain = world.chain(&stream, &[&victim.logs[MIDDLE].1]);
        assert_eq!(world.fault(chain), Some((2, Fault::BadLinkSignature)));
    });
}

#[test]
fn a_stream_cannot_be_moved_to_another_exit_or_predecessor() {
    in_both_suites(|world| {
        let mut circuit = world.circuit(&PATH);
        let stream = world.stream(&mut circuit);
        let moved = with_hop_field(&stream, "relay", json!(id(OTHER)));
        assert_eq!(
            world.fault(world.chain(&moved, &[])),
            Some((1, Fault::BadEndorsement))
        );

        // Even with a new endorsement of the same pseudonym.
        let trailer = circuit.seen[EXIT].last().unwrap();
        for (from, relay) in [(MIDDLE, OTHER), (OTHER, EXIT)] {
            let mut hop = overheard(world, &circuit, EXIT);
            (hop.from, hop.relay) = (from_relay(from), id(relay));
            let hop = hop.endorsed(&world.key_of(from), T0);
            let signed = world.offer(relay, &hop).unwrap();
            let checked = signed.check_stream(request(), trailer, at(T0));
            assert_eq!(checked.err(), Some(Error::BadStreamSignature));

            let mut copied = hop.stream(T0);
            let (signature, rest) = trailer.split_at(trailer.len() - 12);
            (copied.signature, copied.nonce) = (signature.into(), rest[4..].into());
            let chain = world.chain(&hop.stream_record(&copied), &[]);
            assert_eq!(world.fault(chain), Some((1, Fault::BadStreamSignature)));
        }
    });
}

#[test]
fn a_pseudonym_cannot_be_signed_again_under_another_parent() {
    in_both_suites(|world| {
        let mut victim = world.circuit(&PATH);
        let stream = world.stream(&mut victim);
        // A client has the honest middle endorse the victim's exit pseudonym on a circuit of its own.
        let parent = world.hop_from(OTHER, MIDDLE);
        let stolen = overheard(world, &victim, EXIT);
        let handshake = parent.link(&stolen.key, T0).extend2(&stolen.onionskin);
        let middle = world.offer(MIDDLE, &parent).unwrap();
        let checked = middle.check_extend(id(EXIT), &handshake, at(T0)).unwrap();
        assert_ne!(checked.ticket, victim.logs[MIDDLE].0);
        let chain = world.chain(&stream, &[&checked.record]);
        assert_eq!(world.fault(chain), Some((2, Fault::WrongBackReference)));

        let create = checked.endorsement.endorse(&world.nodes[MIDDLE].secret);
        let peer = Peer::Relay(id(MIDDLE));
        let (exit, _) = world.accept(EXIT, peer, &create.unwrap(), T0).unwrap();
        let checked = exit.check_stream(request(), victim.seen[EXIT].last().unwrap(), at(T0));
        assert_eq!(checked.err(), Some(Error::BadStreamSignature));
    });
}

#[test]
fn an_endorsement_serves_only_the_relay_that_it_was_made_for() {
    in_both_suites(|world| {
        let circuit = world.circuit(&PATH);
        let create = &circuit.seen[EXIT][0];
        for (relay, peer) in [(OTHER, MIDDLE), (EXIT, OTHER)] {
            let accepted = world.accept(relay, Peer::Relay(id(peer)), create, T0);
            assert_eq!(accepted.err(), Some(Error::BadEndorsement));
        }
    });
}

#[test]
fn an_exit_that_never_saw_the_circuit_cannot_be_named() {
    in_both_suites(|world| {
        let hop = world.hop_from(OTHER, EXIT);
        let (record, claims) = (
            hop.stream_record(&hop.stream(T0)),
            StreamClaims::new(at(T0), None),
        );
        let disclosed = world.nodes[OTHER]
            .claim
            .sign_stream(&world.network, record, claims);
        let fault = world.fault(UncheckedChain::new(disclosed));
        assert_eq!(fault, Some((1, Fault::BadClaimSignature)));
    });
}

#[test]
fn an_entry_cannot_name_another_clients_channel() {
    in_both_suites(|world| {
        let victim = world.first_hop();
        let mut hop = world.forge_hop(ENTRY, victim.from.clone());
        hop.endorsement = victim.endorsement;
        let (link, exit) = world.forge_extend(&hop, EXIT, T0, T0);
        let chain = world.chain(&exit.stream_record(&exit.stream(T0)), &[&link]);
        assert_eq!(world.fault(chain), Some((2, Fault::BadEndorsement)));
    });
}

#[test]
fn a_replayed_extend_gives_the_ticket_that_the_log_already_holds() {
    in_both_suites(|world| {
        let circuit = world.circuit(&PATH);
        let [create, _, extend, _] = &circuit.seen[MIDDLE][..] else {
            panic!("a middle sees four messages");
        };
        let peer = Peer::Relay(id(ENTRY));
        let (twin, _) = world.accept(MIDDLE, peer, create, T0 + 1).unwrap();
        let checked = twin.check_extend(id(OTHER), extend, at(T0 + 1)).unwrap();
        assert_eq!((checked.ticket, checked.record), circuit.logs[MIDDLE]);
        let late = world.accept(MIDDLE, peer, create, T0 + TOLERANCE + 1);
        assert!(matches!(late, Err(Error::Stale { .. })));
    });
}

#[test]
fn a_request_cannot_be_replayed_on_another_circuit() {
    in_both_suites(|world| {
        let (mut first, second) = (world.circuit(&PATH), world.circuit(&PATH));
        world.stream(&mut first);
        let extended = second.hops[MIDDLE].check_extend(id(EXIT), &first.seen[MIDDLE][2], at(T0));
        assert_eq!(extended.err(), Some(Error::BadLinkSignature));
        let opened = second.hops[EXIT].check_stream(request(), &first.seen[EXIT][2], at(T0));
        assert_eq!(opened.err(), Some(Error::BadStreamSignature));
    });
}

#[test]
fn nothing_counts_in_another_network_with_the_same_keys() {
    in_both_suites(|world| {
        let mut circuit = world.circuit(&PATH);
        let chain = world.full_chain(&mut circuit);
        let suite = world.network.suite();
        world.network = Network::new([0x22; 32].into(), suite, vec![authority()]).unwrap();
        assert_eq!(world.fault(chain), Some((1, Fault::BadEndorsement)));
        let accepted = world.accept(EXIT, Peer::Relay(id(MIDDLE)), &circuit.seen[EXIT][0], T0);
        assert_eq!(accepted.err(), Some(Error::BadEndorsement));
    });
}

#[test]
fn a_client_notices_an_envelope_that_was_stripped_or_swapped() {
    in_both_suites(|world| {
        for swapped in [false, true] {
            let (mut client, now) = (world.circuit(&[ENTRY]).client, world.after(0));
            let mut own = world.forge_hop(MIDDLE, from_relay(ENTRY));
            own.onionskin = b"o".into();
            client
                .extend(id(MIDDLE), b"o", now, &mut world.rng)
                .unwrap();
            let own = own.endorsed(&world.key_of(ENTRY), T0);
            let (_, reply) = world
                .accept(MIDDLE, own.peer(), &own.create2(), T0)
                .unwrap();
            let checked = client.check_created(swapped.then_some(&reply), now);
            let expected = if swapped {
                Error::WrongBinding
            } else {
                Error::NotConfirmed
            };
            assert_eq!(checked, Err(expected));
        }
    });
}

#[test]
fn a_relay_refuses_a_request_that_was_stripped() {
    in_both_suites(|world| {
        let circuit = world.circuit(&PATH);
        let onionskin = world.onionskin();
        assert!(
            circuit.hops[EXIT]
                .check_stream(request(), &[], at(T0))
                .is_err()
        );
        assert!(
            circuit.hops[EXIT]
                .check_extend(id(OTHER), &onionskin, at(T0))
                .is_err()
        );
    });
}

#[test]
fn listing_another_relays_keys_gains_nothing() {
    in_both_suites(|world| {
        let mut circuit = world.circuit(&PATH);
        let stream = world.stream(&mut circuit);
        let directory = &mut world.directory;
        directory
            .endorsement
            .insert(id(OTHER), directory.endorsement[&id(MIDDLE)].clone());

        let accepted = world.accept(EXIT, Peer::Relay(id(OTHER)), &circuit.seen[EXIT][0], T0);
        assert_eq!(accepted.err(), Some(Error::BadEndorsement));
        let renamed = with_hop_field(&stream, "predecessor", json!({ "relay": id(OTHER) }));
        assert_eq!(
            world.fault(world.chain(&renamed, &[])),
            Some((1, Fault::BadEndorsement))
        );
        let adopted = with_hop_field(&circuit.logs[MIDDLE].1, "relay", json!(id(OTHER)));
        assert_eq!(
            world.fault(world.chain(&stream, &[&adopted])),
            Some((2, Fault::WrongRelay))
        );
        // The honest relay's own chains are as good as before.
        let verified = world.verify(world.chain(&stream, &[])).unwrap();
        assert_eq!(verified.ticket_for(id(OTHER)), None);
        assert_eq!(
            verified.ticket_for(id(MIDDLE)),
            Some(circuit.logs[MIDDLE].0)
        );
    });
}

#[test]
fn an_exit_cannot_make_a_middle_disclose_without_a_signed_stream() {
    in_both_suites(|world| {
        // The exit knows the victim's ticket, but not the secret of its pseudonym.
        let victim = world.circuit(&PATH);
        let hop = overheard(world, &victim, EXIT);
        let mut stream = hop.stream(T0);
        for signature in [
            world.key_of(EXIT).sign(&stream.message),
            hop.endorsement.clone(),
        ] {
            stream.signature = signature;
            let chain = world.chain(&hop.stream_record(&stream), &[]);
            assert_eq!(world.fault(chain), Some((1, Fault::BadStreamSignature)));
        }
        // Nor does a valid stream of its own get it a ticket that the middle's log knows.
        let own = Hop {
            key: world.fresh_key(),
            ..hop
        };
        assert_eq!(stream_fault(world, &own), Some((1, Fault::BadEndorsement)));
    });
}

/// Public keys that must be refused, each with a signature that a lax verifier might accept.
fn bad_keys(suite: Suite) -> Vec<(&'static str, Key)> {
    let padded = |start: &[u8], fill, end: &[u8], len: usize| {
        [start, &vec![fill; len - start.len() - end.len()], end].concat()
    };
    let (keys, signature) = if suite == Suite::Bls {
        let off_subgroup = (1..=255)
            .map(|x| padded(&[0x80], 0, &[x], 96))
            .find(|point| bls::PublicKey::uncompress(point).is_ok());
        let mut no_flag = Key::from_seed(suite, [1; 32]).public();
        no_flag[0] &= 0x7f;
        let keys = vec![
            ("identity", padded(&[0xc0], 0, &[], 96)),
            ("identity with the sign bit", padded(&[0xe0], 0, &[], 96)),
            ("outside the subgroup", off_subgroup.unwrap()),
            ("coordinate not reduced", padded(&[0x9f], 0xff, &[], 96)),
            ("no compression flag", no_flag),
        ];
        (keys, padded(&[0xc0], 0, &[], 48))
    } else {
        let point = |bytes: &[u8]| {
            ed25519_dalek::VerifyingKey::try_from(bytes)
                .unwrap()
                .to_edwards()
        };
        let mixed = point(&Key::from_seed(suite, [1; 32]).public()) + point(&[0; 32]);
        let mut keys = vec![
            ("identity", padded(&[1], 0, &[], 32)),
            ("identity with the sign bit", padded(&[1], 0, &[0x80], 32)),
            ("order 2", padded(&[0xec], 0xff, &[0x7f], 32)),
            ("order 4", vec![0; 32]),
            ("mixed order", mixed.compress().to_bytes().into()),
        ];
        // All 38 encodings whose coordinate is not reduced.
        for (low, high) in (0xed..=0xff).flat_map(|low| [(low, 0x7f), (low, 0xff)]) {
            keys.push(("coordinate not reduced", padded(&[low], 0xff, &[high], 32)));
        }
        (keys, padded(&[1], 0, &[], 64))
    };
    let with_signature = |(name, key)| (name, Key::Fixed(key, signature.clone()));
    keys.into_iter().map(with_signature).collect()
}

#[test]
fn identity_small_order_and_non_canonical_keys_are_refused_in_every_role() {
    use base64ct::{Base64Unpadded, Encoding as _};
    in_both_suites(|world| {
        for (name, key) in bad_keys(world.network.suite()) {
            let text = Base64Unpadded::encode_string(&key.public());
            assert!(text.parse::<EndorsementKey>().is_err(), "{name}");
            assert!(text.parse::<ClaimKey>().is_err(), "{name}");

            let first = world.forge_hop(ENTRY, from_client(&key)).endorsed(&key, T0);
            assert_eq!(
                world.offer(ENTRY, &first).err(),
                Some(Error::BadEndorsement),
                "{name}"
            );
            assert_eq!(
                stream_fault(world, &first),
                Some((1, Fault::BadEndorsement)),
                "{name}"
            );

            let exit = Hop {
                key,
                ..world.forge_hop(EXIT, from_relay(MIDDLE))
            };
            let exit = exit.endorsed(&world.key_of(MIDDLE), T0);
            assert!(
                matches!(world.offer(EXIT, &exit), Err(Error::Malformed(_))),
                "{name}"
            );
            assert_eq!(
                stream_fault(world, &exit),
                Some((1, Fault::BadPseudonym)),
                "{name}"
            );
        }
    });
}

fn assert_stream_refused(world: &World, exit: &Hop, signature: Vec<u8>) {
    let mut stream = exit.stream(T0);
    assert_ne!(stream.signature, signature);
    stream.signature = signature;
    let signed = world.offer(EXIT, exit).unwrap();
    let checked = signed.check_stream(request(), &stream.trailer(), at(T0));
    assert_eq!(checked.err(), Some(Error::BadStreamSignature));
    let trailers = [stream.trailer(), exit.stream(T0).trailer()];
    let batch = trailers.iter().map(|it| (&signed, request(), &it[..]));
    let checked = SignedHop::check_streams(batch, at(T0), &mut rand::rng());
    assert!(matches!(
        checked[..],
        [Err(Error::BadStreamSignature), Ok(_)]
    ));
    let chain = world.chain(&exit.stream_record(&stream), &[]);
    assert_eq!(world.fault(chain), Some((1, Fault::BadStreamSignature)));
}

#[test]
fn an_ed25519_signature_has_no_second_form() {
    let mut world = World::new(Suite::Ed25519);
    let exit = world.hop_from(MIDDLE, EXIT);
    let stream = exit.stream(T0);

    // The scalar plus the group's order.
    let order = hex::decode("edd3f55c1a631258d69cf7a2def9de1400000000000000000000000000000010");
    let mut unreduced = stream.signature.clone();
    let mut carry = 0;
    for (byte, addend) in unreduced[32..].iter_mut().zip(order.unwrap()) {
        carry += u16::from(*byte) + u16::from(addend);
        (*byte, carry) = (carry as u8, carry >> 8);
    }
    assert_stream_refused(&world, &exit, unreduced);

    // The identity as the commitment, which the key's owner can make and lax verifiers accept.
    use curve25519_dalek::Scalar;
    use ed25519_dalek::Verifier as _;
    use sha2::{Digest as _, Sha512};
    let Key::Ed25519(key) = &exit.key else {
        panic!("the suite is Ed25519");
    };
    let identity = Scalar::ONE.to_bytes();
    let challenge = Sha512::digest([&identity[..], &exit.key.public(), &stream.message].concat());
    let scalar = Scalar::from_bytes_mod_order_wide(&challenge.into()) * key.to_scalar();
    let lax = ed25519_dalek::Signature::from_components(identity, scalar.to_bytes());
    assert!(key.verifying_key().verify(&stream.message, &lax).is_ok());
    assert_stream_refused(&world, &exit, lax.to_vec());
}

pub(crate) fn bls_sum(a: &[u8], b: &[u8]) -> Vec<u8> {
    let [a, b] = [a, b].map(|point| bls::Signature::uncompress(point).unwrap());
    let sum = bls::AggregateSignature::aggregate(&[&a, &b], false).unwrap();
    sum.to_signature().compress().into()
}

#[test]
fn a_bls_signature_has_no_second_form() {
    let mut world = World::new(Suite::Bls);
    let exit = world.hop_from(MIDDLE, EXIT);
    // The group's order times a point outside it leaves a point that the pairing does not see.
    let order = hex::decode("73eda753299d7d483339d80809a1d80553bda402fffe5bfeffffffff00000001");
    let identity = [&[0xc0][..], &[0; 47]].concat();
    let outside = [&[0x80][..], &[0; 46], &[4]].concat();
    let bits = order.unwrap().into_iter();
    let bits = bits.flat_map(|byte| (0..8).rev().map(move |bit| byte >> bit & 1 == 1));
    let invisible = bits.fold(identity.clone(), |sum, bit| {
        bls_sum(&bls_sum(&sum, &sum), if bit { &outside } else { &identity })
    });
    assert_stream_refused(
        &world,
        &exit,
        bls_sum(&exit.stream(T0).signature, &invisible),
    );
    assert_stream_refused(&world, &exit, identity);
}

#[test]
fn signatures_that_cancel_in_a_batch_are_refused() {
    let mut world = World::new(Suite::Bls);
    let mut exit = world.hop_from(MIDDLE, EXIT);
    let mut stream = exit.stream(T0);
    let honest_sum = bls_sum(&exit.endorsement, &stream.signature);
    let mut error = world.fresh_key().sign(b"any point");
    stream.signature = bls_sum(&stream.signature, &error);
    assert_stream_refused(&world, &exit, stream.signature.clone());
    error[0] ^= 0x20;
    exit.endorsement = bls_sum(&exit.endorsement, &error);
    assert_eq!(bls_sum(&exit.endorsement, &stream.signature), honest_sum);

    assert_eq!(world.offer(EXIT, &exit).err(), Some(Error::BadEndorsement));
    let chain = world.chain(&exit.stream_record(&stream), &[]);
    assert_eq!(world.fault(chain), Some((1, Fault::BadEndorsement)));
}
