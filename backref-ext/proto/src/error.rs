//! Why a step of the protocol was refused, and why bytes could not be read.

/// Why a client or a relay refuses a step of the protocol.
///
/// No variant holds a key, an address or a destination, so all are safe to log.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A message, or a key in it, is not well formed.
    #[error(transparent)]
    Malformed(#[from] DecodeError),
    /// A secret key belongs to a suite other than the network's.
    #[error("the key is not of the network's signature suite; make a new key for this network")]
    WrongSuite,
    /// A client's envelope came from a relay, or a relay's from a client.
    #[error("the envelope names a kind of predecessor other than the peer on this connection")]
    WrongPeer,
    /// The connection's `ClientHello.random` does not commit to the channel key.
    #[error("the connection's TLS handshake does not commit to the client's channel key")]
    WrongChannel,
    /// The endorsement verifies under none of the predecessor's keys.
    #[error("the endorsement was not made by the predecessor")]
    BadEndorsement,
    /// The link signature does not verify under the hop's pseudonym.
    #[error("the link signature does not match the circuit's pseudonym")]
    BadLinkSignature,
    /// The stream signature does not verify under the hop's pseudonym.
    #[error("the stream signature does not match the circuit's pseudonym")]
    BadStreamSignature,
    /// A signed time is too far from the receiver's clock.
    #[error("the signed time is {seconds:+} s from this relay's clock, past the tolerance")]
    Stale {
        /// The signed time less the receiver's.
        seconds: i64,
    },
    /// The entry's clock is too far from the client's.
    #[error(
        "the entry relay's clock is {seconds:+} s from this computer's, past the network's \
         tolerance; check this computer's clock"
    )]
    EntryClock {
        /// The entry's time less the client's.
        seconds: i64,
    },
    /// A hop's clock is too far from the entry's.
    #[error(
        "a relay's clock is {seconds:+} s from the entry relay's, past the network's tolerance; \
         use another path"
    )]
    HopClock {
        /// The hop's time less the entry's.
        seconds: i64,
    },
    /// The circuit is too old for this request.
    #[error("the circuit is too old for this signed request; build a new one")]
    CircuitTooOld,
    /// The client's connection is too old for a new signed circuit.
    #[error("the connection is too old for a new signed circuit; open a new one")]
    ChannelTooOld,
    /// The stream request has been seen before.
    #[error("the stream request is a replay")]
    Replay,
    /// A stream was requested at the first hop of a client's circuit.
    #[error("a signed stream cannot leave from the entry relay")]
    SingleHop,
    /// The circuit already has as many hops as a chain can hold.
    #[error("a signed circuit has at most {} hops", crate::MAX_HOPS)]
    TooManyHops,
    /// The hop answered without BackRef's extension.
    #[error("the relay did not confirm a signed hop: the envelope was stripped on the way")]
    NotConfirmed,
    /// The hop confirmed a binding other than the client's.
    #[error("the relay confirmed another hop binding: the envelope was changed on the way")]
    WrongBinding,
    /// The caller took the steps of a circuit out of order.
    #[error("a step of the signed circuit was taken out of order")]
    OutOfOrder,
}

/// Why bytes or text do not hold the value that was expected.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The input ends early.
    #[error("the data is cut short")]
    Truncated,
    /// The input goes on after the value.
    #[error("the data has extra bytes at its end")]
    TrailingBytes,
    /// The input is in a format that this release does not know.
    #[error("the data is in format version {0}, which this release cannot read; use a newer one")]
    Version(u8),
    /// The named field has a value that is not allowed.
    #[error("invalid {0}")]
    Invalid(&'static str),
}
