//! A socket that is counted, waits its turn, and can be shed.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};

use tokio::io::ReadBuf;
use tokio::time::{Sleep, sleep_until};
use tor_rtcompat::StreamOps;

use super::meter::{Direction, Meter, READ, WRITE, spent};
use super::table::Entry;

#[derive(Debug, Default)]
struct Turn {
    /// Paid for before it moves, so that no number of sockets can overdraw the bucket.
    credit: usize,
    wait: Option<Pin<Box<Sleep>>>,
}

/// The right to one socket.
#[derive(Debug)]
pub struct Flow {
    meter: Arc<Meter>,
    entry: Entry,
    /// It goes on when the period's allowance is spent.
    is_exempt: bool,
    turns: [Turn; 2],
}

impl Flow {
    pub(super) fn new(meter: Arc<Meter>, entry: Entry, is_exempt: bool) -> Self {
        Self {
            meter,
            entry,
            is_exempt,
            turns: Default::default(),
        }
    }

    /// Meters `socket`.
    pub fn over<S>(self, socket: S) -> Metered<S> {
        Metered { socket, flow: self }
    }

    /// Waits until some bytes may move, and says how many.
    fn poll_turn(&mut self, cx: &mut Context<'_>, way: Direction) -> Poll<usize> {
        let (turn, connection) = (&mut self.turns[way], &self.entry.connection);
        loop {
            if let Some(wait) = &mut turn.wait {
                ready!(wait.as_mut().poll(cx));
                turn.wait = None;
            }
            let mut until = (way == READ).then(|| connection.take_pause()).flatten();
            if until.is_none() {
                if !self.meter.is_limited() {
                    return Poll::Ready(usize::MAX);
                } else if turn.credit > 0 {
                    return Poll::Ready(turn.credit);
                }
                (turn.credit, until) = self.meter.reserve(way, connection.weight.load(Relaxed));
            }
            turn.wait = until.map(|until| Box::pin(sleep_until(until)));
        }
    }

    /// Runs `transfer` with as many of the `wanted` bytes as may move.
    fn poll(
        &mut self,
        cx: &mut Context<'_>,
        way: Direction,
        wanted: usize,
        transfer: impl FnOnce(&mut Context<'_>, usize) -> Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        self.check()?;
        let moved = match self.poll_turn(cx, way) {
            Poll::Ready(most) => transfer(cx, most.min(wanted)),
            Poll::Pending => Poll::Pending,
        };
        match moved {
            Poll::Ready(Ok(bytes)) => {
                self.meter.count(way, bytes);
                self.turns[way].credit = self.turns[way].credit.saturating_sub(bytes);
            }
            Poll::Ready(Err(_)) => {}
            Poll::Pending => {
                self.entry.connection.wakers[way].register(cx.waker());
                self.check()?;
            }
        }
        moved
    }

    fn check(&self) -> io::Result<()> {
        if self.entry.connection.is_closed() {
            Err(io::ErrorKind::ConnectionAborted.into())
        } else if !self.is_exempt && self.meter.is_spent() {
            Err(spent())
        } else {
            Ok(())
        }
    }
}

impl Drop for Flow {
    fn drop(&mut self) {
        for way in [READ, WRITE] {
            if self.turns[way].credit > 0 {
                self.meter.give_back(way, self.turns[way].credit);
            }
        }
    }
}

/// A socket within the relay's limits.
#[derive(Debug)]
pub struct Metered<S> {
    // Closed before its place is given up.
    socket: S,
    flow: Flow,
}

/// It lends no handle, since Arti's is a second file descriptor for each channel.
impl<S> StreamOps for Metered<S> {}

impl<S: futures::AsyncRead + Unpin> futures::AsyncRead for Metered<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let Self { socket, flow } = self.get_mut();
        flow.poll(cx, READ, buf.len(), |cx, most| {
            Pin::new(socket).poll_read(cx, &mut buf[..most])
        })
    }
}

impl<S: futures::AsyncWrite + Unpin> futures::AsyncWrite for Metered<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        let Self { socket, flow } = self.get_mut();
        flow.poll(cx, WRITE, buf.len(), |cx, most| {
            Pin::new(socket).poll_write(cx, &buf[..most])
        })
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let Self { socket, flow } = self.get_mut();
        let wanted = bufs.iter().map(|buf| buf.len()).sum();
        flow.poll(cx, WRITE, wanted, |cx, most| {
            match bufs.iter().find(|buf| !buf.is_empty()) {
                Some(first) if most < wanted => {
                    Pin::new(socket).poll_write(cx, &first[..most.min(first.len())])
                }
                _ => Pin::new(socket).poll_write_vectored(cx, bufs),
            }
        })
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.get_mut().socket).poll_flush(cx)
    }

    fn poll_close(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.get_mut().socket).poll_close(cx)
    }
}

impl<S: tokio::io::AsyncRead + Unpin> tokio::io::AsyncRead for Metered<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Self { socket, flow } = self.get_mut();
        let read = flow.poll(cx, READ, buf.remaining(), |cx, most| {
            let mut part = ReadBuf::new(buf.initialize_unfilled_to(most));
            let read = Pin::new(socket).poll_read(cx, &mut part);
            read.map_ok(|()| part.filled().len())
        });
        read.map_ok(|bytes| buf.advance(bytes))
    }
}

impl<S: tokio::io::AsyncWrite + Unpin> tokio::io::AsyncWrite for Metered<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        let Self { socket, flow } = self.get_mut();
        flow.poll(cx, WRITE, buf.len(), |cx, most| {
            Pin::new(socket).poll_write(cx, &buf[..most])
        })
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.get_mut().socket).poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.get_mut().socket).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod test {
    use std::time::Duration;

    use futures::future::join_all;
    use prometheus_client::registry::Registry;
    use tokio::io::AsyncWriteExt as _;

    use super::*;
    use crate::metrics::Counts;
    use crate::traffic::bucket::Rate;
    use crate::traffic::connection::Peer;
    use crate::traffic::table::test::table;

    #[tokio::test(start_paused = true)]
    async fn sockets_share_the_rate_by_their_circuits() {
        let counts = |name| Counts::new(&mut Registry::default(), name, "way", "");
        let (meter, table) = (Arc::new(Meter::new(&counts("a"), &counts("b"))), table(""));
        let (per_second, burst) = (1e6, 2e4);
        meter.set_rate(Some(Rate { per_second, burst }));
        let send = async |(circuits, size): (u32, usize)| {
            let entry = table.enter(Peer::Destination).await.unwrap();
            entry.connection.weight.store(circuits, Relaxed);
            let mut socket = Flow::new(Arc::clone(&meter), entry, false).over(Vec::new());
            let endless = async { while socket.write_all(&vec![0; size]).await.is_ok() {} };
            let ended = tokio::time::timeout(Duration::from_secs(10), endless).await;
            ended.unwrap_err();
            socket.socket.len() as f64 / 1e6
        };
        let sent = join_all([(1, 100), (1, 100_000), (3, 514)].map(send)).await;
        for (sent, share) in sent.iter().zip([2.0, 2.0, 6.0]) {
            assert!((sent - share).abs() < 0.05, "{sent} for {share}");
        }
    }
}
