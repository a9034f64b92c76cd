//! Takes a complaint's events as one visitor's, whose circuit must then fit them all.

use std::collections::{HashMap, HashSet};

use super::chance::{HOUR, Odds, Slid, shifts};
use super::facts::Circuit;
use super::intervals::During;
use super::records::Records;
use super::shift;
use super::wanted::{Batch, Wanted, batches, sample};
use crate::TraceError;

/// How far from its time a visit is looked for by its ports: a day, and a zone's worth more.
const REACH: i64 = 38 * HOUR;

pub(super) struct Visit {
    /// How many events it has.
    pub(super) events: u32,
    /// The circuits that fit them all.
    pub(super) circuits: HashSet<Circuit>,
    pub(super) chance: f64,
    /// The seconds after which another circuit fits them all by their source ports.
    pub(super) echoes: Vec<i64>,
}

impl Visit {
    /// The visit that those of `wanted` make up which are about this exit, if there are several.
    pub(super) fn find(
        records: &Records<'_>,
        wanted: &[Wanted<'_>],
    ) -> Result<Option<Self>, TraceError> {
        let events = Vec::from_iter(wanted.iter().filter(|it| it.is_ours()));
        if events.len() < 2 {
            return Ok(None);
        }
        let circuits = fitting_all(records, &events)?;
        // Lines with one source port are one connection, and say no more than one of them.
        let mut ports = HashSet::new();
        let with_ports = events
            .iter()
            .filter(|it| it.source_port().is_some_and(|port| ports.insert(port)));
        let with_ports = sample(with_ports.copied().collect());
        let mut telling = sample(
            events
                .iter()
                .copied()
                .filter(|it| it.source_port().is_none())
                .collect(),
        );
        telling.extend(&with_ports);
        Ok(Some(Self {
            events: events.len().try_into().unwrap_or(u32::MAX),
            chance: circuits
                .iter()
                .min()
                .map_or(Ok(1.0), |&own| chance(records, &telling, own))?,
            echoes: echoes(records, &with_ports, &circuits)?,
            circuits,
        }))
    }
}

fn fitting_all(
    records: &Records<'_>,
    events: &[&Wanted<'_>],
) -> Result<HashSet<Circuit>, TraceError> {
    let mut common: Option<HashSet<Circuit>> = None;
    for batch in batches(events.iter().copied()) {
        let extract = records.to(batch.place, batch.during)?;
        let distinct = HashSet::<_>::from_iter(batch.events.iter().map(|it| (it.facts, it.during)));
        for (facts, during) in distinct {
            let group = extract.agreeing(facts);
            let common = common.get_or_insert_with(|| group.circuits.keys().copied().collect());
            common.retain(|it| {
                group
                    .circuits
                    .get(it)
                    .is_some_and(|it| it.open.any(during).is_some())
            });
            common.shrink_to_fit();
        }
    }
    Ok(common.unwrap_or_default())
}

fn chance(records: &Records<'_>, events: &[&Wanted<'_>], own: Circuit) -> Result<f64, TraceError> {
    let all = batches(events.iter().copied());
    let odds = odds(records, &all, own, 0)?;
    let sources = |it: &Wanted<'_>| it.sources(it.source_port().is_some());
    if !events
        .iter()
        .any(|it| odds.need_sliding(&it.place, sources(it)))
    {
        return Ok(odds.chance(None));
    }
    let mut slid = Slid::default();
    for shift in shifts().filter(|&shift| {
        events
            .iter()
            .all(|it| Slid::can_try(records, it.during, shift))
    }) {
        slid.add(shift, self::odds(records, &all, own, shift)?.others);
    }
    Ok(odds.chance(Some(slid)))
}

/// Adds up, over the circuits that were there at each event's time, their chances to have drawn
/// every event's source too.
fn odds(
    records: &Records<'_>,
    all: &[Batch<'_>],
    own: Circuit,
    shift: i64,
) -> Result<Odds, TraceError> {
    // Ports multiply. Addresses do not: a circuit may keep one, and a small prefix comes round in order.
    let mut circuits: Option<HashMap<Circuit, [f64; 2]>> = None;
    for batch in all {
        let extract = records.to(batch.place, batch.during.shifted(shift))?;
        for wanted in &batch.events {
            let (crowd, by_port) = (
                extract.agreeing(wanted.common_facts()),
                wanted.source_port().is_some(),
            );
            let everyone = || crowd.circuits.keys().map(|&it| (it, [1.0; 2])).collect();
            circuits
                .get_or_insert_with(everyone)
                .retain(|circuit, [all_ports, rarest]| {
                    let share = crowd.circuits.get(circuit);
                    let streams =
                        share.map_or(0, |it| it.open.count(wanted.during.shifted(shift))) as f64;
                    *all_ports *=
                        (streams * wanted.sources(false) / wanted.sources(by_port)).min(1.0);
                    *rarest = rarest.min(streams / wanted.sources(by_port));
                    streams > 0.0
                });
        }
    }
    let mut odds = Odds::default();
    for (circuit, [all_ports, rarest]) in circuits.unwrap_or_default() {
        odds.anyone += all_ports.min(rarest);
        odds.others += if circuit == own {
            0.0
        } else {
            all_ports.min(rarest)
        };
    }
    Ok(odds)
}

/// Ports come round in order, so a visit's may all fit a stranger's later one. The true visit is
/// then in the log too, at its own time, and this finds it.
fn echoes(
    records: &Records<'_>,
    events: &[&Wanted<'_>],
    found: &HashSet<Circuit>,
) -> Result<Vec<i64>, TraceError> {
    if events.len() < 2 {
        return Ok(Vec::new());
    }
    // For each circuit, the shifts after which it fits every event so far.
    let mut fitting: Option<Vec<(Circuit, During)>> = None;
    for wanted in events {
        let extract = shift::look_up(records, wanted, wanted.during.widened(REACH))?;
        let mut shifts = HashMap::<_, Vec<_>>::new();
        for stream in extract
            .streams
            .iter()
            .filter(|it| wanted.facts.agree_with(it) && !found.contains(&it.circuit))
        {
            let (from, to) = (
                stream.open.from - wanted.during.to,
                stream.open.to - wanted.during.from,
            );
            shifts
                .entry(stream.circuit)
                .or_default()
                .push(During { from, to });
        }
        let own = |circuit| {
            shifts
                .get(&circuit)
                .into_iter()
                .flatten()
                .map(move |&it| (circuit, it))
        };
        fitting = Some(match fitting {
            None => shifts.keys().copied().flat_map(own).collect(),
            Some(so_far) => Vec::from_iter(so_far.into_iter().flat_map(|(circuit, one)| {
                own(circuit)
                    .filter(move |it| it.1.meets(one))
                    .map(move |(_, other)| {
                        (
                            circuit,
                            During {
                                from: one.from.max(other.from),
                                to: one.to.min(other.to),
                            },
                        )
                    })
            })),
        });
    }
    Ok(Vec::from_iter(
        fitting
            .unwrap_or_default()
            .iter()
            .map(|(_, it)| it.from.midpoint(it.to)),
    ))
}
