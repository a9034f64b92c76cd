//! Stretches of time.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use backref_proto::{Network, Period, Timestamp};
use serde::{Deserialize, Serialize};

/// The time from `start` up to, and not including, `end`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Span {
    /// Its first second.
    pub start: Timestamp,
    /// The first second after it.
    pub end: Timestamp,
}

impl Span {
    /// The second `at`, and `window` on either side of it.
    pub fn around(at: Timestamp, window: Duration) -> Self {
        Self {
            start: before(at, window),
            end: after(after(at, window), SECOND),
        }
    }

    pub(crate) fn contains(self, time: Timestamp) -> bool {
        (self.start..self.end).contains(&time)
    }

    pub(crate) fn overlaps(self, other: Self) -> bool {
        self.start.max(other.start) < self.end.min(other.end)
    }

    pub(crate) fn inclusive(self) -> RangeInclusive<Timestamp> {
        self.start..=before(self.end, SECOND)
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} to {}", self.start, self.end)
    }
}

pub(crate) const SECOND: Duration = Duration::from_secs(1);

pub(crate) const ALL_TIME: RangeInclusive<Timestamp> =
    Timestamp::from_unix(0)..=Timestamp::from_unix(u32::MAX);

pub(crate) fn seconds(span: Duration) -> u32 {
    span.as_secs().try_into().unwrap_or(u32::MAX)
}

pub(crate) fn after(time: Timestamp, span: Duration) -> Timestamp {
    Timestamp::from_unix(time.unix().saturating_add(seconds(span)))
}

pub(crate) fn before(time: Timestamp, span: Duration) -> Timestamp {
    Timestamp::from_unix(time.unix().saturating_sub(seconds(span)))
}

/// When the last of the stream records of `during` expires.
pub(crate) fn streams_kept_until(network: &Network, during: Span) -> Timestamp {
    kept_until(network, during, |time| network.period_at(time).retention())
}

/// The same for link records, which outlast them.
pub(crate) fn links_kept_until(network: &Network, during: Span) -> Timestamp {
    kept_until(network, during, |time| network.link_retention_at(time))
}

fn kept_until(network: &Network, during: Span, kept: impl Fn(Timestamp) -> Duration) -> Timestamp {
    let until = |end| after(end, kept(before(end, SECOND)));
    let ends = network.periods().filter_map(Period::start);
    let within = ends.filter(|&end| during.start < end && end < during.end);
    within.map(until).fold(until(during.end), Timestamp::max)
}
