//! Notices a wrong clock: events that fit only after the same shift in time.

use std::collections::HashSet;

use super::chance::{HOUR, Slid, shifts};
use super::extract::Extract;
use super::intervals::During;
use super::records::Records;
use super::wanted::{Wanted, batches, sample};
use crate::TraceError;

/// What other times say of a complaint that does not wholly fit its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shift {
    /// None fits it much better.
    None,
    /// Just one does, so many seconds later.
    By(i64),
    /// Several do equally, as on any busy exit.
    Several,
}

/// One complaint has one wrong clock, so a few of its events are tried with each.
pub(super) fn likeliest(
    records: &Records<'_>,
    wanted: &[Wanted<'_>],
    fits: impl Fn(&Wanted<'_>) -> bool,
) -> Result<Shift, TraceError> {
    let tried = sample(wanted.iter().filter(|it| it.is_ours()).collect());
    let missed = tried.iter().filter(|it| !fits(it)).count();
    if missed == 0 {
        return Ok(Shift::None);
    }
    let mut counts = Vec::new();
    for shift in shifts() {
        counts.push((shift, fitting(records, &tried, shift)?.len()));
    }
    let most = counts.iter().map(|it| it.1).max().unwrap_or(0);
    let mut best = counts.iter().filter(|it| it.1 == most).map(|it| it.0);
    Ok(
        match best.next().filter(|_| (tried.len() - most) * 2 <= missed) {
            None => Shift::None,
            // A stream that lasts some minutes fits after several shifts, of which the least is first.
            Some(first) if best.all(|it| it.abs() < HOUR && it.signum() == first.signum()) => {
                Shift::By(first)
            }
            Some(_) => Shift::Several,
        },
    )
}

/// The places in the complaint of those of `events` that some stream fits after `shift`.
pub(super) fn fitting(
    records: &Records<'_>,
    events: &[&Wanted<'_>],
    shift: i64,
) -> Result<HashSet<usize>, TraceError> {
    let fits = |extract: &Extract, wanted: &Wanted<'_>| {
        let open = extract
            .agreeing(wanted.facts)
            .open
            .any(wanted.during.shifted(shift));
        open.map(|_| wanted.index)
    };
    let events = events
        .iter()
        .copied()
        .filter(|it| Slid::can_try(records, it.during, shift));
    let (with_ports, others): (Vec<_>, Vec<_>) = events.partition(|it| it.source_port().is_some());
    let mut fitting = HashSet::new();
    for wanted in with_ports {
        fitting.extend(fits(
            &look_up(records, wanted, wanted.during.shifted(shift))?,
            wanted,
        ));
    }
    for batch in batches(others) {
        let extract = records.to(batch.place, batch.during.shifted(shift))?;
        fitting.extend(batch.events.iter().filter_map(|it| fits(&extract, it)));
    }
    Ok(fitting)
}

/// The streams of `during` that may fit `wanted`, by the index that reads the fewest.
pub(super) fn look_up(
    records: &Records<'_>,
    wanted: &Wanted<'_>,
    during: During,
) -> Result<Extract, TraceError> {
    match wanted.source_port() {
        Some(port) => records.with_source_port(port, during, |it| it.went_to(&wanted.place)),
        None => records.to(&wanted.place, during),
    }
}
