//! Opening the SQLite file, and making sense of its errors.

use std::io;
use std::os::unix::ffi::OsStrExt as _;
use std::path::{Path, PathBuf};
use std::time::Duration;

use backref_files as files;
use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags, Transaction, TransactionBehavior};

use crate::Error;
use crate::disk::{Inode, Stamp};

/// "BkRf".
const APPLICATION_ID: u32 = 0x426b_5266;

/// Step `n` takes the schema from version `n` to `n + 1`. Released steps never change.
const MIGRATIONS: &[&str] = &[
    include_str!("schema.sql"),
    include_str!("schema-2.sql"),
    include_str!("schema-3.sql"),
    include_str!("schema-4.sql"),
];

const VERSION: u32 = MIGRATIONS.len() as u32;

/// How long to wait for another program's lock.
const PATIENCE: Duration = Duration::from_secs(2);

/// A database up to this size is read through before anything is added to it.
const INSPECTED_BYTES: u64 = 64 << 20;

/// A connection to the evidence database.
///
/// Nothing else in the process may open the file: closing it would drop SQLite's POSIX locks.
pub(crate) struct Db {
    pub(crate) connection: Connection,
    pub(crate) path: PathBuf,
}

impl Db {
    /// Makes an empty database, atomically, so that a file that is there must be a whole one.
    pub(crate) fn create_if_missing(path: &Path) -> Result<(), Error> {
        if Stamp::of(path)?.is_some() {
            return Ok(());
        }
        let wal = wal_path(path);
        if Stamp::of(&wal)?.is_some_and(|wal| wal.length > 0) {
            return Err(Error::damaged(&wal, "its database is missing"));
        }
        let draft = files::with_suffix(path, files::DRAFT);
        let made = files::private().truncate(true).open(&draft);
        drop(made.map_err(Error::io("create", path))?);
        let db = Self::connect(&draft, OpenFlags::SQLITE_OPEN_READ_WRITE, "")?;
        db.run(|db| {
            db.execute_batch(&format!(
                "PRAGMA page_size = 8192; PRAGMA auto_vacuum = INCREMENTAL;
                 PRAGMA journal_mode = MEMORY; PRAGMA application_id = {APPLICATION_ID};"
            ))
        })?;
        db.migrate(0)?;
        drop(db);
        files::publish(&draft, path).map_err(Error::io("create", path))
    }

    /// Reads a small database through first, unless it is the one that `inspected` names.
    pub(crate) fn for_writing(path: &Path, inspected: &mut Option<Inode>) -> Result<Self, Error> {
        check_present(path)?;
        let db = Self::connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE, "")?;
        let version = db.version()?;
        if db.run(|db| db.is_readonly(rusqlite::MAIN_DB))? {
            return Err(Error::io("write", path)(
                io::ErrorKind::ReadOnlyFilesystem.into(),
            ));
        }
        let unseen =
            |file: &Stamp| file.length <= INSPECTED_BYTES && Some(file.inode) != *inspected;
        if let Some(file) = Stamp::of(path)?.filter(unseen) {
            db.verdict()?;
            *inspected = Some(file.inode);
        }
        // A short write-ahead log is soon written over, which syncs faster than a file that grows.
        db.run(|db| {
            db.execute_batch(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
                 PRAGMA cache_size = -32768; PRAGMA wal_autocheckpoint = 256;
                 PRAGMA journal_size_limit = 67108864;",
            )
        })?;
        db.migrate(version)?;
        if version < VERSION {
            // Its frames hold what the migration has removed.
            db.fold_wal();
        }
        Ok(db)
    }

    /// Opens a copy that is being made, and leaves its version and its journal as they are.
    pub(crate) fn for_copy(path: &Path) -> Result<Self, Error> {
        Self::connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE, "")
    }

    /// Works on a full or read-only disk too, and never changes the file.
    pub(crate) fn for_reading(path: &Path) -> Result<Self, Error> {
        check_present(path)?;
        let open = |parameters| {
            let db = Self::connect(path, OpenFlags::SQLITE_OPEN_READ_ONLY, parameters)?;
            if !parameters.is_empty() {
                db.run(|db| db.execute_batch("PRAGMA locking_mode = EXCLUSIVE"))?;
            }
            // Despite its name, this is what lets SQLite read a file that was cut short.
            db.run(|db| db.set_db_config(DbConfig::SQLITE_DBCONFIG_WRITABLE_SCHEMA, true))?;
            db.version()?;
            db.run(|db| db.execute_batch("PRAGMA cache_size = -32768"))?;
            Ok(db)
        };
        match open("") {
            // SQLite could not make its shared-memory file. So no writer is at work either, and
            // the files can be read without locks.
            Err(Error::Io { .. }) if wal_path(path).exists() => open("vfs=unix-none"),
            Err(Error::Io { .. }) => open("immutable=1"),
            other => other,
        }
    }

    fn connect(path: &Path, access: OpenFlags, parameters: &str) -> Result<Self, Error> {
        let uri = format!("{}?{parameters}", uri(path));
        let flags = access | OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let db = Self {
            connection: Connection::open_with_flags(uri, flags)
                .map_err(|error| explain(path, &error))?,
            path: path.to_owned(),
        };
        db.run(|db| {
            db.busy_timeout(PATIENCE)?;
            db.set_prepared_statement_cache_capacity(32);
            // A connection that is dropped on an error must leave the file as it found it.
            db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
            db.set_db_config(DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false)?;
            db.execute_batch("PRAGMA cell_size_check = ON")
        })?;
        Ok(db)
    }

    fn version(&self) -> Result<u32, Error> {
        let pragma = |name| self.run(|db| db.pragma_query_value(None, name, |row| row.get(0)));
        if pragma("application_id")? != APPLICATION_ID {
            return Err(Error::damaged(&self.path, "not an evidence log"));
        }
        match pragma("user_version")? {
            found if found > VERSION => Err(Error::Newer {
                path: self.path.clone(),
                found,
                supported: VERSION,
            }),
            version => Ok(version),
        }
    }

    /// Reads every page, and fails on the first that SQLite finds fault with.
    pub(crate) fn verdict(&self) -> Result<(), Error> {
        let verdict: String =
            self.run(|db| db.query_row("PRAGMA quick_check(1)", [], |row| row.get(0)))?;
        match verdict.lines().next_back() {
            Some("ok") => Ok(()),
            fault => Err(Error::damaged(&self.path, fault.unwrap_or_default())),
        }
    }

    fn migrate(&self, from: u32) -> Result<(), Error> {
        for (step, version) in MIGRATIONS.iter().zip(1..=VERSION).skip(from as usize) {
            self.write(|db| {
                db.execute_batch(step)?;
                db.pragma_update(None, "user_version", version)
            })?;
        }
        Ok(())
    }

    pub(crate) fn run<T>(
        &self,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T, Error> {
        work(&self.connection).map_err(|error| self.error(&error))
    }

    /// Does `work` in one transaction, which is durable on return.
    pub(crate) fn write<T>(
        &self,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T, Error> {
        self.run(|db| {
            let transaction = Transaction::new_unchecked(db, TransactionBehavior::Immediate)?;
            let result = work(&transaction)?;
            transaction.commit()?;
            Ok(result)
        })
    }

    /// Until the result is dropped, reads see the database as it is at the first of them.
    pub(crate) fn snapshot(&self) -> Result<Option<Transaction<'_>>, Error> {
        let outermost = self.connection.is_autocommit();
        let transaction = outermost.then(|| self.connection.unchecked_transaction());
        transaction.transpose().map_err(|error| self.error(&error))
    }

    /// Moves what the write-ahead log holds into the database, unless a reader is in the way.
    pub(crate) fn fold_wal(&self) {
        // A failure loses nothing: the write-ahead log stays.
        let _ = self.connection.busy_timeout(Duration::ZERO);
        let _ = self
            .connection
            .execute_batch("PRAGMA wal_checkpoint(TRUNCATE)");
        let _ = self.connection.busy_timeout(PATIENCE);
    }

    pub(crate) fn error(&self, error: &rusqlite::Error) -> Error {
        explain(&self.path, error)
    }
}

/// SQLite would take an empty file for a new database, and delete its write-ahead log.
fn check_present(path: &Path) -> Result<(), Error> {
    match Stamp::of(path)? {
        None => Err(Error::damaged(path, "it is missing")),
        Some(file) if file.length == 0 => Err(Error::damaged(path, "it is empty")),
        Some(_) => Ok(()),
    }
}

/// Names any path to SQLite, whatever bytes it holds.
pub(crate) fn uri(path: &Path) -> String {
    let bytes = path.as_os_str().as_bytes().iter();
    bytes.fold("file:".to_owned(), |uri, byte| {
        uri + &format!("%{byte:02x}")
    })
}

pub(crate) fn wal_path(database: &Path) -> PathBuf {
    files::with_suffix(database, "-wal")
}

fn explain(path: &Path, error: &rusqlite::Error) -> Error {
    let Some(failure) = error.sqlite_error() else {
        // A row or column is not what the schema promises.
        return Error::damaged(path, error);
    };
    let kind = match failure.code {
        ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked => {
            return Error::Locked(path.to_owned());
        }
        // The last two are a missing table, and a row where there should be none.
        ErrorCode::DatabaseCorrupt
        | ErrorCode::NotADatabase
        | ErrorCode::Unknown
        | ErrorCode::ConstraintViolation => return Error::damaged(path, error),
        ErrorCode::DiskFull => io::ErrorKind::StorageFull,
        ErrorCode::ReadOnly | ErrorCode::PermissionDenied => io::ErrorKind::ReadOnlyFilesystem,
        _ => io::ErrorKind::Other,
    };
    // Without the detail, which can quote the file's name as a URI.
    let reason = rusqlite::ffi::code_to_str(failure.extended_code);
    Error::io("use", path)(io::Error::new(kind, reason))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No kill can show this, since the kernel's cache outlives the process.
    #[test]
    fn every_commit_waits_for_the_disk() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("db");
        Db::create_if_missing(&path).unwrap();
        let db = Db::for_writing(&path, &mut None).unwrap().connection;
        let sql = "SELECT * FROM pragma_journal_mode, pragma_synchronous";
        let settings: (String, u8) = db.query_row(sql, [], |row| row.try_into()).unwrap();
        assert_eq!(settings, ("wal".into(), 2));
    }
}
