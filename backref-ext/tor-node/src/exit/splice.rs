//! Joins a Tor stream to its destination.

use std::future::pending;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures::future::{Either, select};
use rustix::io::Errno;
use tokio::time::timeout;
use tor_cell::relaycell::msg::{End, EndReason};
use tor_proto::client::stream::DataStream;
use tor_proto::stream::StreamEnder;

use crate::copy;
use crate::extension::Socket;

const LARGEST_CHUNK: usize = 32 * 1024;
/// How long a destination may take nothing from us, once the Tor stream has ended.
const STALL_TIMEOUT: Duration = Duration::from_secs(5 * 60);
/// How long we wait for the destination's FIN after sending ours.
const LINGER: Duration = Duration::from_secs(10);
/// How much more we drop meanwhile than we have sent, which a destination may be echoing.
const DROPPED: usize = 64 * 1024;

/// Copies both ways until one side ends, and delivers all that it sent before it did.
///
/// An END closes both directions of a Tor stream, so that is as much of a half-close as can cross.
pub(super) fn splice(
    stream: DataStream,
    ender: StreamEnder,
    socket: Box<dyn Socket>,
) -> impl Future<Output = ()> {
    let (from_client, mut to_client) = stream.split();
    let (from_server, to_server) = tokio::io::split(socket);
    let to_drop = Arc::new(AtomicUsize::new(usize::MAX));
    let left = Arc::clone(&to_drop);
    // Made before the future that joins them, which would keep room for their parts as well.
    let upload = Box::pin(copy::from_tor(
        from_client,
        to_server,
        LARGEST_CHUNK,
        pending,
    ));
    let download = Box::pin(async move {
        let may_drop = |n| (left.fetch_update(Relaxed, Relaxed, |it| it.checked_sub(n))).is_ok();
        let copied = copy::to_tor(from_server, &mut to_client, LARGEST_CHUNK, may_drop).await;
        let reason = copied.map_or_else(|error| end_reason(&error), |()| EndReason::DONE);
        // It fails only if the client has gone.
        let _ = Box::pin(ender.end(End::new_with_reason(reason))).await;
    });

    // Each direction gets time to finish after the other.
    async move {
        match select(upload, download).await {
            Either::Left((Ok(sent), download)) => {
                to_drop.store(sent.saturating_add(DROPPED), Relaxed);
                drop(timeout(LINGER, download).await);
            }
            // The destination has stopped reading, but its last words still go to the client.
            Either::Left((Err(_), download)) => drop(timeout(STALL_TIMEOUT, download).await),
            Either::Right(((), upload)) => drop(timeout(STALL_TIMEOUT, upload).await),
        }
    }
}

/// What the client is told of an error on the destination's socket.
pub(super) fn end_reason(error: &io::Error) -> EndReason {
    use ErrorKind::*;
    match (error.kind(), Errno::from_io_error(error)) {
        (ConnectionRefused, _) => EndReason::CONNECTREFUSED,
        (ConnectionReset | ConnectionAborted, _) => EndReason::CONNRESET,
        (BrokenPipe, _) => EndReason::DONE,
        (TimedOut, _) => EndReason::TIMEOUT,
        (HostUnreachable | NetworkUnreachable | NetworkDown, _) => EndReason::NOROUTE,
        (AddrInUse | AddrNotAvailable | OutOfMemory, _) => EndReason::RESOURCELIMIT,
        (_, Some(Errno::MFILE | Errno::NFILE)) => EndReason::RESOURCELIMIT,
        _ => EndReason::MISC,
    }
}
