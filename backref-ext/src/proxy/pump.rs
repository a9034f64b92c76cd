//! Copies between an application's socket and its stream.

use std::io;
use std::time::Duration;

use arti_client::DataStream;
use tokio::io::AsyncWriteExt as _;
use tokio::sync::watch;
use tor_node::copy;

use super::Socket;

const LARGEST_CHUNK: usize = 64 * 1024;

/// Tor cannot close one direction of a stream. So once the application has finished sending, the
/// stream stays open until nothing has come for this long.
pub(super) const QUIET: Duration = Duration::from_secs(2);

/// Closing a socket with unread data resets it, which can discard what we have just written.
const LINGER: Duration = Duration::from_secs(10);

/// Sends a reply that no stream follows.
pub(crate) async fn last_words(mut socket: impl Socket, reply: &[u8]) -> io::Result<()> {
    socket.write_all(reply).await?;
    socket.shutdown().await?;
    let _ =
        tokio::time::timeout(LINGER, tokio::io::copy(&mut socket, &mut tokio::io::sink())).await;
    Ok(())
}

pub(crate) async fn both_ways(socket: impl Socket, stream: DataStream) -> io::Result<()> {
    let ((from_app, to_app), (from_tor, mut to_tor)) = (tokio::io::split(socket), stream.split());
    let (finish, finished) = watch::channel(false);
    let upload = async {
        // However it ends, the application has finished.
        let _ = copy::to_tor(from_app, &mut to_tor, LARGEST_CHUNK, |_| true).await;
        finish.send_replace(true);
        std::future::pending().await
    };
    let quiet = || async {
        let _ = finished.clone().wait_for(|done| *done).await;
        tokio::time::sleep(QUIET).await;
    };
    let download = async {
        copy::from_tor(from_tor, to_app, LARGEST_CHUNK, quiet).await?;
        let _ = tokio::time::timeout(LINGER, finished.clone().wait_for(|done| *done)).await;
        Ok(())
    };
    tokio::select! {
        never = upload => never,
        ended = download => ended,
    }
}
