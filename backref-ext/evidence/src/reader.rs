//! Reading the log, whether or not the relay runs.

use std::cell::RefCell;
use std::fmt;
use std::ops::RangeInclusive;
use std::rc::Rc;

use backref_proto::{Network, RelayId, Timestamp};

use crate::calendar::Calendar;
use crate::clock::{seconds, timestamp};
use crate::db::Db;
use crate::epoch::EpochRow;
use crate::epoch_key::EpochKey;
use crate::span::merge;
use crate::{Error, RecordKind, RelayDir};

/// A view of a relay's log and archive. It changes nothing, and never makes the relay wait.
///
/// Each call sees everything that was durable when it began, and nothing that has expired by the
/// [folder's clock](RelayDir::with_clock).
pub struct Reader {
    pub(crate) dir: RelayDir,
    pub(crate) db: Db,
    /// See [`RelayDir::older_network`].
    older: Network,
    epochs: RefCell<Option<Rc<Epochs>>>,
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Reader").field(&self.dir).finish()
    }
}

/// The epochs that are not marked as expired, as of one state of the database and one second.
pub(crate) struct Epochs {
    as_of: (i64, i64),
    pub(crate) all: Vec<KnownEpoch>,
}

pub(crate) struct KnownEpoch {
    pub(crate) row: EpochRow,
    /// Missing from an epoch that has not expired only if it was lost.
    pub(crate) key: Option<Rc<EpochKey>>,
    pub(crate) expiry: i64,
}

impl Epochs {
    /// Those that have records, and have not expired.
    pub(crate) fn kept(&self, kind: RecordKind) -> impl Iterator<Item = &KnownEpoch> {
        let all = self.all.iter();
        all.filter(move |it| it.row.epoch.kind == kind && it.row.records > 0 && !it.row.expired)
    }

    /// The same of both kinds, the streams' first.
    pub(crate) fn all_kept(&self) -> impl Iterator<Item = &KnownEpoch> {
        (self.kept(RecordKind::Stream)).chain(self.kept(RecordKind::Link))
    }

    fn get(&self, id: u32) -> Option<&KnownEpoch> {
        let index = self.all.binary_search_by_key(&id, |it| it.row.epoch.id);
        index.ok().map(|index| &self.all[index])
    }
}

impl Reader {
    /// Opens the log in `dir`.
    pub fn open(dir: &RelayDir) -> Result<Self, Error> {
        let network = dir.profile()?.network;
        Ok(Self {
            older: dir.older_network()?.unwrap_or(network),
            db: Db::for_reading(&dir.database())?,
            dir: dir.clone(),
            epochs: RefCell::default(),
        })
    }

    /// The periods, in order, in which the relay made records of this kind that have expired.
    pub fn expired(&self, kind: RecordKind) -> Result<Vec<RangeInclusive<Timestamp>>, Error> {
        let _snapshot = self.db.snapshot()?;
        let epochs = self.epochs()?;
        let expired = |row: &EpochRow| epochs.get(row.epoch.id).is_none_or(|it| it.row.expired);
        let mut periods: Vec<_> = (self.db.run(EpochRow::all)?.iter())
            .filter(|row| row.epoch.kind == kind && row.records > 0 && expired(row))
            .map(|row| timestamp(row.epoch.start)..=timestamp(row.epoch.end))
            .collect();
        periods.sort_by_key(|period| *period.start());
        Ok(merge(periods))
    }

    /// Every identity under which the relay made a record that it still has. One that was restored
    /// from a backup has a new identity, and answers for the old one too.
    pub fn identities(&self) -> Result<Vec<RelayId>, Error> {
        let mut identities = Vec::new();
        let epochs = self.epochs()?;
        let unexpired = epochs.all.iter().filter(|it| !it.row.expired);
        for key in unexpired.filter_map(|it| it.key.as_ref()) {
            identities.extend(Some(key.relay).filter(|it| !identities.contains(it)));
        }
        Ok(identities)
    }

    pub(crate) fn epochs(&self) -> Result<Rc<Epochs>, Error> {
        let data_version = self.db.run(|db| {
            db.prepare_cached("PRAGMA data_version")?
                .query_row([], |row| row.get(0))
        })?;
        let as_of = (data_version, seconds(self.dir.now()));
        let mut cached = self.epochs.borrow_mut();
        let epochs = match cached.take() {
            Some(epochs) if epochs.as_of == as_of => epochs,
            old => Rc::new(Epochs {
                as_of,
                all: self.load(old.as_deref(), as_of.1)?,
            }),
        };
        Ok(Rc::clone(cached.insert(epochs)))
    }

    fn load(&self, old: Option<&Epochs>, now: i64) -> Result<Vec<KnownEpoch>, Error> {
        let rows = self.db.run(EpochRow::unmarked)?;
        let epochs = Vec::from_iter(rows.iter().map(|row| row.epoch));
        let calendar = Calendar::load(&self.dir, &epochs, now)?;
        // Or a stream that was open at a crash or in a copy would fit every later time.
        let ended = (!self.dir.is_in_use()?)
            .then(|| EpochRow::last_run_ended(&rows, calendar.alive_until()));
        let load = |mut row: EpochRow| {
            let id = row.epoch.id;
            let key = match old.and_then(|old| old.get(id)?.key.clone()) {
                Some(key) => Some(key),
                None => match EpochKey::load(&self.dir, id) {
                    Err(Error::Damaged { .. }) => None,
                    key => key?.map(Rc::new),
                },
            };
            // To refuse destroys nothing, so the clock's word is enough.
            let expiry = calendar.expiry(&row.epoch, &self.older);
            row.expired = expiry <= now.max(calendar.confirmed);
            row.next_start = row.next_start.or(ended);
            Ok(KnownEpoch { row, key, expiry })
        };
        rows.into_iter().map(load).collect()
    }

    pub(crate) fn lost_key(&self, epoch: &KnownEpoch) -> Error {
        let path = EpochKey::path(&self.dir, epoch.row.epoch.id);
        Error::damaged(&path, "it is missing or unreadable")
    }
}
