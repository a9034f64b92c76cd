//! How a log is kept.

use std::sync::Arc;
use std::time::Duration;

use crate::Clock;
use crate::clock::{SystemClock, whole};

/// How a log is kept. How long it is kept is the network's rule.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// How long one key is used: from a second to a year, and a day by default. A record
    /// outlives the retention period by up to this much.
    pub epoch: Duration,
    /// With less free space on its disk than this, the log takes nothing new. 256 MiB by default.
    pub min_free_bytes: u64,
    /// The system's clock by default.
    pub clock: Arc<dyn Clock>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            epoch: Duration::from_secs(86_400),
            min_free_bytes: 256 << 20,
            clock: Arc::new(SystemClock::new()),
        }
    }
}

impl Settings {
    /// The defaults, with another clock.
    pub fn with_clock(clock: impl Clock) -> Self {
        Self {
            clock: Arc::new(clock),
            ..Self::default()
        }
    }

    pub(super) fn epoch_length(&self) -> i64 {
        whole(self.epoch).clamp(1, 365 * 86_400)
    }
}
