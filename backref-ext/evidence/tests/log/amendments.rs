//! No network file changes when a record expires.

use backref_evidence::{ClockTrust, Error, RelayDir};
use backref_proto::Network;

use crate::kit::{HOUR, Relay, files_under, seconds};
use crate::records::{DAY, T0, at};

pub(crate) fn amended(network: &Network, from: u32, days: u32) -> Network {
    let next = (network.clone()).amended(at(from), network.authorities().to_vec());
    next.unwrap().with_retention(seconds(days * DAY)).unwrap()
}

/// The first midnight, in days, at which the stream record `n`, made at `time`, does not open.
fn lasts(relay: &Relay, n: u64, time: u32) -> u32 {
    let is_gone = |day: &u32| {
        relay.clock.set(at(T0 + day * DAY).into());
        !relay.holds(n, time).0
    };
    (1..100).find(is_gone).unwrap()
}

#[test]
fn a_record_keeps_its_expiry_under_a_backdated_amendment() {
    for (days, restarts) in [(2, false), (2, true), (50, false), (50, true)] {
        let mut relay = Relay::new();
        relay.add([1]);
        relay.profile.network = amended(&relay.profile.network, T0 - DAY, days);
        match restarts {
            true => relay.start(),
            false => (relay.log().amend_network(relay.profile.network.clone())).unwrap(),
        }
        relay.add([2]);
        relay.stop();
        assert_eq!([1, 2].map(|n| lasts(&relay, n, T0)), [31, days + 1]);
        let pruned = relay.prune(T0 + 31 * DAY - 1, ClockTrust::Trust);
        assert_eq!(pruned.stream_records, u64::from(days == 2));
    }
}

#[test]
fn records_on_each_side_of_a_periods_start_go_by_their_own_period() {
    let mut relay = Relay::unstarted(T0);
    relay.profile.network = amended(&relay.profile.network, T0 + HOUR, 50);
    relay.start();
    relay.add([1]);
    relay.run_until(T0 + HOUR);
    relay.add([2]);
    relay.stop();
    assert_eq!(
        (lasts(&relay, 1, T0), lasts(&relay, 2, T0 + HOUR)),
        (31, 51)
    );
    // The first circuit may carry a stream in the second period.
    assert_eq!(relay.holds(1, T0), (false, true));
}

#[test]
fn a_file_that_drops_or_changes_a_period_is_refused_and_changes_nothing() {
    let mut relay = Relay::new();
    let first = relay.profile.network.clone();
    let (second, rival) = (amended(&first, T0, 365), amended(&first, T0, 2));
    relay.log().amend_network(second.clone()).unwrap();
    assert!(relay.log().amend_network(first.clone()).is_err());
    relay.add([1]);
    relay.stop();
    let state_dir = relay.scratch.path().join("relay");
    let before = files_under(&state_dir);
    for stale in [first, rival] {
        let checked = RelayDir::check_start(&state_dir, &stale);
        relay.profile.network = stale;
        for refusal in [checked.err(), relay.try_start().err()] {
            assert!(matches!(refusal, Some(Error::StaleNetwork(_))));
        }
    }
    RelayDir::check_start(&state_dir, &amended(&second, T0 + DAY, 2)).unwrap();
    RelayDir::check_start(&state_dir.join("new"), &second).unwrap();
    assert!(files_under(&state_dir) == before && !state_dir.join("new").exists());
}
