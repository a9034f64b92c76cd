//! With no filter above it, as a requester who wrote its own program would open a body.

use backref_evidence::LinkHandle;
use backref_proto::{RelayId, Ticket, Timestamp};
use commonware_cryptography::bls12381::primitives::group::Private;
use commonware_math::algebra::Random as _;
use rand::SeedableRng as _;
use rand::rngs::StdRng;

use super::*;
use crate::{Span, identity};

fn slot(start: u32) -> Span {
    Span {
        start: Timestamp::from_unix(start),
        end: Timestamp::from_unix(start + 600),
    }
}

fn open(parts: &[Sealed], secret: &Private, identity: &Labelled) -> Vec<Vec<u8>> {
    let key = ibe::extract(secret, identity);
    let mut opener = Opener::new(&key);
    let open = |it: &Sealed| opener.open(it.part, it.wraps, &it.bytes);
    let mut opened: Vec<_> = parts.iter().flat_map(open).collect();
    opened.sort_unstable();
    opened
}

#[test]
fn a_key_opens_the_records_of_its_identity_and_no_others() {
    let (relay, other_relay) = (RelayId::from([1; 32]), RelayId::from([2; 32]));
    let to = |host, port| identity::destination(relay, slot(0), host, port);
    let all = || identity::slot(relay, slot(0));
    let link = |byte| {
        let ticket = Ticket::from_bytes(&[byte; 64]).unwrap();
        identity::link(relay, &LinkHandle::of(relay, &ticket))
    };
    let [secret, next_period] = [(); 2].map(|()| Private::random(rand::rng()));
    let public = ibe::public(&secret);
    let mut sealer = Sealer::new(&public);
    sealer.add(
        vec![all(), to("a.example", 443), to("192.0.2.1", 443)],
        vec![1],
    );
    sealer.add(vec![link(4)], vec![4]);
    let first = sealer.seal();
    sealer.add(
        vec![all(), to("b.example", 443), to("192.0.2.1", 443)],
        vec![2],
    );
    sealer.add(vec![all(), to("a.example", 80)], vec![3]);
    sealer.add(vec![link(5)], vec![5]);
    let parts = [first, sealer.seal()];

    let open = |secret, identity| open(&parts, secret, &identity).concat();
    assert_eq!(open(&secret, to("a.example", 443)), [1]);
    assert_eq!(open(&secret, to("192.0.2.1", 443)), [1, 2]);
    assert_eq!(open(&secret, all()), [1, 2, 3]);
    assert_eq!(open(&secret, link(5)), [5]);
    for (secret, identity) in [
        (&next_period, to("a.example", 443)),
        (
            &secret,
            identity::destination(relay, slot(600), "a.example", 443),
        ),
        (
            &secret,
            identity::destination(other_relay, slot(0), "a.example", 443),
        ),
        (&secret, identity::slot(relay, slot(600))),
        (&secret, identity::slot(other_relay, slot(0))),
    ] {
        assert_eq!(open(secret, identity), [0_u8; 0]);
    }
}

#[test]
fn an_identity_is_wrapped_once_a_slot_and_no_two_segments_have_a_stretch_in_common() {
    let secret = Private::random(rand::rng());
    let public = ibe::public(&secret);
    let mut sealer = Sealer::new(&public);
    let parts = [(); 2].map(|()| {
        for byte in 0..20 {
            sealer.add(vec![Label::Destination.with(&[&[byte]])], vec![7; 100]);
        }
        sealer.seal()
    });
    assert_eq!(parts.each_ref().map(|it| it.wraps), [32, 16]);
    let identity = Label::Destination.with(&[&[3]]);
    assert_eq!(open(&parts, &secret, &identity), [[7; 100]; 2]);
    let mut stretches: Vec<_> = parts.iter().flat_map(|it| it.bytes.windows(8)).collect();
    stretches.sort_unstable();
    assert!(stretches.windows(2).all(|pair| pair[0] != pair[1]));
}

#[test]
fn records_come_back_as_they_were_packed_and_any_bytes_unpack_within_bounds() {
    let mut rng = StdRng::seed_from_u64(1);
    for _ in 0..500 {
        let count = rng.random_range(0..8);
        let mut record =
            || Vec::from_iter((0..rng.random_range(0..9)).map(|_| rng.random::<u8>() & 1));
        let mut records: Vec<_> = (0..count).map(|_| record()).collect();
        let unpacked: Vec<_> = unpack(&pack(records.clone())).collect();
        records.sort_unstable();
        assert_eq!(unpacked, records);
    }
    // Each record would be the one before it and one byte more.
    let growing = [0xff, 0xff, 0, 1, 7].repeat(2 * LONGEST_RECORD);
    assert_eq!(unpack(&growing).count(), LONGEST_RECORD);
}

#[test]
fn padding_adds_at_most_an_eighth_to_a_large_count() {
    let counts = [0, 16, 17, 256, 257, 1025, 1152, 1153];
    let expected = [16, 16, 32, 256, 288, 1152, 1152, 1280];
    assert_eq!(counts.map(|it| rounded(it, 16)), expected);
}
