//! Remembers one hop's stream requests in bounded memory.

use std::collections::BTreeSet;

use crate::Timestamp;
use crate::binding::Nonce;

/// Requests remembered at most, which take under 100 KiB.
const CAPACITY: usize = 4096;

/// The stream requests that a hop has accepted.
///
/// Whatever is forgotten raises a floor below which everything counts as seen. So neither a flood
/// nor a clock that steps back can make a request acceptable twice.
#[derive(Debug, Default)]
pub(crate) struct ReplayGuard {
    seen: BTreeSet<(Timestamp, Nonce)>,
    floor: Option<(Timestamp, Nonce)>,
}

impl ReplayGuard {
    /// Whether the request is new. Requests signed before `stale_before` are forgotten.
    #[must_use]
    pub(crate) fn admit(&mut self, time: Timestamp, nonce: Nonce, stale_before: Timestamp) -> bool {
        if Some((time, nonce)) <= self.floor || !self.seen.insert((time, nonce)) {
            return false;
        }
        while self.seen.len() > CAPACITY
            || self.seen.first().is_some_and(|old| old.0 < stale_before)
        {
            self.floor = self.seen.pop_first();
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admit(guard: &mut ReplayGuard, time: u32, nonce: usize, stale_before: u32) -> bool {
        let nonce = Nonce((nonce as u64).to_be_bytes());
        let at = Timestamp::from_unix;
        guard.admit(at(time), nonce, at(stale_before))
    }

    #[test]
    fn a_flood_is_bounded_and_none_of_it_can_be_replayed() {
        let mut guard = ReplayGuard::default();
        assert!((0..3 * CAPACITY).all(|n| admit(&mut guard, 100, n, 0)));
        assert_eq!(guard.seen.len(), CAPACITY);
        assert!((0..3 * CAPACITY).all(|n| !admit(&mut guard, 100, n, 0)));
        assert!(admit(&mut guard, 101, 0, 0));
    }

    #[test]
    fn stale_requests_are_forgotten_but_stay_refused_when_the_clock_steps_back() {
        let mut guard = ReplayGuard::default();
        assert!(admit(&mut guard, 100, 7, 0));
        assert!(admit(&mut guard, 500, 7, 500));
        assert_eq!(guard.seen.len(), 1);
        assert!(!admit(&mut guard, 100, 7, 0));
    }

    #[test]
    fn requests_may_come_out_of_order() {
        let mut guard = ReplayGuard::default();
        assert!(admit(&mut guard, 100, 9, 100));
        assert!(admit(&mut guard, 100, 3, 100));
    }
}
