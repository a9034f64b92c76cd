//! What the readers find in a complaint, before its times are fixed.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hasher};
use std::net::IpAddr;
use std::sync::Arc;

use jiff::civil::Date;

use super::address::Endpoint;
use super::clock::Clock;
use super::distinct::Distinct;
use super::error::quote;
use super::stamp::Stamp;
use super::zone::Statement;
use super::{Complaint, Error, Format, MAX_REPORTED, Options, Warning};

/// How many warnings are spelled out. The rest are counted.
const MAX_WARNINGS: usize = 50;
/// How many different zone statements are kept for a text. Two that disagree are enough to refuse.
const MAX_STATEMENTS: usize = 8;

/// The two ends of a connection, as far as they were logged. Port 0 means none.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Ends {
    pub(super) source_ip: Option<IpAddr>,
    pub(super) source_port: Option<u16>,
    pub(super) destination_ip: Option<IpAddr>,
    pub(super) destination_port: Option<u16>,
    pub(super) destination_host: Option<Arc<str>>,
}

impl Ends {
    pub(super) fn from_source((ip, port): Endpoint) -> Self {
        Self {
            source_ip: Some(ip),
            source_port: port,
            ..Self::default()
        }
    }

    pub(super) fn to(self, (ip, port): Endpoint) -> Self {
        Self {
            destination_ip: Some(ip),
            destination_port: port,
            ..self
        }
    }
}

/// What a line is a record of, which decides when two lines are one event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Subject {
    /// A connection that is logged once.
    Connection,
    /// A request, with a digest of what sets it apart from others in that second.
    Request(u32),
    /// A step in a connection, with a digest of the host and process that serve it.
    Session(u32),
    /// A packet, which may be a retransmission.
    Packet,
    /// A remark that some other log has a line at that time.
    Echo,
    /// A ban, which follows the connections that caused it.
    Ban,
}

/// A digest of `text` that does not depend on how it was wrapped.
pub(super) fn digest(text: &str) -> u32 {
    let mut hasher = DefaultHasher::new();
    for piece in text.split_ascii_whitespace() {
        hasher.write(piece.as_bytes());
    }
    hasher.finish() as u32
}

/// One line or report that tells of a connection.
#[derive(Clone, Debug)]
pub(super) struct Sighting {
    pub(super) format: Format,
    pub(super) stamp: Stamp,
    pub(super) ends: Ends,
    pub(super) subject: Subject,
}

/// Names a [`Scope`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ScopeId(u32);

/// A mail, or a text within one: the reach of a date or of a statement about zones.
#[derive(Debug, Default)]
pub(super) struct Scope {
    parent: Option<ScopeId>,
    /// How messages call it. Empty for the file itself.
    name: Arc<str>,
    pub(super) sent: Option<Date>,
    pub(super) zones: Vec<Statement>,
}

/// A line of a text, counted from 1 after decoding.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub(super) scope: ScopeId,
    pub(super) line: u32,
}

/// The tree of scopes.
pub(super) struct Scopes(Vec<Scope>);

impl Scopes {
    /// The scope of the whole file.
    pub(super) const FILE: ScopeId = ScopeId(0);

    pub(super) fn add(
        &mut self,
        parent: ScopeId,
        name: Option<&str>,
        sent: Option<Date>,
    ) -> ScopeId {
        let name = name.map_or_else(|| self.get(parent).name.clone(), Arc::from);
        self.0.push(Scope {
            parent: Some(parent),
            name,
            sent,
            zones: Vec::new(),
        });
        ScopeId(self.0.len() as u32 - 1)
    }

    fn get(&self, id: ScopeId) -> &Scope {
        &self.0[id.0 as usize]
    }

    /// A scope and those around it, innermost first.
    pub(super) fn outward(&self, id: ScopeId) -> impl Iterator<Item = &Scope> {
        std::iter::successors(Some(self.get(id)), |scope| Some(self.get(scope.parent?)))
    }

    /// Notes a zone that a text states. It also serves the other texts of the same mail.
    pub(super) fn state_zone(&mut self, text: ScopeId, words: &str) {
        for id in [Some(text), self.get(text).parent].into_iter().flatten() {
            let zones = &mut self.0[id.0 as usize].zones;
            if zones.len() < MAX_STATEMENTS && zones.iter().all(|zone| zone.words != words) {
                zones.push(Statement::new(words));
            }
        }
    }

    pub(super) fn describe(&self, place: Place) -> String {
        match &*self.get(place.scope).name {
            "" => format!("line {}", place.line),
            name => format!("line {} of {name}", place.line),
        }
    }
}

/// The warnings so far.
#[derive(Default)]
pub(super) struct Warnings {
    shown: Vec<Warning>,
    more: usize,
}

impl Warnings {
    pub(super) fn add(&mut self, text: impl FnOnce() -> String) {
        if self.shown.len() == MAX_WARNINGS {
            self.more += 1;
        } else {
            self.insist(text());
        }
    }

    /// Adds a warning about the whole complaint, which no number of bad lines may crowd out.
    pub(super) fn insist(&mut self, text: String) {
        let warning = Warning(text);
        if !self.shown.contains(&warning) {
            self.shown.push(warning);
        }
    }

    fn into_list(mut self) -> Vec<Warning> {
        if self.more > 0 {
            self.insist(format!(
                "{} more lines or attachments were not read in full",
                self.more
            ));
        }
        self.shown
    }
}

/// Everything found so far.
pub(super) struct Findings {
    sightings: Vec<(Place, Sighting)>,
    /// How many of them are from reports.
    reported: usize,
    /// Those in a letter's own words.
    summaries: Vec<(Place, Sighting)>,
    hosts: HashSet<Arc<str>>,
    pub(super) scopes: Scopes,
    pub(super) warnings: Warnings,
}

impl Findings {
    pub(super) fn new() -> Self {
        Self {
            sightings: Vec::new(),
            reported: 0,
            summaries: Vec::new(),
            hosts: HashSet::new(),
            scopes: Scopes(vec![Scope::default()]),
            warnings: Warnings::default(),
        }
    }

    pub(super) fn add(&mut self, place: Place, mut sighting: Sighting) -> Result<(), Error> {
        self.reported += usize::from(sighting.format.is_report());
        if self.reported > MAX_REPORTED {
            return Err(Error::TooManyEvents);
        }
        let ends = &mut sighting.ends;
        ends.source_port.take_if(|port| *port == 0);
        ends.destination_port.take_if(|port| *port == 0);
        if let Some(host) = &mut ends.destination_host {
            match self.hosts.get(host) {
                Some(shared) => *host = shared.clone(),
                None => drop(self.hosts.insert(host.clone())),
            }
        }
        match sighting.format {
            Format::Labels => self.summaries.push((place, sighting)),
            _ => self.sightings.push((place, sighting)),
        }
        Ok(())
    }

    /// Warns of something at `place`. `what` goes on from "line 7".
    pub(super) fn warn(&mut self, place: Place, what: impl FnOnce() -> String) {
        self.warnings
            .add(|| format!("{} {}", self.scopes.describe(place), what()));
    }

    /// Warns of a field whose event was kept without it.
    pub(super) fn bad_value(&mut self, place: Place, field: &str, value: &str) {
        self.warn(place, || {
            format!("has {} for its {field}, which was left out", quote(value))
        });
    }

    /// Warns of a report or row that has no usable time.
    pub(super) fn bad_time(&mut self, place: Place, value: &str) {
        self.warn(place, || {
            format!(
                "was not read: {} is not a date and time with one meaning, like 2026-01-31 14:05:31",
                quote(value)
            )
        });
    }

    /// Fixes the times, and makes one event of the sightings that tell of the same thing.
    pub(super) fn conclude(self, options: &Options) -> Result<Complaint, Error> {
        let Self {
            mut sightings,
            reported,
            mut summaries,
            scopes,
            mut warnings,
            ..
        } = self;
        if sightings.is_empty() {
            std::mem::swap(&mut sightings, &mut summaries);
        }
        let mut clock = Clock::new(&scopes, options);
        let mut distinct = Distinct::default();
        let mut formats = Vec::new();
        let mut passed_over = None;
        for (place, sighting) in sightings {
            match clock.fix(place, sighting.stamp, &mut warnings) {
                Ok(time) => {
                    if !formats.contains(&sighting.format) {
                        formats.push(sighting.format);
                    }
                    distinct.add(time, sighting);
                }
                // A report is enough by itself, so the log attached to it as evidence need not be.
                Err(problem) if reported > 0 && !sighting.format.is_report() => {
                    passed_over.get_or_insert((0_usize, problem)).0 += 1;
                }
                Err(problem) => return Err(Error::UnclearTime { problem }),
            }
        }
        if let Some((count, problem)) = passed_over {
            warnings.insist(format!(
                "{count} of the log lines beside the report went unread: {problem}"
            ));
        }
        let events = distinct.into_events(&mut warnings);
        if !summaries.is_empty() {
            let moments: HashSet<_> = events
                .iter()
                .map(|event| (event.source_ip, event.time.as_second()))
                .collect();
            for (place, summary) in summaries {
                let time = clock.fix(place, summary.stamp, &mut Warnings::default());
                if !time
                    .is_ok_and(|time| moments.contains(&(summary.ends.source_ip, time.as_second())))
                {
                    let place = scopes.describe(place);
                    warnings.add(|| format!("{place} starts a time and an address that were taken for a summary of the other events"));
                }
            }
        }
        let warnings = warnings.into_list();
        if events.is_empty() {
            return Err(Error::NoEvents { unread: warnings });
        }
        Ok(Complaint {
            formats,
            events,
            warnings,
        })
    }
}
