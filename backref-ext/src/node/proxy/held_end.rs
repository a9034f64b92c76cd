//! Keeps the end of what a program sends from hyper, which would drop its request at once.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::SetOnce;

use crate::proxy::Socket;

/// While it answers a request, hyper reads only if nothing has come after that request.
#[derive(Default)]
pub(super) struct End {
    is_held: AtomicBool,
    has_come: SetOnce<()>,
}

impl End {
    /// Holds the end back until it is released, and gives a future that waits for it.
    pub(super) fn hold(&self) -> impl Future<Output = ()> {
        self.is_held.store(true, Ordering::Relaxed);
        async { *self.has_come.wait().await }
    }

    pub(super) fn release(&self) {
        self.is_held.store(false, Ordering::Relaxed);
    }
}

pub(super) struct HeldEnd<S>(pub(super) S, pub(super) Arc<End>);

impl<S: Socket> AsyncRead for HeldEnd<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let room = buf.remaining();
        ready!(Pin::new(&mut self.0).poll_read(cx, buf))?;
        if buf.remaining() < room {
            return Poll::Ready(Ok(()));
        }
        if self.1.has_come.set(()).is_ok() {
            // Hyper reads on before it starts to answer, so it gets one turn for that.
            cx.waker().wake_by_ref();
        } else if !self.1.is_held.load(Ordering::Relaxed) {
            return Poll::Ready(Ok(()));
        }
        Poll::Pending
    }
}

impl<S: Socket> AsyncWrite for HeldEnd<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, buf)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}
