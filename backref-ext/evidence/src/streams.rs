//! Stream records: one epoch's, in whichever version it was written.

mod filing;
mod older;
mod rows;
mod search;
mod term;
mod writing;

use backref_proto::{StreamClaims, StreamRecord, Timestamp};
use rusqlite::Connection;

use self::filing::Filing;
use self::rows::Rows;
pub use self::search::{Search, StreamQuery};
use self::term::{Tag, Term};
pub(crate) use self::writing::{Filings, RecentHops, Written};
use crate::RecordId;
use crate::clock::timestamp;
use crate::epoch::EpochRow;
use crate::epoch_key::EpochKey;
use crate::span::Bucket;

/// A stream record from the log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StoredStream {
    /// Its name in this log.
    pub id: RecordId,
    /// The signed part.
    pub record: StreamRecord,
    /// What the exit observed.
    pub claims: StreamClaims,
    /// Its close time, or failing that the last time at which this folder's relay can have had it
    /// open. `None` while that relay still runs.
    pub open_until: Option<Timestamp>,
    /// Whether it left from a port that no stream without a record uses.
    pub own_port: bool,
}

/// Reads the stream records of one epoch.
pub(crate) struct Shelf<'a> {
    key: &'a EpochKey,
    epoch: &'a EpochRow,
    rows: Rows<'a>,
}

impl<'a> Shelf<'a> {
    pub(crate) fn new(key: &'a EpochKey, epoch: &'a EpochRow) -> Self {
        let rows = Rows::new(key);
        Self { key, epoch, rows }
    }

    /// The record `id`, if it is there and opens.
    pub(crate) fn get(
        &self,
        db: &Connection,
        id: RecordId,
    ) -> rusqlite::Result<Option<StoredStream>> {
        let found = match self.epoch.hops {
            Some(_) => self.rows.get(db, id)?,
            None => older::get(db, self.key, &self.rows.cipher, id)?,
        };
        Ok(found.map(|(record, claims, own_port)| {
            let next_start = (self.epoch.next_start).map(|it| timestamp(it).max(claims.opened));
            StoredStream {
                open_until: claims.closed.or(next_start),
                id,
                record,
                claims,
                own_port,
            }
        }))
    }

    /// Whether each search that should leads to `stream`.
    pub(crate) fn is_filed(
        &self,
        db: &Connection,
        stream: &StoredStream,
    ) -> rusqlite::Result<bool> {
        let filing = Filing::of(self.key, &stream.record, &stream.claims);
        match self.epoch.hops {
            Some(_) => filing.is_of(db, stream.id),
            None => older::is_filed(db, stream.id, filing),
        }
    }

    /// Opens the rows in `span` that may have `term`.
    fn scan(
        &self,
        db: &Connection,
        span: Bucket,
        term: Option<&Term>,
        mut visit: impl FnMut(Option<StoredStream>),
    ) -> rusqlite::Result<()> {
        let tag = (term.filter(|_| !span.is_unclosed())).map(|it| it.tag(self.key, span));
        let open = |id| self.get(db, id).map(&mut visit);
        find(db, self.epoch, span, tag, open)
    }
}

/// Gives `each` the streams of `epoch` that are filed under `span`, and under `tag` if there is one.
fn find(
    db: &Connection,
    epoch: &EpochRow,
    span: Bucket,
    tag: Option<Tag>,
    each: impl FnMut(RecordId) -> rusqlite::Result<()>,
) -> rusqlite::Result<()> {
    match epoch.hops {
        Some(_) => filing::find(db, span, tag, each),
        None => older::find(db, span, tag, each),
    }
}

/// How many streams of `epoch` are filed under `spans`. It needs no key.
fn count_filed(db: &Connection, epoch: &EpochRow, spans: &[Bucket]) -> rusqlite::Result<u64> {
    let mut count = 0;
    for &span in spans {
        find(db, epoch, span, None, |_| {
            count += 1;
            Ok(())
        })?;
    }
    Ok(count)
}

/// Removes up to `limit` rows of an epoch, and counts them.
pub(crate) fn delete(db: &Connection, epoch: u32, limit: usize) -> rusqlite::Result<usize> {
    let (first, last) = RecordId::all_of(epoch).into_inner();
    // Filings go last, since a stream that still has its row is filed again when it closes.
    for table in ["streams", "streams4", "hops"] {
        let rows = format!("SELECT id FROM {table} WHERE id BETWEEN ? AND ? LIMIT ?");
        let removed = (db.prepare_cached(&format!("DELETE FROM {table} WHERE id IN ({rows})"))?)
            .execute([first, last, limit as i64])?;
        if removed > 0 {
            return Ok(removed);
        }
    }
    filing::delete(db, epoch, limit)
}
