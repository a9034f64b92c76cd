//! Why a relay refuses signed work, as it tells its operator.

use std::sync::Mutex;
use std::time::Instant;

use backref_evidence::{Fault, WriteError};
use backref_proto::DecodeError;
use prometheus_client::registry::Registry;
use tor_basic_utils::token_bucket::{TokenBucket, TokenBucketConfig};
use tor_proto::relay::hook::Refused;

use crate::lock;
use crate::metrics::Counts;

/// No message names a relay, a client or a destination.
#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum Reason {
    #[error(transparent)]
    Protocol(#[from] backref_proto::Error),
    #[error("the predecessor is on the blocklist")]
    Blocked,
    #[error("{0}")]
    Log(String),
    #[error("the archived directory does not list this relay's key yet")]
    NotListed,
    #[error("the archived directory lists no key of the predecessor")]
    UnknownPredecessor,
    #[error("too many signatures from one connection are waiting to be checked")]
    Busy,
    #[error("the connection has just sent a bad endorsement")]
    Cheated,
    #[error("an unsigned request came on a signed circuit")]
    Unsigned,
    #[error("a signed request came on a plain circuit")]
    UnexpectedSignature,
    #[error("the EXTEND2 names no Ed25519 identity")]
    NoIdentity,
    #[error("one circuit is opening streams faster than the limit")]
    TooFast,
    #[error("one circuit has opened as many streams as it may")]
    TooMany,
    #[error("an unsigned request is not on the whitelist")]
    NotWhitelisted,
    #[error("the circuit has closed")]
    Closed,
}

impl Reason {
    /// The label under which it is counted.
    fn label(&self) -> Option<&'static str> {
        Some(match self {
            Self::Protocol(_)
            | Self::Cheated
            | Self::Unsigned
            | Self::UnexpectedSignature
            | Self::NoIdentity => "invalid",
            Self::Blocked => "blocklist",
            Self::Log(_) => "log",
            Self::NotListed | Self::UnknownPredecessor => "directory",
            Self::Busy | Self::TooFast | Self::TooMany => "limit",
            Self::NotWhitelisted => "whitelist",
            Self::Closed => return None,
        })
    }
}

impl From<DecodeError> for Reason {
    fn from(error: DecodeError) -> Self {
        Self::Protocol(error.into())
    }
}

impl From<Fault> for Reason {
    fn from(fault: Fault) -> Self {
        WriteError::Unwritable(fault).into()
    }
}

impl From<WriteError> for Reason {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::RepeatedTicket => Self::Protocol(backref_proto::Error::Replay),
            error => Self::Log(error.to_string()),
        }
    }
}

/// A limit on how often something may happen.
#[derive(Debug)]
pub(super) struct RateLimit(Mutex<TokenBucket<Instant>>);

impl RateLimit {
    pub(super) fn new(per_second: u64, burst: u64) -> Self {
        let config = TokenBucketConfig {
            rate: per_second,
            bucket_max: burst,
        };
        Self(Mutex::new(TokenBucket::new(&config, Instant::now())))
    }

    pub(super) fn admit(&self) -> bool {
        let mut bucket = lock(&self.0);
        bucket.refill(Instant::now());
        bucket.drain(1).is_ok()
    }
}

/// Counts refusals, and logs them, but not so many that a peer could fill the disk.
#[derive(Debug)]
pub(super) struct Refusals {
    counts: Counts,
    lines: RateLimit,
}

impl Refusals {
    pub(super) fn new(registry: &mut Registry) -> Self {
        Self {
            counts: Counts::new(registry, "refusals", "reason", "The requests refused"),
            lines: RateLimit::new(1, 50),
        }
    }

    pub(super) fn note(&self, reason: &Reason) -> Refused {
        if let Some(label) = reason.label() {
            self.counts.add(label);
            // Stock clients know nothing of whitelists, so refusing them is an exit's daily work.
            if !matches!(reason, Reason::NotWhitelisted) && self.lines.admit() {
                tracing::info!("Refused a request: {reason}");
            }
        }
        Refused
    }
}
