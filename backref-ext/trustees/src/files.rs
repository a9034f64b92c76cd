//! Versioned JSON files, written atomically and read however they were saved.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, Read as _};
use std::os::unix::fs::DirBuilderExt as _;
use std::path::{Path, PathBuf};

pub(crate) use backref_files::Access;
use backref_files::{DRAFT, if_present, replace_jointly, sync_parent};
use backref_proto::{Network, decode_text};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{Error, Name};

/// A value that has a file to itself.
pub(crate) trait Stored: Serialize + DeserializeOwned {
    /// The file's `format` field.
    const FORMAT: &str;
    /// What an error calls it.
    const WHAT: &str;
    /// The size of the largest such file, in MiB.
    const LIMIT: u64 = 4;
    /// The version that is written. Each earlier one is the same, with fewer fields.
    const VERSION: u32 = 1;

    /// Whether a file of `version` can hold this value.
    fn fits(&self, _version: u32) -> bool {
        true
    }
}

#[derive(Deserialize)]
struct Head {
    format: String,
    version: u32,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Envelope<T> {
    format: String,
    version: u32,
    content: T,
}

fn envelope<T: Stored>(content: &T) -> Envelope<&T> {
    Envelope {
        format: T::FORMAT.to_owned(),
        version: T::VERSION,
        content,
    }
}

/// Opens a regular file. Opening a pipe from someone else's folder would wait for ever.
pub(crate) fn open(path: &Path) -> Result<File, Error> {
    let open = || match fs::metadata(path)?.is_file() {
        true => File::open(path),
        false => Err(io::Error::other("it is not a regular file")),
    };
    open().map_err(Error::io("read", path))
}

pub(crate) fn read(path: &Path, what: &'static str, limit_mib: u64) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let mut file = open(path)?.take((limit_mib << 20) + 1);
    file.read_to_end(&mut bytes)
        .map_err(Error::io("read", path))?;
    if file.limit() == 0 {
        let why = format_args!("it is over the limit of {limit_mib} MiB");
        return Err(Error::unreadable(path, what, why));
    }
    Ok(bytes)
}

pub(crate) fn parse<T: Stored>(path: &Path, bytes: &[u8]) -> Result<T, Error> {
    let unreadable = |why: &dyn std::fmt::Display| Error::unreadable(path, T::WHAT, why);
    let text = Zeroizing::new(decode_text(bytes).map_err(|e| unreadable(&e))?);
    let head: Head = serde_json::from_str(&text).map_err(|e| unreadable(&e))?;
    if head.format != T::FORMAT {
        return Err(unreadable(&format_args!("it is a {}", head.format)));
    }
    if !(1..=T::VERSION).contains(&head.version) {
        return Err(Error::Version {
            path: path.to_owned(),
            found: head.version,
            newest: T::VERSION,
        });
    }
    let envelope: Envelope<T> = serde_json::from_str(&text).map_err(|e| unreadable(&e))?;
    match envelope.content.fits(head.version) {
        true => Ok(envelope.content),
        false => Err(unreadable(&"its fields are not those of its version")),
    }
}

pub(crate) fn load<T: Stored>(path: &Path) -> Result<T, Error> {
    parse(path, &Zeroizing::new(read(path, T::WHAT, T::LIMIT)?))
}

pub(crate) fn load_if_present<T: Stored>(path: &Path) -> Result<Option<T>, Error> {
    exists(path)?.then(|| load(path)).transpose()
}

pub(crate) fn load_network(path: &Path) -> Result<Network, Error> {
    let what = "a network file";
    Network::from_bytes(&read(path, what, 1)?).map_err(|e| Error::unreadable(path, what, e))
}

/// `value` on one line.
pub(crate) fn to_line<T: Stored>(value: &T) -> Vec<u8> {
    let mut line = serde_json::to_vec(&envelope(value)).expect("our types have only string keys");
    line.push(b'\n');
    line
}

fn to_file<T: Stored>(value: &T) -> Zeroizing<Vec<u8>> {
    let json = serde_json::to_vec_pretty(&envelope(value));
    let mut bytes = Zeroizing::new(json.expect("our types have only string keys"));
    bytes.push(b'\n');
    bytes
}

pub(crate) fn store<T: Stored>(path: &Path, value: &T, access: Access) -> Result<(), Error> {
    write(path, &to_file(value), access)
}

/// Stores a new file, and replaces nothing.
pub(crate) fn store_new<T: Stored>(path: &Path, value: &T, access: Access) -> Result<(), Error> {
    backref_files::create(path, &to_file(value), access).map_err(Error::io("write", path))
}

/// Stores another value in a secret's file, and overwrites the old one where it lies.
pub(crate) fn replace_secret<T: Stored>(path: &Path, value: &T) -> Result<(), Error> {
    let old = OpenOptions::new().write(true).open(path);
    let old = old.map_err(Error::io("write", path))?;
    // `store` would leave a file that says the same in place, and that would then be wiped.
    let draft = backref_files::with_suffix(path, DRAFT);
    store(&draft, value, Access::Private)?;
    let replaced = backref_files::publish(&draft, path).and_then(|()| wipe(old));
    replaced.map_err(Error::io("write", path))
}

/// Stores a public file that others may be storing at the same moment.
pub(crate) fn store_jointly<T: Stored>(path: &Path, value: &T, writer: &Name) -> Result<(), Error> {
    replace_jointly(path, &to_file(value), Access::Public, &writer.to_string())
        .map_err(Error::io("write", path))
}

/// Replaces `path`, atomically and durably, unless it already holds `bytes`.
pub(crate) fn write(path: &Path, bytes: &[u8], access: Access) -> Result<(), Error> {
    backref_files::replace(path, bytes, access).map_err(Error::io("write", path))
}

pub(crate) fn exists(path: &Path) -> Result<bool, Error> {
    path.try_exists().map_err(Error::io("read", path))
}

/// Fails if writing `path` would replace something.
pub(crate) fn check_new(path: &Path) -> Result<(), Error> {
    match exists(path)? {
        true => Err(Error::Exists(path.to_owned())),
        false => Ok(()),
    }
}

pub(crate) fn make_dir(path: &Path, access: Access) -> Result<(), Error> {
    let mut builder = DirBuilder::new();
    let made = builder.recursive(true).mode(access.mask()).create(path);
    made.and_then(|()| sync_parent(path))
        .map_err(Error::io("create", path))
}

/// The paths in a folder, sorted; none if it is not there.
pub(crate) fn list(dir: &Path) -> Result<Vec<PathBuf>, Error> {
    let list = || {
        let entries = if_present(fs::read_dir(dir))?.into_iter().flatten();
        entries.map(|entry| Ok(entry?.path())).collect()
    };
    let listed: io::Result<Vec<_>> = list();
    let mut paths = listed.map_err(Error::io("list", dir))?;
    paths.sort();
    Ok(paths)
}

pub(crate) fn is_draft(path: &Path) -> bool {
    path.to_string_lossy().ends_with(DRAFT)
}

pub(crate) fn remove(path: &Path) -> Result<(), Error> {
    fs::remove_file(path).map_err(Error::io("remove", path))
}

/// Overwrites a secret where it lies, then removes it.
pub(crate) fn destroy(path: &Path) -> Result<(), Error> {
    let destroy = || {
        let file = OpenOptions::new().write(true).open(path)?;
        // The name goes first, so that a crash cannot leave what looks like a damaged secret.
        fs::remove_file(path)?;
        wipe(file)?;
        sync_parent(path)
    };
    destroy().map_err(Error::io("destroy", path))
}

fn wipe(mut file: File) -> io::Result<()> {
    io::copy(&mut io::repeat(0).take(file.metadata()?.len()), &mut file)?;
    file.sync_all()
}

/// Keeps other processes out of a folder until it is dropped.
#[derive(Debug)]
pub(crate) struct Lock(File);

impl Lock {
    pub(crate) fn take(dir: &Path) -> Result<Self, Error> {
        let file = File::open(dir).map_err(Error::io("open", dir))?;
        match file.try_lock() {
            Ok(()) => Ok(Self(file)),
            Err(TryLockError::WouldBlock) => Err(Error::InUse(dir.to_owned())),
            Err(TryLockError::Error(error)) => Err(Error::io("lock", dir)(error)),
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing would not do while a forked child still shares the descriptor.
        let _ = self.0.unlock();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Number(u32);

    impl Stored for Number {
        const FORMAT: &str = "number";
        const WHAT: &str = "a number";
    }

    #[test]
    fn several_trustees_store_one_file_at_once() {
        let dir = tempfile::tempdir().unwrap();
        let path = &dir.path().join("joint");
        std::thread::scope(|scope| {
            for name in ["ash", "birch", "cedar"] {
                let name = name.parse().unwrap();
                let store = move |number| store_jointly(path, &Number(number), &name).unwrap();
                scope.spawn(move || (0..=50).for_each(store));
            }
        });
        assert_eq!(load::<Number>(path).unwrap(), Number(50));
        assert_eq!(list(dir.path()).unwrap().len(), 1);
    }
}
