//! Stretches of time, kept so that those which meet another are counted without being visited.

use std::ops::RangeInclusive;

use backref_proto::Timestamp;

/// Seconds since the Unix epoch, from the first to the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct During {
    pub(super) from: i64,
    pub(super) to: i64,
}

impl During {
    pub(super) fn shifted(self, by: i64) -> Self {
        Self {
            from: self.from + by,
            to: self.to + by,
        }
    }

    pub(super) fn widened(self, by: i64) -> Self {
        Self {
            from: self.from - by,
            to: self.to + by,
        }
    }

    pub(super) fn length(self) -> i64 {
        self.to - self.from
    }

    pub(super) fn meets(self, other: Self) -> bool {
        self.from <= other.to && other.from <= self.to
    }

    /// The least that holds both.
    pub(super) fn with(self, other: Self) -> Self {
        Self {
            from: self.from.min(other.from),
            to: self.to.max(other.to),
        }
    }
}

impl From<RangeInclusive<Timestamp>> for During {
    fn from(times: RangeInclusive<Timestamp>) -> Self {
        Self {
            from: times.start().unix().into(),
            to: times.end().unix().into(),
        }
    }
}

impl From<During> for RangeInclusive<Timestamp> {
    fn from(during: During) -> Self {
        let time = |it: i64| Timestamp::from_unix(it.max(0).try_into().unwrap_or(u32::MAX));
        time(during.from)..=time(during.to)
    }
}

/// Stretches of time, each with a number that names it.
#[derive(Debug, Default)]
pub(super) struct Intervals {
    /// Each start in order, with the latest end of those up to it, and whose that is.
    starts: Vec<(i64, (i64, usize))>,
    ends: Vec<i64>,
}

impl FromIterator<(During, usize)> for Intervals {
    fn from_iter<I: IntoIterator<Item = (During, usize)>>(all: I) -> Self {
        let mut all = Vec::from_iter(all);
        all.sort_unstable();
        let mut latest = (i64::MIN, 0);
        let starts = Vec::from_iter(all.iter().map(|&(during, name)| {
            if during.to > latest.0 {
                latest = (during.to, name);
            }
            (during.from, latest)
        }));
        let mut ends = Vec::from_iter(all.iter().map(|(during, _)| during.to));
        ends.sort_unstable();
        Self { starts, ends }
    }
}

impl Intervals {
    fn begun_by(&self, time: i64) -> &[(i64, (i64, usize))] {
        &self.starts[..self.starts.partition_point(|it| it.0 <= time)]
    }

    /// How many meet `during`.
    pub(super) fn count(&self, during: During) -> usize {
        self.begun_by(during.to).len() - self.ends.partition_point(|&end| end < during.from)
    }

    /// The name of one that meets `during`.
    pub(super) fn any(&self, during: During) -> Option<usize> {
        let &(_, (end, name)) = self.begun_by(during.to).last()?;
        (end >= during.from).then_some(name)
    }
}

/// Joins the stretches that are at most `gap` apart, so that none of that length meets two.
pub(super) fn joined(all: impl IntoIterator<Item = During>, gap: i64) -> Vec<During> {
    let mut all = Vec::from_iter(all);
    all.sort_unstable();
    all.dedup_by(|next, last| {
        let is_near = next.from - last.to <= gap;
        if is_near {
            *last = last.with(*next);
        }
        is_near
    });
    all
}
