//! What keeps one circuit from filling the disk.

use std::sync::atomic::{AtomicU64, Ordering};

use super::refusal::{RateLimit, Reason};

/// What keeps one circuit from filling the disk.
#[derive(Debug)]
pub(super) struct Quota {
    rate: RateLimit,
    used: AtomicU64,
}

impl Quota {
    const PER_SECOND: u64 = 100;
    const BURST: u64 = 500;
    const TOTAL: u64 = 100_000;

    pub(super) fn new() -> Self {
        Self {
            rate: RateLimit::new(Self::PER_SECOND, Self::BURST),
            used: AtomicU64::new(0),
        }
    }

    pub(super) fn take(&self) -> Result<(), Reason> {
        if !self.rate.admit() {
            Err(Reason::TooFast(Self::PER_SECOND))
        } else if self.used.fetch_add(1, Ordering::Relaxed) >= Self::TOTAL {
            Err(Reason::TooMany)
        } else {
            Ok(())
        }
    }
}

#[cfg(test)]
mod test {
    use super::*;

    #[test]
    fn a_circuit_stops_at_its_total() {
        let quota = Quota::new();
        quota.used.store(Quota::TOTAL - 1, Ordering::Relaxed);
        assert!(quota.take().is_ok());
        assert!(matches!(quota.take(), Err(Reason::TooMany)));
    }
}
