//! Signed times, and the rules that relays and verifiers both hold them to.

use std::fmt;
use std::str::FromStr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::codec::serde_as_text;
use crate::{DecodeError, MAX_HOPS};

/// Whole seconds since the Unix epoch, as the protocol signs them. Written as RFC 3339 in UTC.
///
/// Conversions saturate at the years 1970 and 2106.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(u32);

impl Timestamp {
    /// The time `seconds` after the Unix epoch.
    pub const fn from_unix(seconds: u32) -> Self {
        Self(seconds)
    }

    /// Seconds since the Unix epoch.
    pub const fn unix(self) -> u32 {
        self.0
    }

    pub(crate) fn to_bytes(self) -> [u8; 4] {
        self.0.to_be_bytes()
    }

    pub(crate) fn plus(self, span: Duration) -> Self {
        Self(self.0.saturating_add(whole_seconds(span)))
    }

    /// Seconds from `earlier` to this time.
    pub fn since(self, earlier: Self) -> i64 {
        i64::from(self.0) - i64::from(earlier.0)
    }
}

pub(crate) fn whole_seconds(span: Duration) -> u32 {
    span.as_secs().try_into().unwrap_or(u32::MAX)
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        Self(0).plus(time.duration_since(UNIX_EPOCH).unwrap_or_default())
    }
}

impl From<Timestamp> for SystemTime {
    fn from(time: Timestamp) -> Self {
        UNIX_EPOCH + Duration::from_secs(time.0.into())
    }
}

impl From<jiff::Timestamp> for Timestamp {
    fn from(time: jiff::Timestamp) -> Self {
        Self(time.as_second().max(0).try_into().unwrap_or(u32::MAX))
    }
}

impl From<Timestamp> for jiff::Timestamp {
    fn from(time: Timestamp) -> Self {
        Self::UNIX_EPOCH + jiff::SignedDuration::from_secs(time.0.into())
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        jiff::Timestamp::from(*self).fmt(f)
    }
}

impl FromStr for Timestamp {
    type Err = DecodeError;

    fn from_str(text: &str) -> Result<Self, DecodeError> {
        text.parse::<jiff::Timestamp>()
            .ok()
            // Rounding would let a bundle show a time that nobody signed.
            .filter(|time| time.subsec_nanosecond() == 0)
            .and_then(|time| time.as_second().try_into().ok())
            .map(Self)
            .ok_or(DecodeError::Invalid(
                "time: expected whole seconds in RFC 3339, such as 2030-01-31T12:00:00Z",
            ))
    }
}

serde_as_text!(Timestamp);

/// Seconds for which a new hop may be extended.
///
/// Were it the greatest circuit age, a client could wait that long at every hop, and the entry's
/// record would expire days before the exit's.
const EXTEND_WINDOW: u32 = 300;

/// A network's limits on time, in seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TimeRules {
    pub(crate) tolerance: u32,
    pub(crate) max_circuit_age: u32,
}

impl TimeRules {
    /// T1: two readings of the time agree. The error is `time` less `reference`.
    pub(crate) fn agree(self, time: Timestamp, reference: Timestamp) -> Result<(), i64> {
        match time.since(reference) {
            apart if apart.abs() <= self.tolerance.into() => Ok(()),
            apart => Err(apart),
        }
    }

    /// The greatest age at which a hop may be extended.
    pub(crate) fn max_extend_age(self) -> u32 {
        EXTEND_WINDOW.min(self.max_circuit_age)
    }

    /// T2: a request falls within `max_age` of its hop's endorsement.
    ///
    /// Each of the two times may be a tolerance away from the hop's own clock.
    pub(crate) fn in_lifetime(self, request: Timestamp, endorsed: Timestamp, max_age: u32) -> bool {
        let slack = 2 * i64::from(self.tolerance);
        (-slack..=i64::from(max_age) + slack).contains(&request.since(endorsed))
    }

    /// How long after a link signature a stream can be signed on the same valid chain.
    pub(crate) fn max_chain_span(self) -> Duration {
        let per_hop = u64::from(self.max_extend_age()) + 3 * u64::from(self.tolerance);
        Duration::from_secs(u64::from(self.max_circuit_age) + MAX_HOPS as u64 * per_hop)
    }
}
