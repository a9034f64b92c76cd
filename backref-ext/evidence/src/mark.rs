//! What has been added to a log since some moment, whatever the clock did meanwhile.

use std::collections::BTreeMap;

use backref_proto::Timestamp;
use serde::{Deserialize, Serialize};

use crate::links::Vault;
use crate::reader::KnownEpoch;
use crate::streams::Shelf;
use crate::{Error, Reader, RecordId, RecordKind};

/// How far a log had got: the number of records in each epoch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mark(BTreeMap<u32, u32>);

impl Reader {
    /// The log's mark now, and the earliest time of a record that was added after `mark`.
    pub fn since(&self, mark: &Mark) -> Result<(Mark, Option<Timestamp>), Error> {
        let _snapshot = self.db.snapshot()?;
        let (epochs, mut now, mut times) = (self.epochs()?, Mark::default(), Vec::new());
        for KnownEpoch { row, key, .. } in epochs.all_kept() {
            now.0.insert(row.epoch.id, row.records);
            let Some(key) = key else { continue };
            // An epoch's records are in the order of their minutes, so the first that opens will do.
            for before in mark.0.get(&row.epoch.id).copied().unwrap_or(0)..row.records {
                let id = RecordId::new(row.epoch.id, before + 1);
                let time = self.db.run(|db| match row.epoch.kind {
                    RecordKind::Stream => {
                        Ok((Shelf::new(key).get(db, row, id)?).map(|it| it.claims.opened))
                    }
                    RecordKind::Link => Ok(Vault::new(key).get(db, id)?.map(|it| it.minute)),
                })?;
                if let Some(time) = time {
                    times.push(time);
                    break;
                }
            }
        }
        Ok((now, times.into_iter().min()))
    }
}
