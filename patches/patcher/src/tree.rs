//! A crate's files, held in memory.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Context as _;

/// The files of one crate, by their path inside it.
#[derive(Default, PartialEq, Eq)]
pub struct Tree(pub(crate) BTreeMap<PathBuf, Vec<u8>>);

impl Tree {
    /// Reads an unpacked crate, without its git history or build output.
    pub fn read(root: &Path) -> anyhow::Result<Self> {
        let mut tree = Self::default();
        let mut folders = vec![root.to_owned()];
        while let Some(folder) = folders.pop() {
            for entry in fs::read_dir(&folder)? {
                let path = entry?.path();
                let inside = path.strip_prefix(root)?.to_owned();
                if path.is_file() {
                    tree.0.insert(inside, fs::read(&path)?);
                } else if inside != Path::new(".git") && inside != Path::new("target") {
                    folders.push(path);
                }
            }
        }
        Ok(tree)
    }

    /// Writes the files under `root`, but for those that are there already, unchanged.
    pub fn write(&self, root: &Path) -> anyhow::Result<()> {
        for (inside, bytes) in &self.0 {
            let path = root.join(inside);
            if fs::read(&path).is_ok_and(|held| held == *bytes) {
                continue;
            }
            fs::create_dir_all(path.parent().unwrap_or(root))?;
            fs::write(&path, bytes).with_context(|| format!("writing {}", path.display()))?;
        }
        Ok(())
    }

    /// The text of one file.
    pub fn text(&self, path: &str) -> anyhow::Result<&str> {
        let bytes = self.0.get(Path::new(path));
        let bytes = bytes.with_context(|| format!("the crate has no file {path}"))?;
        Ok(std::str::from_utf8(bytes)?)
    }

    /// Adds or replaces one file.
    pub(crate) fn set(&mut self, path: &str, text: String) {
        self.0.insert(path.into(), text.into_bytes());
    }
}
