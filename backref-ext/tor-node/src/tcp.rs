//! Tokio's TCP for Arti, with sockets that fail once their peer has gone silent.
//!
//! After a partition a channel would look open until TCP's next retransmission, up to two minutes
//! later, and every new circuit would be put on it.

mod silence;

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::os::fd::AsRawFd as _;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};

use async_trait::async_trait;
use futures::{AsyncRead, AsyncWrite, Stream};
use tokio::io::{AsyncRead as _, AsyncWrite as _, ReadBuf};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::{Instant, Sleep, sleep};
use tor_rtcompat::{
    NetStreamListener, NetStreamProvider, NoOpStreamOpsHandle, StreamOps, TcpListenOptions,
};

use self::silence::{CHECK_EVERY, PATIENCE, Sample, Silence, Verdict};

static IS_CUT: AtomicBool = AtomicBool::new(false);

/// Cuts this process off from the network, or joins it again. While it is cut off, no connection
/// opens, and each one fails as soon as either end uses it.
pub fn set_cut(is_cut: bool) {
    IS_CUT.store(is_cut, Ordering::Relaxed);
}

/// Fails while this process is [cut off](set_cut).
pub fn check_cut() -> io::Result<()> {
    if IS_CUT.load(Ordering::Relaxed) {
        return Err(io::Error::new(
            io::ErrorKind::NetworkDown,
            "this node has been cut off",
        ));
    }
    Ok(())
}

/// Arti's own does not lend a socket's descriptor, and makes a system call for each TLS record. Its
/// channels ask for no options.
#[derive(Clone, Copy, Debug)]
pub struct Tcp;

#[async_trait]
impl NetStreamProvider for Tcp {
    type Stream = Socket;
    type Listener = Listener;
    type ConnectOptions = ();
    type ListenOptions = TcpListenOptions;

    async fn connect(&self, to: &SocketAddr, _: &()) -> io::Result<Socket> {
        check_cut()?;
        Ok(unbound(to)?.connect(*to).await?.into())
    }

    async fn listen(&self, at: &SocketAddr, _: &TcpListenOptions) -> io::Result<Listener> {
        let socket = unbound(at)?;
        if at.is_ipv6() {
            socket2::SockRef::from(&socket).set_only_v6(true)?;
        }
        socket.set_reuseaddr(true)?;
        socket.bind(*at)?;
        socket.listen(u16::MAX.into()).map(Listener)
    }
}

fn unbound(like: &SocketAddr) -> io::Result<TcpSocket> {
    let socket = match like {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    // Channels gather their own cells. Accepted sockets inherit this.
    socket.set_nodelay(true).map(|()| socket)
}

/// Accepts [`Socket`]s.
pub struct Listener(TcpListener);

impl NetStreamListener for Listener {
    type Stream = Socket;
    type Incoming = Self;

    fn incoming(self) -> Self {
        self
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.0.local_addr()
    }
}

impl Stream for Listener {
    type Item = io::Result<(Socket, SocketAddr)>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let accepted = ready!(self.0.poll_accept(cx));
        Poll::Ready(Some(accepted.map(|(socket, from)| (socket.into(), from))))
    }
}

/// A connection that fails once its peer has gone silent.
pub struct Socket {
    inner: TcpStream,
    /// From a write until the peer has it all, so that an idle socket wakes nobody.
    watch: Option<(Pin<Box<Sleep>>, Silence)>,
}

impl From<TcpStream> for Socket {
    fn from(inner: TcpStream) -> Self {
        Self { inner, watch: None }
    }
}

impl Socket {
    /// Fails if the peer is gone, and otherwise sees that the task is woken to look again.
    fn check(&mut self, cx: &mut Context<'_>) -> io::Result<()> {
        while let Some((timer, silence)) = &mut self.watch
            && timer.as_mut().poll(cx).is_ready()
        {
            let now = Instant::now();
            match silence.judge(Sample::of(self.inner.as_raw_fd()), now) {
                Verdict::Waiting => timer.as_mut().reset(now + CHECK_EVERY),
                Verdict::Delivered => self.watch = None,
                Verdict::Gone => {
                    let why = format!("its peer has acknowledged nothing for {PATIENCE:?}");
                    tracing::info!("Giving up a connection: {why}");
                    self.watch = None;
                    return Err(io::Error::new(io::ErrorKind::TimedOut, why));
                }
            }
        }
        Ok(())
    }

    fn after_write(
        &mut self,
        cx: &mut Context<'_>,
        written: Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        if self.watch.is_none() {
            self.watch = Some((Box::pin(sleep(CHECK_EVERY)), Silence::from(Instant::now())));
        } else if written.is_ready() {
            return written;
        }
        self.check(cx)?;
        written
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        check_cut()?;
        let mut buf = ReadBuf::new(buf);
        let read = Pin::new(&mut self.inner).poll_read(cx, &mut buf);
        if read.is_pending() {
            self.check(cx)?;
        }
        read.map_ok(|()| buf.filled().len())
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(buf)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        check_cut()?;
        let written = Pin::new(&mut self.inner).poll_write_vectored(cx, bufs);
        self.after_write(cx, written)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_shutdown(cx)
    }
}

impl StreamOps for Socket {
    fn new_handle(&self) -> Box<dyn StreamOps + Send + Unpin> {
        match socket2::SockRef::from(&self.inner).try_clone() {
            Ok(socket) => Box::new(Handle(socket)),
            Err(_) => Box::new(NoOpStreamOpsHandle::default()),
        }
    }
}

/// What a channel sets KIST's option through.
struct Handle(#[cfg_attr(not(target_os = "linux"), expect(dead_code))] socket2::Socket);

impl StreamOps for Handle {
    #[cfg(target_os = "linux")]
    fn set_tcp_notsent_lowat(&self, bytes: u32) -> io::Result<()> {
        self.0.set_tcp_notsent_lowat(bytes)
    }
}
