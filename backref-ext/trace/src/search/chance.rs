//! How often an event's facts would fit someone if its time were wrong.
//!
//! The exit draws a stream's source port, and its address within a prefix, from `n` values. So of
//! `k` streams with the other facts, one has the event's source in at most `k` of `n` cases. The
//! user chooses the other facts, and only the log can say how common they are: the event is slid to
//! the times that a wrong clock would give.

use backref_proto::Certainty;

use super::facts::Place;
use super::intervals::During;
use super::records::Records;

const CERTAIN: f64 = 1.0 / 1000.0;
const LIKELY: f64 = 1.0 / 20.0;

pub(super) const MINUTE: i64 = 60;
pub(super) const HOUR: i64 = 3600;
/// How many minutes a clock that nobody sets is taken to drift.
const DRIFT: i64 = 15;
/// The farthest that a time zone is from UTC, in hours.
const ZONES: i64 = 14;

/// The most that a match can be which chance would explain so often.
pub(super) fn allows(chance: f64) -> Certainty {
    match chance {
        ..CERTAIN => Certainty::Certain,
        ..LIKELY => Certainty::Likely,
        _ => Certainty::Ambiguous,
    }
}

/// What a wrong clock may be off by, in seconds: minutes, the hours of a zone, or a day.
pub(super) fn shifts() -> impl Iterator<Item = i64> {
    let minutes = (1..=DRIFT).map(|it| it * MINUTE);
    let hours = (1..=ZONES).chain([24]).map(|it| it * HOUR);
    minutes.chain(hours).flat_map(|it| [-it, it])
}

/// What one look at the event's own time says of chance.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Odds {
    /// That some circuit of that time fits. It is a bound, whatever other times hold.
    pub(super) anyone: f64,
    /// That one does besides the circuit that was found.
    pub(super) others: f64,
}

impl Odds {
    /// Whether other times could show the match to be surer. A circuit's own streams may be left
    /// out only if they are known to have gone to the complainant, or nothing else is known at all.
    pub(super) fn need_sliding(self, place: &Place, sources: f64) -> bool {
        allows(self.others) > allows(self.anyone) && (*place != Place::Anywhere || sources <= 1.0)
    }

    pub(super) fn chance(self, slid: Option<Slid>) -> f64 {
        let by_others = slid.map_or(1.0, |it| it.mean().max(self.others));
        self.anyone.min(by_others).min(1.0)
    }
}

/// What other times have said so far. Minutes and hours are kept apart, since a rush of visitors
/// shows only in the first, and a daily habit only in the second.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Slid([(f64, u32); 2]);

impl Slid {
    /// Whether the log can say anything of `during` moved by `shift`, which is then another time.
    pub(super) fn can_try(records: &Records<'_>, during: During, shift: i64) -> bool {
        shift.abs() >= during.length() && records.cover(during.shifted(shift))
    }

    /// Notes the chance that another circuit fits after `shift`.
    pub(super) fn add(&mut self, shift: i64, chance: f64) {
        let (sum, tries) = &mut self.0[usize::from(shift.abs() >= HOUR)];
        (*sum, *tries) = (*sum + chance.min(1.0), *tries + 1);
    }

    fn mean(self) -> f64 {
        let means = self.0.map(|(sum, tries)| sum / f64::from(tries.max(1)));
        means[0].max(means[1])
    }
}
