//! A folder that results are written into.

use std::os::unix::fs::DirBuilderExt as _;
use std::path::{Path, PathBuf};
use std::{fs, io};

use tempfile::{NamedTempFile, TempPath};

use crate::write::{Access, create, holds, sync_parent};

/// A folder that has taken a file. What is saved in it is private, whole, and replaces nothing.
#[derive(Debug)]
pub struct Outbox<'a>(&'a Path);

impl<'a> Outbox<'a> {
    /// Tries the folder out, so that an audit list gains no entry for a file that cannot be saved.
    pub fn open(path: &'a Path) -> io::Result<Self> {
        private_folder().recursive(true).create(path)?;
        NamedTempFile::new_in(path)?;
        Ok(Self(path))
    }

    /// The folder.
    pub fn path(&self) -> &'a Path {
        self.0
    }

    /// Takes the space that a file of `length` bytes will need, until the result is dropped.
    pub fn reserve(&self, length: usize) -> io::Result<TempPath> {
        let mut file = NamedTempFile::new_in(self.0)?;
        io::Write::write_all(&mut file, &vec![0; length])?;
        Ok(file.into_temp_path())
    }

    /// Moves the files whose names `is_earlier` takes to a new folder `earlier-N` in this one, and
    /// gives that folder if there were any.
    pub fn set_aside(&self, is_earlier: impl Fn(&str) -> bool) -> io::Result<Option<PathBuf>> {
        let mut names = Vec::new();
        for entry in fs::read_dir(self.0)? {
            let name = entry?.file_name().into_string();
            names.extend(name.ok().filter(|name| is_earlier(name)));
        }
        let Some(first) = names.first() else {
            return Ok(None);
        };
        let mut number = 1;
        let folder = loop {
            let folder = self.0.join(format!("earlier-{number}"));
            match private_folder().create(&folder) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => number += 1,
                made => break made.map(|()| folder)?,
            }
        };
        for name in &names {
            fs::rename(self.0.join(name), folder.join(name))?;
        }
        sync_parent(&folder.join(first))?;
        sync_parent(&folder).map(|()| Some(folder))
    }

    /// Saves `text` as `stem.extension`, or under a numbered name if that holds something else.
    pub fn save(&self, stem: &str, extension: &str, text: &str) -> io::Result<PathBuf> {
        let (mut path, mut copy) = (self.0.join(format!("{stem}.{extension}")), 1);
        while !holds(&path, text.as_bytes()) {
            if fs::symlink_metadata(&path).is_err() {
                match create(&path, text.as_bytes(), Access::Private) {
                    Err(error) if error.kind() == io::ErrorKind::AlreadyExists => continue,
                    created => return created.map(|()| path),
                }
            }
            copy += 1;
            path = self.0.join(format!("{stem}.{copy}.{extension}"));
        }
        Ok(path)
    }
}

fn private_folder() -> fs::DirBuilder {
    let mut builder = fs::DirBuilder::new();
    builder.mode(Access::Private.mask());
    builder
}
