//! What a failed request says about trying again.

use arti_client::{ErrorKind, HasKind as _};
use tor_cell::relaycell::msg::EndReason;

/// What tor-proto said, if `error` came from there.
fn protocol_error(error: &arti_client::Error) -> Option<&tor_proto::Error> {
    let first: &(dyn std::error::Error + 'static) = error;
    std::iter::successors(Some(first), |cause| cause.source()).find_map(|it| it.downcast_ref())
}

/// The reason with which an exit ended a request, if one did.
#[cfg(feature = "node")]
pub(crate) fn end_reason(error: &arti_client::Error) -> Option<EndReason> {
    match protocol_error(error)? {
        &tor_proto::Error::EndReceived(reason) => Some(reason),
        _ => None,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Failure {
    /// A relay closes a circuit that it can no longer account for.
    LostCircuit,
    /// The exit would not take the request, and another may.
    Declined(EndReason),
    /// The exit could not reach the destination, and another is unlikely to.
    Unreached,
    /// There was no way to an exit, which a newer directory may mend.
    NoCircuit,
    Final,
}

impl Failure {
    /// The reasons are those after which C tor tries another exit, but for a timeout.
    pub(super) fn of(error: &arti_client::Error) -> Self {
        use EndReason as End;
        use ErrorKind::{NoExit, NoPath, Other, TorAccessFailed, TorNetworkTimeout};
        use tor_proto::Error::{EndReceived, NotConnected};

        match (error.kind(), protocol_error(error)) {
            // Arti calls it a bug when a circuit closes before the exit has answered.
            (ErrorKind::CircuitCollapse, _) | (_, Some(NotConnected)) => Self::LostCircuit,
            (_, Some(&EndReceived(reason))) => match reason {
                End::EXITPOLICY | End::MISC | End::HIBERNATING | End::RESOURCELIMIT => {
                    Self::Declined(reason)
                }
                End::RESOLVEFAILED | End::NOROUTE => Self::Unreached,
                _ => Self::Final,
            },
            (NoExit | NoPath | Other | TorAccessFailed | TorNetworkTimeout, _) => Self::NoCircuit,
            _ => Self::Final,
        }
    }
}
