//! What the fuzz targets share: genuine messages, and a way to damage them.

mod edits;
mod vectors;

use std::fs::DirBuilder;
use std::os::unix::fs::DirBuilderExt as _;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

pub use edits::edited;
pub use vectors::{Repeat, Vectors};

/// Panics if an error message is empty or could drive a terminal.
pub fn assert_printable(error: &dyn std::fmt::Display) {
    let text = error.to_string();
    let is_code = |c: char| c.is_control() && c != '\n';
    assert!(!text.is_empty() && !text.contains(is_code), "{text:?}");
}

/// Makes a folder that only its owner can enter.
pub fn private_folder(path: &Path) {
    let mut builder = DirBuilder::new();
    builder.recursive(true).mode(0o700).create(path).unwrap();
}

/// This process's own folder. A fuzzer never returns, so `run` removes it.
pub fn scratch() -> &'static Path {
    static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
        let path = std::env::temp_dir().join(format!("backref-fuzz-{}", std::process::id()));
        private_folder(&path);
        path
    });
    &FOLDER
}
