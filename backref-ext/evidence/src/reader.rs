//! Reading the log, whether or not the relay runs.

use std::cell::RefCell;
use std::fmt;
use std::ops::RangeInclusive;
use std::rc::Rc;
use std::time::SystemTime;

use backref_proto::Timestamp;

use crate::calendar::{Calendar, Policy};
use crate::clock::{timestamp, unix};
use crate::db::Db;
use crate::epoch::{EpochKey, EpochRow};
use crate::{Error, RecordKind, RelayDir, archive};

/// A view of a relay's log and archive. It changes nothing, and never makes the relay wait.
///
/// Each call sees everything that was durable when it began.
pub struct Reader {
    pub(crate) dir: RelayDir,
    pub(crate) db: Db,
    pub(crate) policy: Policy,
    epochs: RefCell<Option<Rc<Epochs>>>,
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Reader").field(&self.dir).finish()
    }
}

/// Every epoch, as of one state of the database.
pub(crate) struct Epochs {
    data_version: i64,
    pub(crate) all: Vec<KnownEpoch>,
    pub(crate) calendar: Calendar,
}

pub(crate) struct KnownEpoch {
    pub(crate) row: EpochRow,
    /// Missing from an epoch that has not expired only if it was lost.
    pub(crate) key: Option<EpochKey>,
}

impl Epochs {
    /// Those that have records, and have not expired.
    pub(crate) fn kept(&self, kind: RecordKind) -> impl Iterator<Item = &KnownEpoch> {
        self.with_records(kind).filter(|it| !it.row.expired)
    }

    fn with_records(&self, kind: RecordKind) -> impl Iterator<Item = &KnownEpoch> {
        let all = self.all.iter();
        all.filter(move |it| it.row.epoch.kind == kind && it.row.records > 0)
    }
}

impl Reader {
    /// Opens the log in `dir`.
    pub fn open(dir: &RelayDir) -> Result<Self, Error> {
        Ok(Self {
            policy: Policy::of(&dir.profile()?.network),
            db: Db::for_reading(&dir.database())?,
            dir: dir.clone(),
            epochs: RefCell::default(),
        })
    }

    /// The periods, in order, in which the relay made records of this kind that have expired.
    pub fn expired(&self, kind: RecordKind) -> Result<Vec<RangeInclusive<Timestamp>>, Error> {
        let epochs = self.epochs()?;
        let expired = epochs.with_records(kind).filter(|it| it.row.expired);
        let mut periods: Vec<_> = expired
            .map(|it| timestamp(it.row.epoch.start)..=timestamp(it.row.epoch.end))
            .collect();
        periods.sort_by_key(|period| *period.start());
        Ok(archive::merge(periods))
    }

    pub(crate) fn epochs(&self) -> Result<Rc<Epochs>, Error> {
        let data_version = self.db.run(|db| {
            db.prepare_cached("PRAGMA data_version")?
                .query_row([], |row| row.get(0))
        })?;
        let mut cached = self.epochs.borrow_mut();
        match &*cached {
            Some(epochs) if epochs.data_version == data_version => Ok(Rc::clone(epochs)),
            _ => Ok(Rc::clone(cached.insert(self.load(data_version)?.into()))),
        }
    }

    fn load(&self, data_version: i64) -> Result<Epochs, Error> {
        let now = unix(SystemTime::now());
        let rows = self.db.run(EpochRow::all)?;
        let mut all = Vec::with_capacity(rows.len());
        for row in rows {
            let key = match (!row.expired).then(|| EpochKey::load(&self.dir, row.epoch.id)) {
                None | Some(Err(Error::Damaged { .. })) => None,
                Some(key) => key?,
            };
            all.push(KnownEpoch { row, key });
        }
        // After the keys, since the relay saves it before it destroys one.
        let calendar = Calendar::load(&self.dir, &[], now)?;
        for KnownEpoch { row, key } in &mut all {
            // An old copy of the database, or a full disk, has not been told.
            let due = calendar.expiry(&row.epoch, self.policy) <= now.max(calendar.confirmed);
            row.expired |= key.is_none() && due;
        }
        Ok(Epochs {
            data_version,
            all,
            calendar,
        })
    }

    pub(crate) fn lost_key(&self, epoch: &KnownEpoch) -> Error {
        let path = EpochKey::path(&self.dir, epoch.row.epoch.id);
        Error::damaged(&path, "it is missing or unreadable")
    }
}
