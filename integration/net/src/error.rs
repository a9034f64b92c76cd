//! Why a network could not be made or run.

use std::io;
use std::path::{Path, PathBuf};

use crate::SyntaxError;

/// Why a network could not be made or run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its fields")]
pub enum Error {
    #[error("cannot use the description {}", path.display())]
    #[non_exhaustive]
    Description { path: PathBuf, source: SyntaxError },

    #[error(
        "cannot read {}: there is no such file, and the networks with names are {}",
        name.display(),
        known.join(", ")
    )]
    #[non_exhaustive]
    UnknownNetwork {
        name: PathBuf,
        known: Vec<&'static str>,
    },

    #[error("cannot {action} {}", path.display())]
    #[non_exhaustive]
    Io {
        action: &'static str,
        path: PathBuf,
        source: io::Error,
    },

    #[error("cannot use {}: {problem}", path.display())]
    #[non_exhaustive]
    Unusable { path: PathBuf, problem: String },

    #[error("{} holds no network; make one with `backref net up FILE --dir ...`", dir.display())]
    #[non_exhaustive]
    NoNetwork { dir: PathBuf },

    #[error("cannot find the program {}; {advice}", program.display())]
    #[non_exhaustive]
    MissingProgram {
        program: PathBuf,
        advice: &'static str,
    },

    #[error("the network needs IPv6, and this machine has no [::1]; turn IPv6 on for loopback")]
    NoIpv6,

    #[error("too few ports are free on loopback; stop another network")]
    NoFreePorts,

    #[error(
        "{node} needs port {port}, which is in use; \
         stop what holds it, or configure the network in a new folder"
    )]
    #[non_exhaustive]
    PortInUse { node: String, port: u16 },

    #[error("there is no node named {name:?}; the nodes are {}", known.join(", "))]
    #[non_exhaustive]
    UnknownNode { name: String, known: Vec<String> },

    #[error("{what} is not running; start it with `backref net start`")]
    #[non_exhaustive]
    NotRunning { what: String },

    #[error("node {node} {problem}. Its log is {}{}", log.display(), quote(last_lines))]
    #[non_exhaustive]
    NodeFailed {
        node: String,
        problem: String,
        log: PathBuf,
        last_lines: Vec<String>,
    },

    #[error("cannot simulate this: {problem}")]
    #[non_exhaustive]
    Scenario { problem: String },

    #[error("cannot make the card: {problem}")]
    #[non_exhaustive]
    Card { problem: &'static str },

    #[error(
        "no admitted relay is named {nickname:?}; this authority has admitted {}",
        if admitted.is_empty() { "none".into() } else { admitted.join(", ") }
    )]
    #[non_exhaustive]
    NotAdmitted {
        nickname: String,
        admitted: Vec<String>,
    },

    #[error("only an authority's tor starts this; run what `backref authority configure` prints")]
    NotStartedByTor,

    #[error("interrupted")]
    Interrupted,
}

fn quote(lines: &[String]) -> String {
    if lines.is_empty() {
        return String::new();
    }
    format!(", which ends:\n  {}", lines.join("\n  "))
}

/// Says what was being done, and to which path, when I/O failed.
pub(crate) trait IoContext<T> {
    fn doing(self, action: &'static str, path: &Path) -> Result<T, Error>;
}

impl<T> IoContext<T> for io::Result<T> {
    fn doing(self, action: &'static str, path: &Path) -> Result<T, Error> {
        self.map_err(|source| Error::Io {
            action,
            path: path.to_owned(),
            source,
        })
    }
}

pub(crate) fn unusable(path: &Path, problem: impl ToString) -> Error {
    Error::Unusable {
        path: path.to_owned(),
        problem: problem.to_string(),
    }
}
