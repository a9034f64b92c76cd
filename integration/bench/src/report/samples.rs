//! Summaries of measurements.

use serde::Serialize;

/// What samples are counted in.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Unit {
    #[serde(rename = "unit")]
    pub(super) name: &'static str,
    #[serde(skip)]
    more_is_better: bool,
}

impl Unit {
    pub(crate) const MILLISECONDS: Self = Self::cost("ms");
    pub(crate) const SECONDS: Self = Self::cost("s");
    pub(crate) const CPU_PER_MEGABYTE: Self = Self::cost("ms/MB");
    pub(crate) const PER_SECOND: Self = Self::gain("/s");

    pub(crate) const fn cost(name: &'static str) -> Self {
        Self {
            name,
            more_is_better: false,
        }
    }

    pub(crate) const fn gain(name: &'static str) -> Self {
        Self {
            name,
            more_is_better: true,
        }
    }
}

/// A summary of some measurements.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Samples {
    #[serde(flatten)]
    pub(super) unit: Unit,
    pub(super) count: usize,
    pub(crate) median: f64,
    /// The value that 99 in 100 are no worse than.
    pub(super) p99: f64,
    /// The distance between the quartiles, as a share of the median.
    pub(super) spread: f64,
}

impl Samples {
    pub(crate) fn of(unit: Unit, values: impl IntoIterator<Item = f64>) -> Self {
        let mut values = Vec::from_iter(values);
        values.sort_by(f64::total_cmp);
        if unit.more_is_better {
            values.reverse();
        }
        // By nearest rank, so that each is a value that was measured.
        let percentile = |percent: usize| {
            let rank = (percent * values.len()).div_ceil(100);
            values.get(rank.saturating_sub(1)).map_or(f64::NAN, |v| *v)
        };
        let (median, middle_half) = (percentile(50), (percentile(75) - percentile(25)).abs());
        Self {
            unit,
            count: values.len(),
            median,
            p99: percentile(99),
            spread: middle_half / median.max(f64::MIN_POSITIVE),
        }
    }

    pub(crate) fn one(unit: Unit, value: f64) -> Self {
        Self::of(unit, [value])
    }
}

#[cfg(test)]
mod test {
    use super::*;

    #[test]
    fn the_tail_is_on_the_worse_side() {
        let values = || (1..=200).rev().map(f64::from);
        let (time, rate) = (Unit::SECONDS, Unit::PER_SECOND);
        let (time, rate) = (Samples::of(time, values()), Samples::of(rate, values()));
        assert_eq!((time.median, time.p99, time.spread), (100.0, 198.0, 1.0));
        assert_eq!((rate.median, rate.p99), (101.0, 3.0));
    }
}
