//! Removing what has expired, in steps short enough that no writer notices.

use crate::db::Db;
use crate::epoch::{Epoch, EpochRow};
use crate::{Error, RecordKind, archive, links, streams};

const RECORDS_PER_STEP: usize = 256;
const DOCUMENTS_PER_STEP: usize = 16;

/// Marks the epochs that are `over`, and gives every marked one as it was before.
///
/// An epoch is over when it is due and its key is gone. A key that was lost early may yet come
/// back from a backup.
pub(crate) fn mark_expired(db: &Db, over: impl Fn(&Epoch) -> bool) -> Result<Vec<EpochRow>, Error> {
    db.write(|db| {
        let mut rows = EpochRow::all(db)?;
        rows.retain(|row| row.expired || over(&row.epoch));
        for row in rows.iter().filter(|row| !row.expired) {
            db.execute("UPDATE epochs SET expired = 1 WHERE id = ?", [row.epoch.id])?;
        }
        Ok(rows)
    })
}

/// The work of removing some expired epochs' rows, and then the documents that only they needed.
pub(crate) struct Sweep {
    epochs: Vec<Epoch>,
    archive_start: i64,
    pub(crate) documents: u64,
}

impl Sweep {
    pub(crate) fn new(epochs: Vec<Epoch>, archive_start: i64) -> Self {
        Self {
            epochs,
            archive_start,
            documents: 0,
        }
    }

    /// Does one short transaction. False once there is nothing left.
    pub(crate) fn step(&mut self, db: &Db) -> Result<bool, Error> {
        let removed = db.write(|db| {
            let removed = loop {
                let Some(epoch) = self.epochs.last() else {
                    let removed = archive::prune(db, self.archive_start, DOCUMENTS_PER_STEP)?;
                    self.documents += removed as u64;
                    break removed;
                };
                let removed = match epoch.kind {
                    RecordKind::Stream => streams::delete(db, epoch.id, RECORDS_PER_STEP)?,
                    RecordKind::Link => links::delete(db, epoch.id, RECORDS_PER_STEP)?,
                };
                if removed > 0 {
                    break removed;
                }
                self.epochs.pop();
            };
            // Gives the freed pages back to the disk, one for each row of the result.
            let mut vacuum = db.prepare_cached("PRAGMA incremental_vacuum")?;
            let mut pages = vacuum.query([])?;
            while pages.next()?.is_some() {}
            Ok(removed)
        })?;
        Ok(removed > 0)
    }
}
