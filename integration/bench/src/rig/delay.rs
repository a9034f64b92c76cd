//! A link that takes time to cross.

use std::io::{self, Read as _, Write as _};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use super::listener::Listener;

/// Forwards connections, and holds each byte for the same time in each direction.
pub(super) struct Delay(Listener);

impl Delay {
    pub(super) fn before(relay: SocketAddr, by: Duration) -> io::Result<Self> {
        let listener = Listener::start("127.0.0.1", move |near| {
            let far = TcpStream::connect(relay)?;
            far.set_nodelay(true)?;
            forward(near.try_clone()?, far.try_clone()?, by);
            forward(far, near, by);
            Ok(())
        });
        listener.map(Self)
    }

    pub(super) fn address(&self) -> SocketAddr {
        self.0.address
    }
}

fn forward(mut from: TcpStream, mut to: TcpStream, by: Duration) {
    let (enter, in_flight) = mpsc::channel::<(Instant, Vec<u8>)>();
    thread::spawn(move || {
        let mut buffer = [0; 16 * 1024];
        while let Ok(read @ 1..) = from.read(&mut buffer) {
            let sent = (Instant::now() + by, buffer[..read].to_vec());
            if enter.send(sent).is_err() {
                break;
            }
        }
    });
    thread::spawn(move || {
        let _ = in_flight.into_iter().try_for_each(|(due, bytes)| {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            to.write_all(&bytes)
        });
        to.shutdown(Shutdown::Both)
    });
}
