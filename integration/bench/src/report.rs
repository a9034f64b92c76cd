//! What was measured, and whether it meets its target.

mod chart;
mod samples;
mod table;

use std::num::NonZero;

use serde::Serialize;

pub(crate) use self::samples::{Samples, Unit};

/// The results of one run. It serialises as the output of `backref bench --json`.
#[derive(Debug, Serialize)]
pub struct Report {
    version: u32,
    quick: bool,
    cores: usize,
    comparisons: Vec<Comparison>,
    figures: Vec<Figure>,
}

/// A bound on a ratio or a figure.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Target {
    AtMost(f64),
    AtLeast(f64),
}

impl Target {
    fn is_met_by(self, value: f64) -> bool {
        match self {
            Self::AtMost(bound) => value <= bound,
            Self::AtLeast(bound) => value >= bound,
        }
    }
}

/// Two sides that were measured by turns.
#[derive(Debug, Serialize)]
struct Comparison {
    work: String,
    against: &'static str,
    ours: Samples,
    baseline: Samples,
    /// Of the medians.
    ratio: f64,
    target: Target,
    met: bool,
}

/// A number that stands alone.
#[derive(Debug, Serialize)]
pub(crate) struct Figure {
    name: String,
    #[serde(flatten)]
    samples: Samples,
    /// What the BackRef paper reports.
    pub(crate) paper: Option<&'static str>,
    target: Option<Target>,
    met: Option<bool>,
}

impl Figure {
    pub(crate) fn hold_to(&mut self, target: Target) {
        self.met = Some(target.is_met_by(self.samples.median));
        self.target = Some(target);
    }
}

impl Report {
    pub(crate) fn new(quick: bool) -> Self {
        Self {
            version: 1,
            quick,
            cores: std::thread::available_parallelism().map_or(1, NonZero::get),
            comparisons: Vec::new(),
            figures: Vec::new(),
        }
    }

    pub(crate) fn cores(&self) -> usize {
        self.cores
    }

    pub(crate) fn compare(
        &mut self,
        work: impl Into<String>,
        ours: Samples,
        (against, baseline): (&'static str, Samples),
        target: Target,
    ) {
        let ratio = ours.median / baseline.median;
        self.comparisons.push(Comparison {
            work: work.into(),
            against,
            ours,
            baseline,
            ratio,
            target,
            met: target.is_met_by(ratio),
        });
    }

    pub(crate) fn figure(&mut self, name: impl Into<String>, samples: Samples) -> &mut Figure {
        self.figures.push_mut(Figure {
            name: name.into(),
            samples,
            paper: None,
            target: None,
            met: None,
        })
    }

    /// Whether no target was missed.
    pub fn all_met(&self) -> bool {
        self.comparisons.iter().all(|comparison| comparison.met)
            && self.figures.iter().all(|figure| figure.met != Some(false))
    }
}

#[cfg(test)]
mod test {
    use super::*;

    fn report(ours: f64, target: Target) -> Report {
        let mut report = Report::new(false);
        let [ours, plain] = [ours, 2.0].map(|value| Samples::one(Unit::MILLISECONDS, value));
        report.compare("A <b> & c", ours, ("plain", plain), target);
        report
    }

    #[test]
    fn a_miss_shows_in_every_form() {
        for (ours, target, met) in [
            (2.5, Target::AtMost(1.25), true),
            (2.51, Target::AtMost(1.25), false),
            (2.0, Target::AtLeast(1.0), true),
            (1.99, Target::AtLeast(1.0), false),
            (f64::NAN, Target::AtMost(1.25), false),
        ] {
            let report = report(ours, target);
            let json = serde_json::to_value(&report).unwrap();
            assert_eq!(report.all_met(), met);
            assert_eq!(json["comparisons"][0]["met"], met);
            assert_eq!(report.table().contains("missed"), !met);
            assert_eq!(report.chart().contains(": missed"), !met);
        }
    }

    #[test]
    fn a_figure_counts_only_against_a_target() {
        let mut report = Report::new(false);
        let samples = Samples::one(Unit::SECONDS, 21.0);
        report.figure("free", samples);
        assert!(report.all_met());
        report.figure("held", samples).hold_to(Target::AtMost(20.0));
        assert!(!report.all_met());
    }

    #[test]
    fn the_chart_keeps_names_as_text() {
        let chart = report(1.0, Target::AtMost(1.0)).chart();
        assert!(chart.contains("A &lt;b> &amp; c"), "{chart}");
    }
}
