//! An open stream, which knows whether it can be traced.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use arti_client::DataStream;
use backref_proto::RelayId;
use futures::{AsyncRead, AsyncWrite};
use tor_linkspec::HasRelayIds as _;
use tor_proto::client::stream::ClientStreamCtrl as _;

use crate::relay_id;

/// A stream through the network. As with Arti's [`DataStream`], flush it to send what you wrote.
#[derive(Debug)]
pub struct Stream {
    data: DataStream,
    traceable: bool,
    path: Vec<RelayId>,
}

impl Stream {
    pub(super) fn new(data: DataStream) -> Self {
        let tunnel = data.client_stream_ctrl().and_then(|ctrl| ctrl.tunnel());
        let circuit = tunnel.as_ref().and_then(|t| t.as_single_circ().ok());
        let path = circuit.and_then(|circuit| circuit.single_path().ok());
        let hops = path.iter().flat_map(|path| path.hops());
        Self {
            // Read from the circuit itself, and not from what we asked for.
            traceable: circuit.is_some_and(|circuit| circuit.hook().is_some()),
            path: (hops.filter_map(|hop| hop.as_chan_target()?.ed_identity().map(relay_id)))
                .collect(),
            data,
        }
    }

    /// Whether the stream was signed, so that its relays together can trace it to this client.
    pub fn is_traceable(&self) -> bool {
        self.traceable
    }

    /// The relays that carry the stream, from the entry to the exit.
    pub fn path(&self) -> &[RelayId] {
        &self.path
    }

    /// Arti's own stream, which can be split into a reader and a writer.
    pub fn into_inner(self) -> DataStream {
        self.data
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.data).poll_read(cx, buf)
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.data).poll_write(cx, buf)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.data).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.data).poll_close(cx)
    }
}

#[cfg(feature = "tokio")]
impl tokio::io::AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut tokio::io::ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        tokio::io::AsyncRead::poll_read(Pin::new(&mut self.data), cx, buf)
    }
}

#[cfg(feature = "tokio")]
impl tokio::io::AsyncWrite for Stream {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        AsyncWrite::poll_write(self, cx, buf)
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        AsyncWrite::poll_flush(self, cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_close(cx)
    }
}
