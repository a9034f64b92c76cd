//! Stream requests that are checked together fare as they would alone.

use std::convert::Infallible;

use backref_proto::*;
use proptest::prelude::*;

use crate::dishonest::bls_sum;
use crate::forge::REQUEST;
use crate::world::*;

#[test]
fn errors_that_cancel_each_other_do_not_pass() {
    let mut world = World::new(Suite::Bls);
    let hops = [(); 2].map(|()| world.hop_from(MIDDLE, EXIT));
    let [mut first, mut second] = hops.each_ref().map(|hop| hop.stream(T0));
    let honest_sum = bls_sum(&first.signature, &second.signature);
    let mut error = world.fresh_key().sign(b"any point");
    first.signature = bls_sum(&first.signature, &error);
    error[0] ^= 0x20;
    second.signature = bls_sum(&second.signature, &error);
    assert_eq!(bls_sum(&first.signature, &second.signature), honest_sum);

    let hops = hops.map(|hop| world.offer(EXIT, &hop).unwrap());
    let trailers = [first.trailer(), second.trailer()];
    // Weights with little room would now and then be equal.
    for _ in 0..300 {
        let batch = (hops.iter().zip(&trailers)).map(|(hop, it)| (hop, request(), &it[..]));
        let checked = SignedHop::check_streams(batch, at(T0), &mut world.rng);
        assert_eq!(checked, [(); 2].map(|()| Err(Error::BadStreamSignature)));
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn each_request_gets_its_own_verdict(
        suite in prop::sample::select(&[Suite::Bls, Suite::Ed25519][..]),
        requests in prop::collection::vec((0..3usize, 0..6u8, 0..8u8), 0..16),
    ) {
        let mut world = World::new(suite);
        let hops = [(); 3].map(|()| world.hop_from(MIDDLE, EXIT));
        let accept = || hops.each_ref().map(|hop| world.offer(EXIT, hop).unwrap());
        let (together, alone) = (accept(), accept());
        let trailers = Vec::from_iter(requests.iter().map(|&(hop, nonce, fault)| {
            let signed = |hop: usize, time| hops[hop].request(REQUEST, time, [nonce; 8]);
            match fault {
                0 => signed((hop + 1) % 3, T0).trailer(),
                1 => signed(hop, T0 - TOLERANCE - 1).trailer(),
                2 => signed(hop, T0).trailer()[1..].to_vec(),
                _ => signed(hop, T0).trailer(),
            }
        }));

        let each = || requests.iter().zip(&trailers).map(|(&(hop, ..), it)| (hop, &it[..]));
        let expected = each().map(|(hop, it)| alone[hop].check_stream(request(), it, at(T0)));
        let batch = each().map(|(hop, it)| (&together[hop], request(), it));
        let checked = SignedHop::check_streams(batch, at(T0), &mut world.rng);
        prop_assert_eq!(checked, Vec::from_iter(expected));
    }
}

/// Gives only zeros, and counts how often it is asked.
#[derive(Default)]
struct Zeros(usize);

impl rand::TryRng for Zeros {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok(0)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(0)
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        self.0 += 1;
        bytes.fill(0);
        Ok(())
    }
}

impl rand::TryCryptoRng for Zeros {}

#[test]
fn a_good_batch_takes_one_pass_and_no_weight_is_zero() {
    let mut world = World::new(Suite::Bls);
    let hop = world.hop_from(MIDDLE, EXIT);
    let mut trailers = [0, 1, 2, 3].map(|nonce| hop.request(REQUEST, T0, [nonce; 8]).trailer());
    let check = |trailers: &[Vec<u8>]| {
        let (exit, mut rng) = (world.offer(EXIT, &hop).unwrap(), Zeros::default());
        let batch = trailers.iter().map(|it| (&exit, request(), &it[..]));
        let checked = SignedHop::check_streams(batch, at(T0), &mut rng);
        (Vec::from_iter(checked.iter().map(Result::is_ok)), rng.0)
    };
    assert_eq!(check(&trailers), (vec![true; 4], 4));
    *trailers[2].last_mut().unwrap() ^= 1;
    assert_eq!(check(&trailers).0, [true, true, false, true]);
}
