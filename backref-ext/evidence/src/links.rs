//! Link records, which only their ticket can find or open.

use std::ops::RangeInclusive;

use backref_proto::{LinkClaims, LinkRecord, Ticket, Timestamp};
use rusqlite::{Connection, OptionalExtension as _, params};

use crate::clock::seconds;
use crate::crypto::{Cipher, Label};
use crate::epoch_key::EpochKey;
use crate::reader::KnownEpoch;
use crate::{Error, LinkHandle, Reader, RecordId, RecordKind, SealedLink, Search};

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

/// The link records of one epoch.
pub(crate) struct Vault<'a> {
    key: &'a EpochKey,
    cipher: Cipher,
}

impl<'a> Vault<'a> {
    pub(crate) fn new(key: &'a EpochKey) -> Self {
        let cipher = key.secret.cipher(Label::LinkKey, &[key.relay.as_bytes()]);
        Self { key, cipher }
    }

    pub(crate) fn tag(&self, handle: &LinkHandle) -> i64 {
        let secret = &self.key.secret;
        secret.short_hash(Label::LinkTag, &[handle.as_bytes()])
    }

    /// False, with nothing written, if the epoch already has the ticket.
    pub(crate) fn insert(
        &self,
        db: &Connection,
        id: RecordId,
        link: &SealedLink,
    ) -> rusqlite::Result<bool> {
        let added = db
            .prepare_cached("INSERT OR IGNORE INTO tickets VALUES (?, ?, ?)")?
            .execute(params![id.epoch(), self.tag(&link.handle), id.serial()])?;
        if added > 0 {
            db.prepare_cached("INSERT INTO links VALUES (?, ?)")?
                .execute(params![id.0, self.cipher.seal(id.0, &link.to_row())])?;
        }
        Ok(added > 0)
    }

    pub(crate) fn find(
        &self,
        db: &Connection,
        handle: &LinkHandle,
    ) -> rusqlite::Result<Option<RecordId>> {
        let epoch = self.key.epoch.id;
        let serial = db
            .prepare_cached("SELECT serial FROM tickets WHERE epoch = ? AND tag = ?")?
            .query_row(params![epoch, self.tag(handle)], |row| row.get(0));
        Ok(serial.optional()?.map(|it| RecordId::new(epoch, it)))
    }

    /// The row `id`, if it is there and is as it was written.
    pub(crate) fn get(
        &self,
        db: &Connection,
        id: RecordId,
    ) -> rusqlite::Result<Option<SealedLink>> {
        let sealed: Option<Vec<u8>> = db
            .prepare_cached("SELECT sealed FROM links WHERE id = ?")?
            .query_row([id.0], |row| row.get(0))
            .optional()?;
        let row = sealed.and_then(|sealed| self.cipher.open(id.0, &sealed));
        Ok(row.and_then(|row| SealedLink::from_row(self.key.relay, &row)))
    }

    /// The first of an epoch's `records` that can be from `minute` or later. Minutes never fall
    /// within an epoch.
    fn first_from(
        &self,
        db: &Connection,
        records: u32,
        minute: Timestamp,
    ) -> rusqlite::Result<u32> {
        let (mut first, mut end) = (1, records.saturating_add(1));
        while first < end {
            let middle = first.midpoint(end);
            match self.get(db, RecordId::new(self.key.epoch.id, middle))? {
                Some(link) if link.minute < minute => first = middle + 1,
                _ => end = middle,
            }
        }
        Ok(first)
    }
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
        let near = seconds(near);
        let mut order: Vec<_> = epochs.kept(RecordKind::Link).collect();
        order.sort_by_key(|it| (it.row.epoch.start - near).max(near + 1 - it.row.epoch.end));
        for epoch in &order {
            let Some(key) = &epoch.key else { continue };
            let (vault, handle) = (Vault::new(key), LinkHandle::of(key.relay, ticket));
            if let Some(id) = self.db.run(|db| vault.find(db, &handle))? {
                let sealed = self.db.run(|db| vault.get(db, id))?;
                let link = sealed.and_then(|it| SealedLink::open(key.relay, ticket, &it.bytes));
                let damaged = || Error::damaged(&self.db.path, format_args!("link record {id}"));
                let link = link.ok_or_else(damaged)?;
                let (record, claims) = (link.record().clone(), link.claims().clone());
                return Ok(Some(StoredLink { id, record, claims }));
            }
        }
        match order.first() {
            Some(nearest) if nearest.key.is_none() => Err(self.lost_key(nearest)),
            _ => Ok(None),
        }
    }

    /// Hands `visit` each link record whose [`SealedLink::minute`] is in `during`, still sealed
    /// under its ticket.
    pub fn sealed_links(
        &self,
        during: RangeInclusive<Timestamp>,
        mut visit: impl FnMut(SealedLink),
    ) -> Result<Search, Error> {
        let _snapshot = self.db.snapshot()?;
        let (from, to) = (seconds(*during.start()), seconds(*during.end()));
        let mut search = Search::default();
        for KnownEpoch { row, key, .. } in self.epochs()?.kept(RecordKind::Link) {
            if row.epoch.end <= from || to < row.epoch.start - row.epoch.start % 60 {
                continue;
            }
            let Some(vault) = key.as_deref().map(Vault::new) else {
                search.unreadable += u64::from(row.records);
                continue;
            };
            self.db.run(|db| {
                for serial in vault.first_from(db, row.records, *during.start())?..=row.records {
                    match vault.get(db, RecordId::new(row.epoch.id, serial))? {
                        None => search.unreadable += 1,
                        Some(link) if link.minute > *during.end() => break,
                        Some(link) if link.minute < *during.start() => {}
                        Some(link) => {
                            search.found += 1;
                            visit(link);
                        }
                    }
                }
                Ok(())
            })?;
        }
        Ok(search)
    }
}
