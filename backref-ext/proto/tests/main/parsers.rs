//! No damaged input makes a parser panic, and none has two encodings.

use backref_proto::*;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::world::*;

/// Replacements of a few bytes by a few others.
type Damage = Vec<(Index, usize, Vec<u8>)>;

fn damage() -> impl Strategy<Value = Damage> {
    let byte = prop_oneof![any::<u8>(), 0..7u8, 0x20..0x7fu8];
    let splice = (any::<Index>(), 0..3usize, prop::collection::vec(byte, 0..3));
    prop::collection::vec(splice, 1..4)
}

fn damaged(bytes: &[u8], damage: &Damage) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for (index, len, with) in damage {
        let start = index.index(bytes.len() + 1);
        bytes.splice(start..bytes.len().min(start + len), with.clone());
    }
    bytes
}

#[test]
fn damaged_records_are_refused_or_encode_to_the_same_bytes() {
    in_both_suites(|world| {
        let mut circuit = world.circuit(&PATH);
        let stream = world.stream(&mut circuit);
        let (stream, link) = (
            world.disclose_stream(&stream),
            world.disclose_link(&circuit.logs[0].1),
        );
        type Recode = fn(&[u8]) -> Result<Vec<u8>, DecodeError>;
        let formats: [(Vec<u8>, Recode); 4] = [
            (stream.record().to_bytes(), |b| {
                Ok(StreamRecord::from_bytes(id(0), b)?.to_bytes())
            }),
            (link.record().to_bytes(), |b| {
                Ok(LinkRecord::from_bytes(id(0), b)?.to_bytes())
            }),
            (stream.claims().to_bytes(), |b| {
                Ok(StreamClaims::from_bytes(b)?.to_bytes())
            }),
            (link.claims().to_bytes(), |b| {
                Ok(LinkClaims::from_bytes(b)?.to_bytes())
            }),
        ];
        for (bytes, recode) in &formats {
            assert!((0..bytes.len()).all(|len| recode(&bytes[..len]).is_err()));
            for index in 0..bytes.len() {
                let mut bytes = bytes.clone();
                bytes[index] ^= 0x20;
                assert!(
                    recode(&bytes).ok().is_none_or(|again| again == bytes),
                    "{index}"
                );
            }
            proptest!(seeded(500), |(damage in damage())| {
                let bytes = damaged(bytes, &damage);
                prop_assert!(recode(&bytes).ok().is_none_or(|again| again == bytes));
            });
        }
    });
}

#[test]
fn damaged_messages_are_refused() {
    in_both_suites(|world| {
        let mut circuit = world.circuit(&PATH);
        world.stream(&mut circuit);
        let (create, trailer) = (&circuit.seen[EXIT][0], &circuit.seen[EXIT][2]);
        let (extend, peer) = (&circuit.seen[MIDDLE][2], Peer::Relay(id(MIDDLE)));
        proptest!(seeded(150), |(damage in damage())| {
            let changed = damaged(create, &damage);
            prop_assert_eq!(world.accept(EXIT, peer, &changed, T0).is_ok(), changed == *create);
            let changed = damaged(trailer, &damage);
            let opened = circuit.hops[EXIT].check_stream(request(), &changed, at(T0));
            prop_assert!(opened.is_err());
            let changed = damaged(extend, &damage);
            if let Ok(checked) = circuit.hops[MIDDLE].check_extend(id(EXIT), &changed, at(T0)) {
                prop_assert_eq!(&checked.record, &circuit.logs[MIDDLE].1);
            }
        });
    });
}

#[test]
fn damaged_text_is_refused_or_survives_being_written_again() {
    let world = World::new(Suite::Ed25519);
    let (network, node) = (&world.network, &world.nodes[0]);
    let list = ".edu:80-90 [2001:db8::]/32:1,2 10.0.0.0/8 bücher.example *:22";
    let lines = DescriptorLines::new(
        network,
        vec![node.secret.public()],
        node.claim.public(),
        list.parse().unwrap(),
    );
    let descriptor =
        |lines: &DescriptorLines| format!("router r\n{}router-signature\n", lines.encode());
    let (file, text) = (network.to_toml(), descriptor(&lines.unwrap()));
    proptest!(seeded(1000), |(damage in damage())| {
        if let Ok(read) = Network::from_bytes(&damaged(file.as_bytes(), &damage)) {
            prop_assert_eq!(Network::parse(&read.to_toml()), Ok(read));
        }
        let lossy = |text: &str| String::from_utf8_lossy(&damaged(text.as_bytes(), &damage)).into_owned();
        if let Ok(read) = lossy(list).parse::<Whitelist>() {
            prop_assert_eq!(read.to_string().parse(), Ok(read));
        }
        if let Ok(Some(read)) = DescriptorLines::parse(network, &lossy(&text)) {
            prop_assert_eq!(DescriptorLines::parse(network, &descriptor(&read)), Ok(Some(read)));
        }
    });
}
