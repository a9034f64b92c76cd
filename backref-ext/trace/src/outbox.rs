//! The folder that bundles are written into.

use std::fs;
use std::io::{self, Write as _};
use std::path::{Path, PathBuf};

use sha2::{Digest as _, Sha256};
use tempfile::NamedTempFile;

use crate::{TraceError, VerifiedBundle};

/// A folder that has taken a file. What is saved in it is private, whole, and replaces nothing.
pub(crate) struct Outbox<'a>(&'a Path);

impl<'a> Outbox<'a> {
    /// Tries the folder out, so that the audit list gains no entry for a file that cannot be saved.
    pub(crate) fn open(path: &'a Path) -> Result<Self, TraceError> {
        let outbox = Self(path);
        fs::create_dir_all(path)
            .and_then(|()| NamedTempFile::new_in(path))
            .map_err(|source| outbox.error(source))?;
        Ok(outbox)
    }

    /// Saves `text` as `stem.extension`, or under a numbered name if that holds something else.
    pub(crate) fn save(
        &self,
        stem: &str,
        extension: &str,
        text: &str,
    ) -> Result<PathBuf, TraceError> {
        let save = || {
            let mut file = NamedTempFile::new_in(self.0)?;
            file.write_all(text.as_bytes())?;
            let (mut path, mut copy) = (self.0.join(format!("{stem}.{extension}")), 1);
            loop {
                match file.persist_noclobber(&path) {
                    Ok(_) => return Ok(path),
                    Err(e) if e.error.kind() != io::ErrorKind::AlreadyExists => return Err(e.error),
                    Err(_) if holds(&path, text) => return Ok(path),
                    Err(taken) => file = taken.file,
                }
                copy += 1;
                path = self.0.join(format!("{stem}.{copy}.{extension}"));
            }
        };
        save().map_err(|source| self.error(source))
    }

    fn error(&self, source: io::Error) -> TraceError {
        let path = self.0.to_owned();
        TraceError::Write { path, source }
    }
}

fn holds(path: &Path, text: &str) -> bool {
    fs::metadata(path).is_ok_and(|file| file.len() == text.len() as u64)
        && fs::read(path).is_ok_and(|bytes| bytes == text.as_bytes())
}

impl VerifiedBundle {
    /// A name for the bundle's file: the stream's time and a tag for it, which stay the same from
    /// relay to relay, and the number of records. It holds nothing that a client chose freely.
    pub fn file_stem(&self) -> String {
        let record = self.chain().stream().record();
        format!(
            "bundle-{}-{}-{}",
            jiff::Timestamp::from(record.time()).strftime("%Y%m%dT%H%M%SZ"),
            hex::encode(&Sha256::digest(record.to_bytes())[..4]),
            self.chain().path().len(),
        )
    }
}
