//! A visit to a web server on loopback, as the visitor and the server's log each see it.

use std::io::{self, BufRead as _, BufReader, Read as _, Write as _};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::Duration;

use crate::node::loopback;
use crate::verify::transfer::last_caller;
use crate::{Socks, SocksError};

const HOST: &str = "localhost";
const PAGE: &str = "Hello, whoever you are.\n";
const PATIENCE: Duration = Duration::from_secs(60);

/// One page, fetched through a client from a web server that ran for that one request.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Visit {
    /// What the visitor asked for.
    pub url: String,
    /// What the visitor got.
    pub page: String,
    /// Where the server saw the request come from.
    pub source: SocketAddr,
    /// What the server logged: the common log format, with a virtual host and the source port.
    pub log_line: String,
}

impl Visit {
    /// Starts the server on a free port, and fetches its page through `proxy`.
    pub fn through(proxy: &Socks) -> Result<Self, SocksError> {
        let listener = TcpListener::bind(loopback(0))?;
        let port = listener.local_addr()?.port();
        let mut visitor = proxy.connect(HOST, port)?;
        visitor.write_all(format!("GET / HTTP/1.0\r\nHost: {HOST}:{port}\r\n\r\n").as_bytes())?;

        let caller = last_caller(&listener)?;
        let source = caller.peer_addr()?;
        let request = serve(caller)?;
        let time = jiff::Timestamp::now().strftime("%d/%b/%Y:%T +0000");
        let length = PAGE.len();
        let log_line = format!("{HOST}:{port} {source} - - [{time}] {request:?} 200 {length}");

        let mut answer = String::new();
        visitor.read_to_string(&mut answer)?;
        let (_, page) = (answer.split_once("\r\n\r\n"))
            .ok_or_else(|| io::Error::other("the stream ended before the page came"))?;
        Ok(Self {
            url: format!("http://{HOST}:{port}/"),
            page: page.to_owned(),
            source,
            log_line,
        })
    }
}

/// Answers one request, and gives its first line.
fn serve(mut caller: TcpStream) -> io::Result<String> {
    caller.set_read_timeout(Some(PATIENCE))?;
    let head = BufReader::new(&caller).lines();
    let head = head.take_while(|line| !line.as_ref().is_ok_and(String::is_empty));
    let request = head.collect::<io::Result<Vec<_>>>()?.into_iter().next();
    let length = PAGE.len();
    let answer = format!("HTTP/1.0 200 OK\r\nContent-Length: {length}\r\n\r\n{PAGE}");
    caller.write_all(answer.as_bytes())?;
    request.ok_or_else(|| io::Error::other("no request reached the server"))
}
