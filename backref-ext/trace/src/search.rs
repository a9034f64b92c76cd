//! Matches a complaint's events to the streams in an exit's log.
//!
//! Each event becomes a description of the stream that it would be (`wanted`). Those are held to
//! the log in one pass (`sweep`), and the events that nothing fits are explained (`miss`).

mod destination;
mod miss;
mod sweep;
mod wanted;

use std::collections::HashMap;
use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use backref_evidence::{RecordId, StoredStream};
use backref_proto::Timestamp;
use serde::Serialize;

pub use self::destination::{BadDestination, Destination};
pub use self::miss::Miss;
use self::sweep::Sweep;
use crate::complaint::Event;
use crate::text::host_and_port;
use crate::{TraceError, Tracer};

/// Bounds a search's memory. Nobody could review so many.
const MAX_CANDIDATES: usize = 100_000;

/// What the operator adds to a complaint.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Criteria {
    /// The time allowed on either side of an event. 30 seconds by default.
    pub window: Duration,
    /// The destination of the events that name none, or only a private address.
    pub destination: Destination,
    /// The source port of the events that have none.
    pub source_port: Option<u16>,
    /// Addresses at which others see this exit, and which neither it nor the directory knows.
    pub exit_addresses: Vec<IpAddr>,
}

impl Default for Criteria {
    fn default() -> Self {
        Self {
            window: Duration::from_secs(30),
            destination: Destination::default(),
            source_port: None,
            exit_addresses: Vec::new(),
        }
    }
}

/// Something on which an event and a stream agree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Fact {
    /// The stream was open within the window around the event.
    Time,
    /// The event came from this exit's address.
    SourceAddress,
    /// The exit connected from the event's port.
    SourcePort,
    /// The client asked for that name.
    DestinationName,
    /// The exit connected to that address.
    DestinationAddress,
    /// The client asked for that port.
    DestinationPort,
}

impl fmt::Display for Fact {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Time => "time",
            Self::SourceAddress => "source address",
            Self::SourcePort => "source port",
            Self::DestinationName => "destination name",
            Self::DestinationAddress => "destination address",
            Self::DestinationPort => "destination port",
        })
    }
}

/// A stream that fits one or more events.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Candidate {
    /// Its name in the log.
    pub record: RecordId,
    /// The name or address that the client asked for: printable ASCII with no spaces.
    pub host: String,
    /// The port that the client asked for, or 0 in a lookup.
    pub port: u16,
    /// The address that the exit connected to.
    pub resolved_address: Option<IpAddr>,
    /// Where the exit connected from, if the connection was made and that was noted.
    pub source: Option<SocketAddr>,
    /// When it opened.
    pub opened: Timestamp,
    /// When it closed, if that is known.
    pub closed: Option<Timestamp>,
    /// The event that it fits best, counting from 0.
    pub event: usize,
    /// What it has in common with that event.
    pub matched: Vec<Fact>,
    /// How many events it fits.
    pub events: usize,
}

impl Candidate {
    fn new(stream: &StoredStream, event: usize) -> Self {
        Self {
            record: stream.id,
            host: stream.record.request().host().to_owned(),
            port: stream.record.request().port(),
            resolved_address: stream.claims.resolved,
            source: stream.claims.source,
            opened: stream.claims.opened,
            closed: stream.claims.closed,
            event,
            matched: Vec::new(),
            events: 0,
        }
    }

    /// The host and port, as `host:port`.
    pub fn destination(&self) -> String {
        host_and_port(&self.host, self.port)
    }
}

/// The outcome of a search.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Matches {
    /// Every stream that fits any event, once, oldest first.
    pub candidates: Vec<Candidate>,
    /// For each event, how many streams fit it.
    pub fits: Vec<usize>,
    /// The events that no stream fits, counting from 0, and why.
    pub misses: Vec<(usize, Miss)>,
    /// Whether the search passed over records that are damaged or have lost their key.
    pub incomplete: bool,
}

impl Tracer {
    /// Finds every stream that fits any of `events`. It discloses nothing.
    ///
    /// `progress` is told how many events are done.
    pub fn search(
        &self,
        events: &[Event],
        criteria: &Criteria,
        mut progress: impl FnMut(usize),
    ) -> Result<Matches, TraceError> {
        let wanted = wanted::describe(self, events, criteria)?;
        let sweep = Sweep::new(&self.reader, criteria.window);
        let mut candidates = HashMap::<RecordId, Candidate>::new();
        let mut fits = vec![0; events.len()];
        let (mut pending, mut incomplete): (Vec<_>, _) = (wanted.iter().collect(), false);

        // A stream whose source port was never noted could be anyone's, so it is offered only for
        // the events whose port no other stream has.
        for unnoted_ports in [false, true] {
            let sweep = sweep.with_unnoted_ports(unnoted_ports);
            let add = |wanted: &wanted::Wanted, stream: &StoredStream| {
                let entry = candidates.entry(stream.id);
                let candidate = entry.or_insert_with(|| Candidate::new(stream, wanted.event));
                if wanted.facts(stream).count() > candidate.matched.len() {
                    candidate.matched = wanted.facts(stream).collect();
                    candidate.event = wanted.event;
                }
                candidate.events += 1;
                fits[wanted.event] += 1;
                match candidates.len() {
                    ..=MAX_CANDIDATES => Ok(()),
                    _ => Err(TraceError::TooMany(MAX_CANDIDATES)),
                }
            };
            incomplete |= sweep.run(&pending, add, |done| {
                if !unnoted_ports {
                    progress(done);
                }
            })?;
            pending.retain(|it| fits[it.event] == 0 && it.source_port.is_some());
        }

        let mut candidates: Vec<_> = candidates.into_values().collect();
        candidates.sort_by_key(|candidate| (candidate.opened, candidate.record));
        let missed = wanted.iter().filter(|it| fits[it.event] == 0).collect();
        Ok(Matches {
            misses: miss::explain(&self.reader, sweep, missed)?,
            candidates,
            fits,
            incomplete,
        })
    }
}
