//! Small files: private, versioned, and replaced atomically.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self};
use std::os::unix::fs::{DirBuilderExt as _, MetadataExt as _, OpenOptionsExt as _};
use std::path::Path;

use backref_files::Access;
pub(crate) use backref_files::{DRAFT, if_present, sync_parent, with_suffix};
use backref_proto::decode_text;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::Error;

/// The version of every JSON file in the folder. Version 1 only lacks some fields.
pub(crate) const VERSION: u32 = 2;

/// Ends the name of a secret that is being destroyed.
pub(crate) const DOOMED: &str = ".doomed";

/// Options that make a new file private to its owner.
pub(crate) fn private() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true).create(true).mode(0o600);
    options
}

/// Makes a private folder, durably, unless it is there.
pub(crate) fn make_dir(path: &Path) -> Result<(), Error> {
    if path.is_dir() {
        return Ok(());
    }
    let made = DirBuilder::new().recursive(true).mode(0o700).create(path);
    made.and_then(|()| sync_parent(path))
        .map_err(Error::io("create", path))
}

pub(crate) fn exists(path: &Path) -> Result<bool, Error> {
    path.try_exists().map_err(Error::io("find", path))
}

/// The contents of `path`, if it is there.
pub(crate) fn read(path: &Path) -> Result<Option<Zeroizing<Vec<u8>>>, Error> {
    let bytes = if_present(fs::read(path)).map_err(Error::io("read", path))?;
    Ok(bytes.map(Zeroizing::new))
}

/// Replaces `path`, atomically and durably. The caller must be its only writer.
pub(crate) fn write(path: &Path, bytes: &[u8]) -> Result<(), Error> {
    backref_files::replace(path, bytes, Access::Private).map_err(Error::io("write", path))
}

/// Parses the contents of a JSON file, once its version is known to be ours.
pub(crate) fn parse_json<T: DeserializeOwned>(path: &Path, bytes: &[u8]) -> Result<T, Error> {
    #[derive(Deserialize)]
    struct Head {
        version: u32,
    }
    // An editor may have saved it with a byte-order mark. Nothing else is copied: it may be a key.
    let marked = bytes.first().is_some_and(|byte| !byte.is_ascii());
    let text = marked.then(|| decode_text(bytes).ok()).flatten();
    let bytes = text.as_ref().map_or(bytes, String::as_bytes);
    // serde's own message may quote a secret.
    let damaged = |e: serde_json::Error| {
        Error::damaged(path, format_args!("unreadable at line {}", e.line()))
    };
    let Head { version } = serde_json::from_slice(bytes).map_err(damaged)?;
    if version > VERSION {
        return Err(Error::Newer {
            path: path.to_owned(),
            found: version,
            supported: VERSION,
        });
    }
    serde_json::from_slice(bytes).map_err(damaged)
}

/// Reads what [`write_json`] wrote, if the file is there.
pub(crate) fn read_json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>, Error> {
    read(path)?
        .map(|bytes| parse_json(path, &bytes))
        .transpose()
}

/// A value with the format's version beside its fields.
#[derive(Serialize)]
pub(crate) struct Versioned<'a, T> {
    version: u32,
    #[serde(flatten)]
    value: &'a T,
}

impl<'a, T> Versioned<'a, T> {
    pub(crate) fn new(value: &'a T) -> Self {
        Self {
            version: VERSION,
            value,
        }
    }
}

/// Replaces `path` with `value` and the format's version.
pub(crate) fn write_json(path: &Path, value: &impl Serialize) -> Result<(), Error> {
    // Room for any key file, so that growing leaves no copy of a secret behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(1024));
    serde_json::to_writer_pretty(&mut *bytes, &Versioned::new(value))
        .map_err(|e| Error::io("write", path)(e.into()))?;
    bytes.push(b'\n');
    write(path, &bytes)
}

/// Overwrites a secret where it lies, then removes it. Needs no free space.
pub(crate) fn destroy(path: &Path) -> Result<(), Error> {
    // Renamed first, so that a crash cannot leave what looks like a damaged key.
    let doomed = with_suffix(path, DOOMED);
    if_present(fs::rename(path, &doomed).and_then(|()| wipe(&doomed)))
        .map(drop)
        .map_err(Error::io("destroy", path))
}

/// Destroys what a crash left in a folder of secrets. Only their writer may ask for [`DRAFT`].
pub(crate) fn destroy_leftovers(dir: &Path, ending: &str) -> Result<(), Error> {
    for name in names(dir)?.iter().filter(|name| name.ends_with(ending)) {
        let path = dir.join(name);
        if_present(wipe(&path)).map_err(Error::io("destroy", &path))?;
    }
    Ok(())
}

fn wipe(path: &Path) -> io::Result<()> {
    let mut file = OpenOptions::new().write(true).open(path)?;
    let length = file.metadata()?.len();
    // A copy-on-write file system refuses this when it is full. The name must go all the same.
    let _ = io::copy(&mut io::Read::take(io::repeat(0), length), &mut file)
        .and_then(|_| file.sync_all());
    fs::remove_file(path)?;
    sync_parent(path)
}

/// The names in a folder, sorted; none if it is not there.
pub(crate) fn names(dir: &Path) -> Result<Vec<String>, Error> {
    let list = || {
        let mut names = Vec::new();
        for entry in if_present(fs::read_dir(dir))?.into_iter().flatten() {
            names.extend(entry?.file_name().into_string());
        }
        names.sort();
        Ok(names)
    };
    list().map_err(Error::io("list", dir))
}

/// Waits for the lock that orders the changes to `path`. Closing the result releases it.
pub(crate) fn lock(path: &Path) -> Result<File, Error> {
    let path = path.with_extension("lock");
    let file = private().open(&path).map_err(Error::io("write", &path))?;
    file.lock().map_err(Error::io("lock", &path))?;
    Ok(file)
}

/// The bytes that an ordinary user may still write on the disk that holds `path`.
pub(crate) fn free_bytes(path: &Path) -> Result<u64, Error> {
    let disk = rustix::fs::statvfs(path).map_err(|e| Error::io("inspect", path)(e.into()))?;
    Ok(disk.f_bavail.saturating_mul(disk.f_frsize))
}

/// A device and an inode on it.
pub(crate) type Inode = (u64, u64);

/// Enough about a file to see that it has been changed or replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp {
    pub(crate) inode: Inode,
    pub(crate) length: u64,
    modified: (i64, i64),
}

impl Stamp {
    /// `None` if there is no such file.
    pub(crate) fn of(path: &Path) -> Result<Option<Self>, Error> {
        let metadata = if_present(fs::metadata(path)).map_err(Error::io("inspect", path))?;
        Ok(metadata.as_ref().map(Self::from))
    }
}

impl From<&fs::Metadata> for Stamp {
    fn from(metadata: &fs::Metadata) -> Self {
        Self {
            inode: (metadata.dev(), metadata.ino()),
            length: metadata.len(),
            modified: (metadata.mtime(), metadata.mtime_nsec()),
        }
    }
}
