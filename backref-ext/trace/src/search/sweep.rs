//! Holds many events to the log at once.
//!
//! Events that the same index entry would answer, and that are close in time, share one query. A
//! flood of requests to one server thus decrypts each record once, and not once for each request.

use std::net::IpAddr;
use std::time::Duration;

use backref_evidence::{Reader, StoredStream, StreamQuery};
use backref_proto::Timestamp;

use super::wanted::Wanted;
use crate::TraceError;

/// The log files streams by the minute, so queries closer than this would read the same rows.
const SHARED_GAP: i64 = 120;
/// The most events in one query, so that progress shows.
const SHARED_MOST: usize = 512;

#[derive(Clone, Copy)]
pub(super) struct Sweep<'a> {
    reader: &'a Reader,
    window: i64,
    /// Added to the time of each event.
    shift: i64,
    unnoted_ports: bool,
}

/// What the log can look up for an event.
fn key(wanted: &Wanted) -> (Option<&str>, Option<IpAddr>, Option<u16>) {
    let by_destination = wanted.name.is_some() || wanted.address.is_some();
    let source_port = wanted.source_port.filter(|_| !by_destination);
    (wanted.name.as_deref(), wanted.address, source_port)
}

fn seconds(time: Timestamp) -> i64 {
    time.unix().into()
}

fn timestamp(seconds: i64) -> Timestamp {
    Timestamp::from_unix(seconds.max(0).try_into().unwrap_or(u32::MAX))
}

impl<'a> Sweep<'a> {
    pub(super) fn new(reader: &'a Reader, window: Duration) -> Self {
        Self {
            reader,
            window: u32::try_from(window.as_secs()).unwrap_or(u32::MAX).into(),
            shift: 0,
            unnoted_ports: false,
        }
    }

    pub(super) fn with_unnoted_ports(mut self, unnoted_ports: bool) -> Self {
        self.unnoted_ports = unnoted_ports;
        self
    }

    pub(super) fn shifted(mut self, shift: i64) -> Self {
        self.shift = shift;
        self
    }

    pub(super) fn widened(mut self, window: i64) -> Self {
        self.window = self.window.max(window);
        self
    }

    /// Visits each event with each stream that fits it. Says whether any record was unreadable.
    pub(super) fn run(
        &self,
        wanted: &[&Wanted],
        mut visit: impl FnMut(&Wanted, &StoredStream) -> Result<(), TraceError>,
        mut progress: impl FnMut(usize),
    ) -> Result<bool, TraceError> {
        let mut wanted = wanted.to_vec();
        wanted.sort_by_key(|it| (key(it), it.time));
        let together = |a: &&Wanted, b: &&Wanted| {
            key(a) == key(b) && seconds(b.time) - seconds(a.time) <= 2 * self.window + SHARED_GAP
        };
        let (mut done, mut unreadable) = (0, false);
        for group in (wanted.chunk_by(together)).flat_map(|run| run.chunks(SHARED_MOST)) {
            unreadable |= self.query(group, &mut visit)?;
            done += group.len();
            progress(done);
        }
        Ok(unreadable)
    }

    /// `group` shares a key, and is in order of time.
    fn query(
        &self,
        group: &[&Wanted],
        visit: &mut impl FnMut(&Wanted, &StoredStream) -> Result<(), TraceError>,
    ) -> Result<bool, TraceError> {
        let [first, ..] = group else { return Ok(false) };
        let time = |wanted: &Wanted| seconds(wanted.time) + self.shift;
        let last = group.last().unwrap_or(first);
        let during = timestamp(time(first) - self.window)..=timestamp(time(last) + self.window);
        let (name, address, source_port) = key(first);
        let mut query = StreamQuery::new(during);
        (query.host, query.address, query.source_port) =
            (name.map(Into::into), address, source_port);

        let mut visited = Ok(());
        let search = self.reader.streams(&query, |stream| {
            let from = seconds(stream.claims.opened) - self.window;
            let until = stream.open_until.map(|it| seconds(it) + self.window);
            let rest = &group[group.partition_point(|it| time(it) < from)..];
            let open = (rest.iter()).take_while(|it| until.is_none_or(|until| time(it) <= until));
            if visited.is_ok() {
                visited = (open.filter(|it| it.fits(&stream, self.unnoted_ports)))
                    .try_for_each(|it| visit(it, &stream));
            }
        })?;
        visited.map(|()| search.unreadable > 0)
    }
}
