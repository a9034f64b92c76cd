//! Each check that a verifier makes, with a chain that only it refuses.

use std::cell::RefCell;

use backref_proto::*;
use serde_json::Value;

use crate::forge::{Hop, Key, from_relay};
use crate::world::*;

/// The fault in a chain of a middle and an exit, with these times after the middle's endorsement.
fn timed(world: &mut World, link: i32, endorsement: i32, stream: i32) -> Option<(usize, Fault)> {
    let [link, endorsement, stream] = [link, endorsement, stream].map(|s| T0.strict_add_signed(s));
    let middle = world.hop_from(ENTRY, MIDDLE);
    let (link, exit) = world.forge_extend(&middle, EXIT, link, endorsement);
    world.fault(world.chain(&exit.stream_record(&exit.stream(stream)), &[&link]))
}

#[test]
fn v1_a_chain_has_at_most_sixteen_records() {
    let mut world = World::new(Suite::Ed25519);
    let mut hop = world.hop_from(OTHER, ENTRY);
    let mut links = Vec::new();
    for relay in PATH.into_iter().cycle().take(16) {
        let (link, next) = world.forge_extend(&hop, relay, T0, T0);
        links.insert(0, link);
        hop = next;
    }
    let stream = hop.stream_record(&hop.stream(T0));
    let links: Vec<_> = links.iter().collect();
    assert_eq!(world.fault(world.chain(&stream, &links[..15])), None);
    assert_eq!(
        world.fault(world.chain(&stream, &links)),
        Some((17, Fault::TooLong))
    );
}

#[test]
fn v2_a_key_of_the_other_suite_is_refused_wherever_it_stands() {
    let mut bls = World::new(Suite::Bls);
    let mut circuit = bls.circuit(&[ENTRY, EXIT]);
    let foreign = serde_json::to_value(bls.full_chain(&mut circuit)).unwrap();
    let mut world = World::new(Suite::Ed25519);
    let hop = world.first_hop();
    let chain = world.chain(&hop.stream_record(&hop.stream(T0)), &[]);
    for field in ["pseudonym", "endorsement", "predecessor"] {
        let mut json = serde_json::to_value(&chain).unwrap();
        json["stream"]["record"]["hop"][field] =
            foreign["links"][0]["record"]["hop"][field].clone();
        let chain = serde_json::from_value(json).unwrap();
        assert_eq!(world.fault(chain), Some((1, Fault::WrongSuite)), "{field}");
    }
}

#[test]
fn v3_each_endorsement_must_be_the_predecessors() {
    in_both_suites(|world| {
        let stranger = world.key_of(OTHER);
        let exit = world.hop_from(MIDDLE, EXIT).endorsed(&stranger, T0);
        let chain = world.chain(&exit.stream_record(&exit.stream(T0)), &[]);
        assert_eq!(world.fault(chain), Some((1, Fault::BadEndorsement)));
        for hop in [world.first_hop(), world.hop_from(MIDDLE, ENTRY)] {
            let (link, exit) = world.forge_extend(&hop.endorsed(&stranger, T0), EXIT, T0, T0);
            let chain = world.chain(&exit.stream_record(&exit.stream(T0)), &[&link]);
            assert_eq!(world.fault(chain), Some((2, Fault::BadEndorsement)));
        }
    });
}

#[test]
fn v3_and_v7_say_which_key_the_directory_lacks() {
    let mut world = World::new(Suite::Ed25519);
    let mut circuit = world.circuit(&PATH);
    let chain = world.full_chain(&mut circuit);
    world.directory.claim.remove(&id(ENTRY));
    assert_eq!(
        world.fault(chain.clone()),
        Some((3, Fault::NoClaimKey(at(T0))))
    );
    world.directory.endorsement.remove(&id(ENTRY));
    assert_eq!(
        world.verify(chain).unwrap_err().to_string(),
        format!(
            "link 2 (the link record of relay {}): the directory lists no endorsement key for its \
             predecessor {} at 2030-03-17T17:46:40Z",
            id(MIDDLE),
            id(ENTRY)
        )
    );
}

#[test]
fn v3_and_v7_look_keys_up_at_the_signed_times() {
    struct Recorder<'a>(&'a Directory, RefCell<Vec<(RelayId, Timestamp)>>);
    impl KeyDirectory for Recorder<'_> {
        fn endorsement_keys(&self, relay: RelayId, at: Timestamp) -> Vec<EndorsementKey> {
            self.1.borrow_mut().push((relay, at));
            self.0.endorsement_keys(relay, at)
        }
        fn claim_keys(&self, relay: RelayId, at: Timestamp) -> Vec<ClaimKey> {
            self.1.borrow_mut().push((relay, at));
            self.0.claim_keys(relay, at)
        }
    }
    let mut world = World::new(Suite::Ed25519);
    let middle = world.hop_from(ENTRY, MIDDLE);
    let (link, exit) = world.forge_extend(&middle, EXIT, T0 + 1, T0 + 2);
    let chain = world.chain(&exit.stream_record(&exit.stream(T0 + 3)), &[&link]);
    let recorder = Recorder(&world.directory, RefCell::default());
    let announced = chain.lookups();
    chain.verify(&world.network, &recorder).unwrap();
    let expected = [(ENTRY, 0), (MIDDLE, 1), (MIDDLE, 2), (EXIT, 3)];
    for mut lookups in [announced, recorder.1.take()] {
        lookups.sort();
        assert_eq!(
            lookups,
            expected.map(|(relay, time)| (id(relay), at(T0 + time)))
        );
    }
}

#[test]
fn v4_the_stream_must_be_signed_by_the_pseudonym() {
    in_both_suites(|world| {
        let exit = world.hop_from(MIDDLE, EXIT);
        let mut stream = exit.stream(T0);
        stream.signature = world.key_of(EXIT).sign(&stream.message);
        let chain = world.chain(&exit.stream_record(&stream), &[]);
        assert_eq!(world.fault(chain), Some((1, Fault::BadStreamSignature)));
    });
}

/// The fault in a chain whose exit is a hop that `change` makes of an honest link.
fn joined(
    world: &mut World,
    change: impl FnOnce(&mut World, &mut Hop) -> Key,
) -> Option<(usize, Fault)> {
    let middle = world.hop_from(ENTRY, MIDDLE);
    let (link, mut exit) = world.forge_extend(&middle, EXIT, T0, T0);
    let endorser = change(world, &mut exit);
    let exit = exit.endorsed(&endorser, T0);
    world.fault(world.chain(&exit.stream_record(&exit.stream(T0)), &[&link]))
}

#[test]
fn v5_a_record_must_be_of_the_relay_that_endorsed_the_next_hop() {
    in_both_suites(|world| {
        let fault = joined(world, |world, exit| {
            exit.from = from_relay(OTHER);
            world.key_of(OTHER)
        });
        assert_eq!(fault, Some((2, Fault::WrongRelay)));
    });
}

#[test]
fn v5_a_record_must_be_the_one_that_the_next_hop_refers_back_to() {
    in_both_suites(|world| {
        let fault = joined(world, |world, exit| {
            exit.back[0] ^= 1;
            world.key_of(MIDDLE)
        });
        assert_eq!(fault, Some((2, Fault::WrongBackReference)));
    });
}

#[test]
fn v5_a_link_must_sign_the_next_hops_pseudonym() {
    in_both_suites(|world| {
        let fault = joined(world, |world, exit| {
            exit.key = world.fresh_key();
            world.key_of(MIDDLE)
        });
        assert_eq!(fault, Some((2, Fault::BadLinkSignature)));
    });
}

#[test]
fn v6_a_stream_must_fall_in_its_hops_lifetime() {
    let world = &mut World::new(Suite::Ed25519);
    let outside = Some((1, Fault::OutsideLifetime));
    assert_eq!(timed(world, 0, 0, 86_400 + 240), None);
    assert_eq!(timed(world, 0, 0, 86_400 + 241), outside);
    assert_eq!(timed(world, 0, 0, -240), None);
    assert_eq!(timed(world, 0, 0, -241), outside);
}

#[test]
fn v6_a_link_must_follow_soon_after_its_hops_endorsement() {
    let world = &mut World::new(Suite::Ed25519);
    let outside = Some((2, Fault::OutsideLifetime));
    assert_eq!(timed(world, 540, 540, 540), None);
    assert_eq!(timed(world, 541, 541, 541), outside);
    assert_eq!(timed(world, -240, -240, 0), None);
    assert_eq!(timed(world, -241, -241, 0), outside);
}

#[test]
fn v6_a_link_must_agree_with_the_endorsement_made_for_it() {
    let world = &mut World::new(Suite::Ed25519);
    for sign in [1, -1] {
        assert_eq!(timed(world, 0, sign * 120, 0), None);
        assert_eq!(
            timed(world, 0, sign * 121, 0),
            Some((2, Fault::TimesDisagree))
        );
    }
}

#[test]
fn v6_the_slowest_valid_chain_ends_before_its_first_record_expires() {
    let mut world = World::new(Suite::Ed25519);
    let mut hop = world.first_hop();
    let mut links = Vec::new();
    for relay in PATH.into_iter().cycle().take(MAX_HOPS - 1) {
        let linked = hop.time + EXTEND_WINDOW + 2 * TOLERANCE;
        let (link, next) = world.forge_extend(&hop, relay, linked, linked + TOLERANCE);
        links.insert(0, link);
        hop = next;
    }
    let stream = hop.stream_record(&hop.stream(hop.time + DAY + 2 * TOLERANCE));
    let chain = world.chain(&stream, &links.iter().collect::<Vec<_>>());
    assert_eq!(world.fault(chain), None);
    let expiry = |time: Timestamp, kept| std::time::SystemTime::from(time) + kept;
    assert!(
        expiry(links[14].time(), world.network.link_retention())
            > expiry(stream.time(), world.network.retention())
    );
}

/// The JSON pointer of every number and string in `value`.
fn leaves(value: &Value, path: &str) -> Vec<String> {
    let below = |key: &dyn std::fmt::Display, value| leaves(value, &format!("{path}/{key}"));
    match value {
        Value::Object(map) => map.iter().flat_map(|(k, v)| below(k, v)).collect(),
        Value::Array(list) => (0..list.len()).flat_map(|i| below(&i, &list[i])).collect(),
        _ => vec![path.to_owned()],
    }
}

/// Another well-formed value of the same kind.
fn edited(value: &Value) -> Value {
    let Value::String(text) = value else {
        return value
            .as_u64()
            .map_or("192.0.2.9:9".into(), |n| (n + 1).into());
    };
    if text == "begin" {
        return "resolve".into();
    }
    let mut text = text.clone().into_bytes();
    // The last digit of a time, or a character in the middle of anything else.
    let index = if text.ends_with(b"Z") && text.len() == 20 {
        18
    } else {
        2
    };
    text[index] = if text[index] == b'1' { b'2' } else { b'1' };
    String::from_utf8(text).unwrap().into()
}

#[test]
fn no_field_of_a_chain_can_be_edited_and_the_error_names_its_link() {
    in_both_suites(|world| {
        let mut circuit = world.circuit(&PATH);
        let json = serde_json::to_value(world.full_chain(&mut circuit)).unwrap();
        let leaves = leaves(&json, "");
        assert_eq!(leaves.len(), 19 + 2 * 11);
        for leaf in leaves {
            let mut json = json.clone();
            let value = json.pointer_mut(&leaf).unwrap();
            *value = edited(value);
            let link = ["/stream/", "/links/0/", "/links/1/"].map(|start| leaf.starts_with(start));
            let link = link.iter().position(|&here| here).unwrap() + 1;
            let (failed, fault) = world
                .fault(serde_json::from_value(json).unwrap())
                .expect(&leaf);
            assert_eq!(failed, link, "{leaf}");
            assert_eq!(
                fault == Fault::BadClaimSignature,
                leaf.contains("/claim"),
                "{leaf}"
            );
        }
    });
}

#[test]
fn json_that_could_show_something_unsigned_is_refused() {
    let mut world = World::new(Suite::Ed25519);
    let mut circuit = world.circuit(&PATH);
    let json = serde_json::to_string(&world.full_chain(&mut circuit)).unwrap();
    let parse = |json: &str| serde_json::from_str::<UncheckedChain>(json);
    for (object, _) in json.match_indices('{') {
        let (before, after) = json.split_at(object + 1);
        assert!(
            parse(&format!("{before}\"note\":1,{after}")).is_err(),
            "{before}"
        );
    }
    for (from, to) in [
        ("example", "EXAMPLE"),
        ("example", "\\u001b"),
        ("40Z", "40.5Z"),
    ] {
        assert!(parse(&json.replace(from, to)).is_err(), "{to}");
    }
    let scoped = parse(&json.replace("::9]", "::9%1]")).unwrap();
    assert_eq!(world.fault(scoped), Some((3, Fault::BadClaimSignature)));
}

#[test]
fn a_statement_verifies_only_for_its_key_network_relay_and_bytes() {
    let world = World::new(Suite::Bls);
    let (claim, network) = (&world.nodes[EXIT].claim, &world.network);
    let signature = claim.sign_statement(network, id(EXIT), b"text");
    let (key, other_key) = (claim.public(), world.nodes[OTHER].claim.public());
    let elsewhere = crate::world::network(Suite::Ed25519);
    assert!(key.verifies_statement(network, id(EXIT), b"text", &signature));
    assert!(!key.verifies_statement(network, id(EXIT), b"test", &signature));
    assert!(!key.verifies_statement(network, id(OTHER), b"text", &signature));
    assert!(!key.verifies_statement(&elsewhere, id(EXIT), b"text", &signature));
    assert!(!other_key.verifies_statement(network, id(EXIT), b"text", &signature));
}
