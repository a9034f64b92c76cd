//! Why a relay refuses signed work, as it tells its operator.

use std::sync::Mutex;
use std::time::Instant;

use backref_evidence::{Fault, WriteError};
use backref_proto::DecodeError;
use tor_basic_utils::token_bucket::{TokenBucket, TokenBucketConfig};
use tor_proto::relay::hook::Refused;

use crate::lock;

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
    #[error("the circuit has closed")]
    Closed,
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

/// Logs refusals, but not so many that a peer could fill the disk with them.
#[derive(Debug)]
pub(super) struct Refusals(RateLimit);

impl Refusals {
    pub(super) fn new() -> Self {
        Self(RateLimit::new(1, 50))
    }

    pub(super) fn note(&self, reason: &Reason) -> Refused {
        if !matches!(reason, Reason::Closed) && self.0.admit() {
            tracing::info!("Refused a request: {reason}");
        }
        Refused
    }
}
