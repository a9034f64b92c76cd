//! Why a node could not start, or stopped.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

/// Why a node could not start, or stopped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum NodeError {
    /// The configuration or the network file cannot be used.
    #[error(
        "{}{}: {problem}",
        file.display(),
        line.map(|line| format!(", line {line}")).unwrap_or_default()
    )]
    #[non_exhaustive]
    File {
        /// Which of the two.
        file: PathBuf,
        /// The line at fault, counting from 1.
        line: Option<usize>,
        /// What is wrong.
        problem: String,
    },
    /// A port of the proxy, or for metrics, cannot be opened.
    #[error("cannot listen on {address}; free it, or change {setting}")]
    #[non_exhaustive]
    Listen {
        /// The port's address.
        address: SocketAddr,
        /// The setting that gave it.
        setting: &'static str,
        /// Why not.
        source: io::Error,
    },
    /// The client cannot start.
    #[error(transparent)]
    Client(#[from] crate::Error),
    /// The relay, its keys or its log failed.
    #[error(transparent)]
    Relay(Box<dyn std::error::Error + Send + Sync>),
    /// A Unix socket, or another file that a setting names, cannot be made.
    #[error("cannot make {}; free that path, or change {setting}", path.display())]
    #[non_exhaustive]
    Path {
        /// Where it was to be.
        path: PathBuf,
        /// The setting that gave it.
        setting: &'static str,
        /// Why not.
        source: io::Error,
    },
}

impl From<backref_evidence::Error> for NodeError {
    fn from(error: backref_evidence::Error) -> Self {
        Self::Relay(error.into())
    }
}

/// Not a `From`, which would make `anyhow` part of this crate's interface.
pub(super) fn from_arti(error: impl Into<anyhow::Error>) -> NodeError {
    NodeError::Relay(error.into().into())
}
