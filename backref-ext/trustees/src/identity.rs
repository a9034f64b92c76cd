//! What records are encrypted to. A trustee's share is a signature on one of these.
//!
//! The network and the period are not in them, since each has keys of its own.

use backref_evidence::LinkHandle;
use backref_proto::{DisclosedStream, RelayId, fold_host};

use crate::Span;
use crate::labels::{Label, Labelled};

/// Opens every stream that was open at `exit` in one slot.
pub(crate) fn slot(exit: RelayId, slot: Span) -> Labelled {
    Label::Slot.with(&[exit.as_bytes(), &slot.start.unix().to_be_bytes()])
}

/// Opens those of them that asked for `host`, or were connected to it, on `port`.
pub(crate) fn destination(exit: RelayId, slot: Span, host: &str, port: u16) -> Labelled {
    Label::Destination.with(&[
        exit.as_bytes(),
        &slot.start.unix().to_be_bytes(),
        fold_host(host).as_bytes(),
        &port.to_be_bytes(),
    ])
}

/// All that open `stream` in one slot of its life.
pub(crate) fn of_stream(during: Span, stream: &DisclosedStream) -> Vec<Labelled> {
    let (exit, request) = (stream.record().hop().relay(), stream.record().request());
    let to = |host: &str| destination(exit, during, host, request.port());
    let mut all = vec![slot(exit, during), to(request.host())];
    all.extend(stream.claims().resolved.map(|it| to(&it.to_string())));
    all.dedup();
    all
}

/// Opens one link record, together with the ticket that `handle` was made from.
pub(crate) fn link(relay: RelayId, handle: &LinkHandle) -> Labelled {
    Label::Link.with(&[relay.as_bytes(), handle.as_bytes()])
}
