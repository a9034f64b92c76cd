//! Why a client could not start, or could not do what was asked.

use std::sync::Arc;

use arti_client::config::ConfigBuildError;
use arti_client::{ErrorKind, HasKind, TorAddrError};
use backref_proto::RelayId;

/// An error from a [`Client`](crate::Client). Its message names no destination.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The destination needs a signature, and the mode is [`Never`](crate::Mode::Never).
    #[error(
        "{}, so only a signed stream can reach it, and the mode is \"never\"; to allow streams \
         that can be traced to you, set mode = \"as-needed\"",
        shortfall(*listing, *exits)
    )]
    #[non_exhaustive]
    ConsentNeeded {
        /// How many exits whitelist it.
        listing: usize,
        /// How many exits allow its port.
        exits: usize,
    },
    /// No signed circuit can be built.
    #[error(
        "a signed circuit needs 3 BackRef relays, one of them an exit for this port, and the \
         directory lists {relays} such relays, of which {exits} can be the exit"
    )]
    #[non_exhaustive]
    TooFewRelays {
        /// How many relays have BackRef.
        relays: usize,
        /// How many of those allow the port.
        exits: usize,
    },
    /// The BackRef relays have too few operators.
    #[error(
        "a signed circuit needs three BackRef relays of three families, one of them an exit, and \
         the directory lists no such three"
    )]
    TooFewFamilies,
    /// No exit's policy allows the port.
    #[error("no exit in the directory allows this port")]
    NoExit,
    /// An exit's whitelist is not known yet, and that is no reason to sign.
    #[error("the directory is not complete yet; try again soon")]
    DirectoryIncomplete,
    /// Every circuit that was tried closed before its exit answered.
    #[error(
        "every circuit was closed before its exit answered; the exits may be unable to write \
         their logs, or may block the relays before them; try again later"
    )]
    CircuitsClosed,
    /// The exits that were tried would not take the request unsigned.
    #[error(
        "the exits refused the request; their whitelists may have just changed, so try again later"
    )]
    Refused,
    /// Consent was withdrawn while the request was under way.
    #[error("the mode became \"never\" before the request could be signed")]
    Withdrawn,
    /// This computer's clock and the entry relay's are too far apart to sign.
    #[error(
        "the entry relay's clock is {seconds:+} s from this computer's, past the network's \
         tolerance; check this computer's clock"
    )]
    #[non_exhaustive]
    Clock {
        /// The entry's time less ours.
        seconds: i64,
    },
    /// The destination is not a host and port.
    #[error("the destination is not valid")]
    Address(#[from] TorAddrError),
    /// A setting is not valid.
    #[error(transparent)]
    Config(#[from] ConfigBuildError),
    /// The runtime cannot run the client.
    #[error("cannot use the async runtime: {0}")]
    Runtime(String),
    /// Arti failed, or an exit refused.
    #[error(transparent)]
    Tor(#[from] arti_client::Error),
    /// The client bootstraps only when told to, and has not been.
    #[error("the client has not been told to bootstrap")]
    BootstrapRequired,
    /// A relay cannot have its place on a [named path](crate::Client::connect_via).
    #[error("the relay {relay} {problem}")]
    #[non_exhaustive]
    UnfitRelay {
        /// Which one.
        relay: RelayId,
        /// Why not.
        problem: &'static str,
    },
    /// The circuit on a [named path](crate::Client::connect_via) failed, or its exit refused.
    #[error("cannot open a stream on the named path")]
    #[non_exhaustive]
    PathFailed {
        /// Arti's kind for the failure.
        kind: ErrorKind,
        /// Arti's error.
        source: Arc<dyn std::error::Error + Send + Sync>,
    },
}

impl Error {
    pub(super) fn runtime(error: impl ToString) -> Self {
        Self::Runtime(error.to_string())
    }
}

fn shortfall(listing: usize, exits: usize) -> String {
    match listing {
        0 => "no exit whitelists this destination".into(),
        _ => format!(
            "{listing} of {exits} exits whitelist this destination, which is less than \
             min_whitelist_share"
        ),
    }
}

impl HasKind for Error {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::ConsentNeeded { .. } | Self::Withdrawn => ErrorKind::ForbiddenStreamTarget,
            Self::Refused => ErrorKind::ExitPolicyRejected,
            Self::TooFewRelays { .. } | Self::TooFewFamilies | Self::UnfitRelay { .. } => {
                ErrorKind::NoPath
            }
            Self::NoExit => ErrorKind::NoExit,
            Self::DirectoryIncomplete => ErrorKind::TransientFailure,
            Self::CircuitsClosed => ErrorKind::CircuitCollapse,
            Self::Clock { .. } => ErrorKind::ClockSkew,
            Self::Address(_) => ErrorKind::InvalidStreamTarget,
            Self::Config(_) => ErrorKind::InvalidConfig,
            Self::Runtime(_) => ErrorKind::BadApiUsage,
            Self::Tor(error) => error.kind(),
            Self::BootstrapRequired => ErrorKind::BootstrapRequired,
            Self::PathFailed { kind, .. } => *kind,
        }
    }
}
