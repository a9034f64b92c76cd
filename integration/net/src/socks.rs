//! A blocking SOCKS5 client, with Tor's extensions for isolation and RESOLVE.

use std::io::{self, Read as _, Write as _};
use std::net::{IpAddr, SocketAddr, TcpStream};
use std::time::Duration;

const VERSION: u8 = 5;
const NO_LOGIN: u8 = 0;
const PASSWORD_LOGIN: u8 = 2;
const CONNECT: u8 = 1;
const RESOLVE: u8 = 0xf0;
const IPV4: u8 = 1;
const NAME: u8 = 3;
const IPV6: u8 = 4;

/// A node's SOCKS5 proxy.
#[derive(Clone, Debug)]
pub struct Socks {
    address: SocketAddr,
    isolation: Option<String>,
    timeout: Duration,
}

/// Why a request to a proxy failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SocksError {
    /// The proxy answered with this reply code.
    #[error("the proxy refused with code {0} ({meaning})", meaning = meaning(*.0))]
    Refused(u8),
    /// The proxy did not answer in time.
    #[error("the proxy did not answer in time")]
    TimedOut,
    /// The proxy could not be reached, or did not speak SOCKS5.
    #[error("cannot talk to the proxy: {0}")]
    Io(io::Error),
}

impl From<io::Error> for SocksError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => Self::TimedOut,
            _ => Self::Io(error),
        }
    }
}

fn meaning(code: u8) -> &'static str {
    match code {
        1 => "general failure",
        2 => "not allowed",
        3 => "network unreachable",
        4 => "host unreachable",
        5 => "connection refused",
        6 => "timed out",
        7 | 8 => "not supported",
        _ => "unknown",
    }
}

impl Socks {
    pub(crate) fn new(address: SocketAddr) -> Self {
        Self {
            address,
            isolation: None,
            timeout: Duration::from_secs(60),
        }
    }

    /// Where the proxy listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Keeps these requests off the circuits of any with another label.
    #[must_use]
    pub fn isolated(mut self, label: impl Into<String>) -> Self {
        self.isolation = Some(label.into());
        self
    }

    /// Sets how long a read or write may block, here and on the streams. The default is a minute.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Opens a stream to `host`: an address, or a name for the exit to resolve.
    pub fn connect(&self, host: &str, port: u16) -> Result<TcpStream, SocksError> {
        Ok(self.request(CONNECT, host, port)?.0)
    }

    /// Has an exit resolve `host`.
    pub fn resolve(&self, host: &str) -> Result<IpAddr, SocksError> {
        Ok(self.request(RESOLVE, host, 0)?.1)
    }

    fn request(
        &self,
        command: u8,
        host: &str,
        port: u16,
    ) -> Result<(TcpStream, IpAddr), SocksError> {
        let mut stream = self.log_in()?;
        let destination = match host.parse() {
            Ok(IpAddr::V4(ip)) => [&[IPV4][..], &ip.octets()].concat(),
            Ok(IpAddr::V6(ip)) => [&[IPV6][..], &ip.octets()].concat(),
            Err(_) => [vec![NAME], with_length(host)?].concat(),
        };
        stream.write_all(&[&[VERSION, command, 0], &*destination, &port.to_be_bytes()].concat())?;

        let address = match read(&mut stream)? {
            [VERSION, 0, _, IPV4] => IpAddr::from(read::<4>(&mut stream)?),
            [VERSION, 0, _, IPV6] => IpAddr::from(read::<16>(&mut stream)?),
            [VERSION, code @ 1..=255, ..] => return Err(SocksError::Refused(code)),
            _ => return Err(io::Error::other("its reply is not SOCKS5").into()),
        };
        let _port: [u8; 2] = read(&mut stream)?;
        Ok((stream, address))
    }

    fn log_in(&self) -> io::Result<TcpStream> {
        let mut stream = TcpStream::connect(self.address)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(self.timeout))?;
        stream.set_write_timeout(Some(self.timeout))?;

        let method = self.isolation.as_ref().map_or(NO_LOGIN, |_| PASSWORD_LOGIN);
        stream.write_all(&[VERSION, 1, method])?;
        let mut accepted = read(&mut stream)? == [VERSION, method];
        if accepted && let Some(label) = &self.isolation {
            stream.write_all(&[vec![1], with_length(label)?, with_length(label)?].concat())?;
            accepted = read(&mut stream)? == [1, 0];
        }
        if !accepted {
            return Err(io::Error::other("it refused the login"));
        }
        Ok(stream)
    }
}

fn with_length(text: &str) -> io::Result<Vec<u8>> {
    let length = u8::try_from(text.len())
        .map_err(|_| io::Error::other("a name or label is over SOCKS5's limit of 255 bytes"))?;
    Ok([&[length], text.as_bytes()].concat())
}

fn read<const N: usize>(stream: &mut TcpStream) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    stream.read_exact(&mut bytes)?;
    Ok(bytes)
}
