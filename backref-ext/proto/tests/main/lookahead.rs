//! A signature that is verified early fares as it would have, and vouches for no other.

use backref_proto::*;

use crate::forge::{Hop, REQUEST, Signed};
use crate::world::*;

/// What the exit makes of `hop`, after it has looked ahead.
fn after(world: &World, hop: &Hop, look: impl FnOnce(Lookahead)) -> Result<SignedHop, Error> {
    let create = hop.create2();
    let parsed = Create2::parse(&world.network, id(EXIT), hop.peer(), &create, at(T0))?;
    look(parsed.hop.lookahead());
    (parsed.hop).check(&world.directory.endorsement_keys(id(MIDDLE), at(T0)))
}

/// A good request; its signature on another message; and its message with another signature.
fn one_good_and_two_bad(sign: impl Fn(u32) -> Signed) -> [(Signed, bool); 3] {
    let (mut moved, mut swapped) = (sign(T0), sign(T0));
    moved.time += 1;
    swapped.signature = sign(T0 + 1).signature;
    [(sign(T0), true), (moved, false), (swapped, false)]
}

#[test]
fn a_link_gets_its_own_verdict_whatever_was_foreseen() {
    in_both_suites(|world| {
        let (hop, next) = (world.hop_from(MIDDLE, EXIT), world.fresh_key());
        let onionskin = world.onionskin();
        let links = one_good_and_two_bad(|time| hop.link(&next, time));
        let links = links.map(|(link, holds)| (link.extend2(&onionskin), holds));
        for (foreseen, _) in &links {
            for (given, holds) in &links {
                let hop = after(world, &hop, |it| it.extend(foreseen)).unwrap();
                let error = hop.check_extend(id(OTHER), given, at(T0)).err();
                assert_eq!(error, (!holds).then_some(Error::BadLinkSignature));
            }
        }
    });
}

#[test]
fn a_stream_gets_its_own_verdict_whatever_was_foreseen_and_is_still_no_replay() {
    in_both_suites(|world| {
        let hop = world.hop_from(MIDDLE, EXIT);
        let streams = one_good_and_two_bad(|time| hop.request(REQUEST, time, [7; 8]));
        let [good, moved, swapped] = streams.map(|(stream, _)| stream.trailer());
        for foreseen in [&good, &moved, &swapped, &vec![]] {
            let hop = after(world, &hop, |it| it.stream(&request(), foreseen)).unwrap();
            let batch = [&moved, &good, &swapped, &good].map(|it| (&hop, request(), &it[..]));
            let checked = SignedHop::check_streams(batch, at(T0), &mut world.rng);
            let bad = || Some(Error::BadStreamSignature);
            assert_eq!(
                Vec::from_iter(checked.into_iter().map(Result::err)),
                [bad(), None, bad(), Some(Error::Replay)]
            );
        }
    });
}

#[test]
fn a_good_request_does_not_make_up_for_a_bad_endorsement() {
    in_both_suites(|world| {
        let hop = (world.hop_from(MIDDLE, EXIT)).endorsed(&world.fresh_key(), T0);
        let trailer = hop.stream(T0).trailer();
        let checked = after(world, &hop, |it| it.stream(&request(), &trailer));
        assert_eq!(checked.err(), Some(Error::BadEndorsement));
    });
}
