//! Link records, which only their ticket can find or open.

use backref_proto::{LinkClaims, LinkRecord, Ticket, Timestamp};
use rusqlite::{Connection, OptionalExtension as _, params};

use crate::clock::seconds;
use crate::crypto::{Cipher, Label};
use crate::epoch::EpochKey;
use crate::{Error, Reader, RecordId, RecordKind, plaintext};

/// A link record from the log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StoredLink {
    /// Its name in this log.
    pub id: RecordId,
    /// The signed part.
    pub record: LinkRecord,
    /// What the relay observed.
    pub claims: LinkClaims,
}

/// A link record on its way into the log.
pub(crate) struct NewLink {
    ticket: Vec<u8>,
    plaintext: Vec<u8>,
    /// The time in the link signature, which the ticket fixes.
    pub(crate) signed: i64,
}

impl NewLink {
    pub(crate) fn new(ticket: &Ticket, record: &LinkRecord, claims: &LinkClaims) -> Self {
        Self {
            ticket: ticket.to_bytes(),
            plaintext: plaintext::join(&record.to_bytes(), &claims.to_bytes(), 0),
            signed: seconds(record.time()),
        }
    }

    pub(crate) fn is_in(&self, db: &Connection, key: &EpochKey) -> rusqlite::Result<bool> {
        Ok(find(db, key, &self.ticket)?.is_some())
    }

    /// False, with nothing written, if the epoch already has the ticket.
    pub(crate) fn insert(
        &self,
        db: &Connection,
        key: &EpochKey,
        id: RecordId,
    ) -> rusqlite::Result<bool> {
        let tag = tag(key, &self.ticket);
        let added = db
            .prepare_cached("INSERT OR IGNORE INTO tickets VALUES (?, ?, ?)")?
            .execute(params![id.epoch(), tag, id.serial()])?;
        if added == 0 {
            return Ok(false);
        }
        let sealed = cipher(key, &self.ticket).seal(id.0, &self.plaintext);
        db.prepare_cached("INSERT INTO links VALUES (?, ?, ?)")?
            .execute(params![id.0, checksum(key, id, tag, &sealed), sealed])?;
        Ok(true)
    }
}

fn tag(key: &EpochKey, ticket: &[u8]) -> i64 {
    key.secret.short_hash(Label::LinkTag, &[ticket])
}

fn cipher(key: &EpochKey, ticket: &[u8]) -> Cipher {
    let parts = [key.relay.as_bytes(), ticket];
    key.secret.cipher(Label::LinkKey, &parts)
}

fn checksum(key: &EpochKey, id: RecordId, tag: i64, sealed: &[u8]) -> i64 {
    let parts = [
        key.relay.as_bytes(),
        &id.0.to_be_bytes()[..],
        &tag.to_be_bytes(),
        sealed,
    ];
    key.secret.short_hash(Label::LinkChecksum, &parts)
}

fn find(db: &Connection, key: &EpochKey, ticket: &[u8]) -> rusqlite::Result<Option<RecordId>> {
    let serial = db
        .prepare_cached("SELECT serial FROM tickets WHERE epoch = ? AND tag = ?")?
        .query_row(params![key.epoch.id, tag(key, ticket)], |row| row.get(0));
    let serial = serial.optional()?;
    Ok(serial.map(|serial| RecordId::new(key.epoch.id, serial)))
}

/// The sealed row `id`, if it is there, and it and its tag are as they were written.
pub(crate) fn sealed(
    db: &Connection,
    key: &EpochKey,
    id: RecordId,
    tag: i64,
) -> rusqlite::Result<Option<Vec<u8>>> {
    let row: Option<(i64, Vec<u8>)> = db
        .prepare_cached("SELECT checksum, sealed FROM links WHERE id = ?")?
        .query_row([id.0], |row| row.try_into())
        .optional()?;
    let whole = row.filter(|(stored, sealed)| *stored == checksum(key, id, tag, sealed));
    Ok(whole.map(|(_, sealed)| sealed))
}

fn open(key: &EpochKey, ticket: &[u8], id: RecordId, sealed: &[u8]) -> Option<StoredLink> {
    let bytes = cipher(key, ticket).open(id.0, sealed)?;
    let (record, claims) = plaintext::split(&bytes)?;
    Some(StoredLink {
        id,
        record: LinkRecord::from_bytes(key.relay, record).ok()?,
        claims: LinkClaims::from_bytes(claims).ok()?,
    })
}

/// Removes up to `limit` rows of an epoch, and counts them.
pub(crate) fn delete(db: &Connection, epoch: u32, limit: usize) -> rusqlite::Result<usize> {
    let (first, last) = RecordId::all_of(epoch).into_inner();
    let tickets = db
        .prepare_cached(
            "DELETE FROM tickets WHERE epoch = ?1 AND tag IN
             (SELECT tag FROM tickets WHERE epoch = ?1 LIMIT ?2)",
        )?
        .execute([epoch.into(), limit as i64])?;
    let links = db
        .prepare_cached(
            "DELETE FROM links WHERE id IN (SELECT id FROM links WHERE id BETWEEN ? AND ? LIMIT ?)",
        )?
        .execute([first, last, limit as i64])?;
    Ok(tickets.max(links))
}

impl Reader {
    /// The link record with this ticket, if the log has one that has not expired.
    ///
    /// `near` only says where to look first. The time of the relay's own endorsement is ideal.
    pub fn link(&self, ticket: &Ticket, near: Timestamp) -> Result<Option<StoredLink>, Error> {
        let _snapshot = self.db.snapshot()?;
        let epochs = self.epochs()?;
        let (ticket, near) = (ticket.to_bytes(), seconds(near));
        let mut order: Vec<_> = epochs.kept(RecordKind::Link).collect();
        order.sort_by_key(|it| (it.row.epoch.start - near).max(near + 1 - it.row.epoch.end));
        for epoch in &order {
            let Some(key) = &epoch.key else { continue };
            if let Some(id) = self.db.run(|db| find(db, key, &ticket))? {
                let sealed = self.db.run(|db| sealed(db, key, id, tag(key, &ticket)))?;
                let link = sealed.and_then(|sealed| open(key, &ticket, id, &sealed));
                let damaged = || Error::damaged(&self.db.path, format_args!("link record {id}"));
                return link.ok_or_else(damaged).map(Some);
            }
        }
        match order.first() {
            Some(nearest) if nearest.key.is_none() => Err(self.lost_key(nearest)),
            _ => Ok(None),
        }
    }
}
