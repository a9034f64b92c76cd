//! The destinations, and what a client does with them.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::thread;

use anyhow::{Result, ensure};
use backref_net::Socks;

use super::listener::Listener;

const GREETING: [u8; 1] = *b"!";
const CHUNK: usize = 64 * 1024;

/// Which way a transfer goes, as the client sees it.
#[derive(Clone, Copy)]
pub(crate) enum Direction {
    Down,
    Up,
}

/// A server on loopback, which greets each connection with one byte.
pub(crate) struct Server(Listener);

impl Server {
    /// One that then closes the connection.
    pub(crate) fn brief(host: &str) -> io::Result<Self> {
        Listener::start(host, |mut stream| stream.write_all(&GREETING)).map(Self)
    }

    /// One that then takes part in a [`Self::transfer`] of `chunks`.
    pub(crate) fn bulk(host: &str, chunks: usize) -> io::Result<Self> {
        let serve = move |mut stream: TcpStream| {
            stream.write_all(&GREETING)?;
            let mut direction = [0];
            stream.read_exact(&mut direction)?;
            if direction == [Direction::Down as u8] {
                send(&mut stream, chunks)
            } else {
                receive(&mut stream, chunks).and_then(|()| stream.write_all(&GREETING))
            }
        };
        let listener = Listener::start(host, move |stream| {
            thread::spawn(move || serve(stream));
            Ok(())
        });
        listener.map(Self)
    }

    /// Opens a stream through `proxy`, and waits for the greeting.
    pub(crate) fn open(&self, proxy: &Socks) -> Result<TcpStream> {
        let address = self.0.address;
        let mut stream = proxy.connect(&address.ip().to_string(), address.port())?;
        expect_greeting(&mut stream)?;
        Ok(stream)
    }

    /// Moves `chunks` over an open stream, and gives the megabytes once all have arrived.
    pub(crate) fn transfer(mut stream: TcpStream, way: Direction, chunks: usize) -> Result<f64> {
        stream.write_all(&[way as u8])?;
        match way {
            Direction::Down => receive(&mut stream, chunks)?,
            Direction::Up => {
                send(&mut stream, chunks)?;
                expect_greeting(&mut stream)?;
            }
        }
        Ok((chunks * CHUNK) as f64 / 1e6)
    }
}

fn expect_greeting(stream: &mut impl Read) -> Result<()> {
    let mut byte = [0];
    stream.read_exact(&mut byte)?;
    ensure!(byte == GREETING, "the stream carried a wrong byte");
    Ok(())
}

fn send(stream: &mut impl Write, chunks: usize) -> io::Result<()> {
    let chunk = vec![0; CHUNK];
    (0..chunks).try_for_each(|_| stream.write_all(&chunk))
}

fn receive(stream: &mut impl Read, chunks: usize) -> io::Result<()> {
    let mut chunk = vec![0; CHUNK];
    (0..chunks).try_for_each(|_| stream.read_exact(&mut chunk))
}
