//! Runs the `backref` program as a user would.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use serde_json::Value;

/// The program under test: the one that cargo built, unless `BACKREF_PROGRAM` names another.
pub(crate) fn program() -> PathBuf {
    env::var_os("BACKREF_PROGRAM").map_or(env!("CARGO_BIN_EXE_backref").into(), PathBuf::from)
}

/// `backref` with these words as its first arguments. Add paths with `.arg(...)`.
pub(crate) fn backref(words: &str) -> Command {
    let mut command = Command::new(program());
    command.args(words.split_whitespace()).stdin(Stdio::null());
    command
}

/// A command that has ended.
#[derive(Debug)]
pub(crate) struct Ran {
    command: String,
    pub(crate) status: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

pub(crate) fn run(command: &mut Command) -> Ran {
    let output = command
        .output()
        .unwrap_or_else(|e| panic!("cannot run {command:?}: {e}"));
    Ran {
        command: format!("{command:?}"),
        status: output.status.code(),
        stdout: String::from_utf8_lossy(&output.stdout).into(),
        stderr: String::from_utf8_lossy(&output.stderr).into(),
    }
}

impl Ran {
    /// Asserts the exit status.
    #[track_caller]
    pub(crate) fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{}", self.transcript());
        self
    }

    /// Asserts that standard error holds `words`.
    #[track_caller]
    pub(crate) fn says(self, words: &str) -> Self {
        assert!(
            self.stderr.contains(words),
            "expected {words:?} from {}",
            self.transcript()
        );
        self
    }

    /// Standard output, which must be one JSON value.
    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|e| panic!("{e}: {}", self.transcript()))
    }

    fn transcript(&self) -> String {
        format!("{}\n{}{}", self.command, self.stdout, self.stderr)
    }
}

/// The processes that work, or worked, under `dir`. A node does so in its own folder.
pub(crate) fn processes_in(dir: &Path) -> Vec<u32> {
    let dir = dir.canonicalize().unwrap();
    let pid_if_inside = |entry: fs::DirEntry| {
        // Only root sees where a process works that cannot be attached to. A node names its file.
        let working = fs::read_link(entry.path().join("cwd")).ok().or_else(|| {
            let words = fs::read_to_string(entry.path().join("cmdline")).ok()?;
            words.split_terminator('\0').next_back().map(PathBuf::from)
        })?;
        let pid = entry.file_name().to_str()?.parse().ok()?;
        working.starts_with(&dir).then_some(pid)
    };
    let entries = fs::read_dir("/proc").unwrap().flatten();
    entries.filter_map(pid_if_inside).collect()
}
