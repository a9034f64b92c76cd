//! Sends data through every client and checks what comes back.

mod destination;

use std::io::{self, Read as _, Write as _};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use rand::Rng as _;

use crate::network::not_running;
use crate::{Error, LocalNetwork, Node, Socks};

/// Each way: many cells, yet little enough for the sockets' buffers to hold.
const BYTES: usize = 32 * 1024;
/// How long `verify` lets a client take over each step.
const PATIENCE: Duration = Duration::from_secs(60);
/// The same while the network comes up, when a new try is quicker than a long wait.
const FIRST_PATIENCE: Duration = Duration::from_secs(10);

/// What became of one stream through one client.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Check {
    /// The client's name.
    pub client: String,
    /// The server that the stream was for, if there could be one.
    pub destination: Option<SocketAddr>,
    /// How it went.
    pub verdict: Verdict,
}

/// How a [`Check`] went.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// The data arrived intact, both ways.
    Passed,
    /// It did not, for this reason.
    Failed(String),
    /// The network gives this client no destination on loopback, for this reason.
    Skipped(String),
}

pub(crate) fn all_clients(network: &LocalNetwork) -> Result<Vec<Check>, Error> {
    if network.nodes().iter().all(|node| node.pid().is_none()) {
        return Err(not_running("the network"));
    }
    let clients: Vec<_> = network.nodes().iter().filter(|n| n.kind.client).collect();
    let mut checks = Vec::new();
    for (done, client) in clients.iter().enumerate() {
        network.launcher.report("Sending data", done, clients.len());
        network.launcher.check_interrupt()?;
        checks.extend(check(network, client, PATIENCE)?);
    }
    Ok(checks)
}

/// Tries each client until its streams work.
pub(crate) fn until_working(network: &LocalNetwork) -> Result<(), Error> {
    let nodes = network.started();
    let clients: Vec<_> = nodes.iter().copied().filter(|n| n.kind.client).collect();
    network.wait_for("Sending data", &clients, &nodes, |client| {
        let checks = check(network, client, FIRST_PATIENCE);
        for check in checks.map_err(|e| format!("cannot be tried: {e}"))? {
            if let Verdict::Failed(reason) = check.verdict {
                return Err(format!("carries no stream: {reason}"));
            }
        }
        Ok(())
    })
}

fn check(network: &LocalNetwork, client: &Node, patience: Duration) -> Result<Vec<Check>, Error> {
    let check = |destination, verdict| Check {
        client: client.name.clone(),
        destination,
        verdict,
    };
    let Some(socks) = client.socks().filter(|_| client.pid().is_some()) else {
        let reason = "it is not running".into();
        return Ok(vec![check(None, Verdict::Failed(reason))]);
    };
    let servers = match destination::servers(network.nodes(), client)? {
        Ok(servers) => servers,
        Err(reason) => return Ok(vec![check(None, Verdict::Skipped(reason.into()))]),
    };
    let socks = socks.timeout(patience);
    let checks = servers.into_iter().map(|server| {
        let verdict = match round_trip(&socks, &server, patience) {
            Ok(()) => Verdict::Passed,
            Err(reason) => Verdict::Failed(reason.to_string()),
        };
        check(server.listener.local_addr().ok(), verdict)
    });
    Ok(checks.collect())
}

fn round_trip(
    socks: &Socks,
    server: &destination::Server,
    patience: Duration,
) -> Result<(), Box<dyn std::error::Error>> {
    let port = server.listener.local_addr()?.port();
    let mut near = socks.connect(&server.host, port)?;
    let mut far = last_caller(&server.listener)?;
    far.set_read_timeout(Some(patience))?;
    far.set_write_timeout(Some(patience))?;
    carry(&mut near, &mut far).map_err(|e| format!("on the way to the server: {e}"))?;
    carry(&mut far, &mut near).map_err(|e| format!("on the way back: {e}"))?;
    Ok(())
}

/// The connection that the exit has just made. Any before it are tries that the client gave up.
pub(crate) fn last_caller(listener: &TcpListener) -> io::Result<TcpStream> {
    listener.set_nonblocking(true)?;
    for _ in 0..100 {
        if let Some(stream) = listener.incoming().map_while(Result::ok).last() {
            stream.set_nonblocking(false)?;
            return Ok(stream);
        }
        thread::sleep(Duration::from_millis(10));
    }
    Err(io::Error::other(
        "the proxy reported success, but nothing reached the server",
    ))
}

fn carry(from: &mut TcpStream, to: &mut TcpStream) -> io::Result<()> {
    let (mut sent, mut received) = (vec![0; BYTES], vec![0; BYTES]);
    rand::rng().fill_bytes(&mut sent);
    from.write_all(&sent)?;
    to.read_exact(&mut received).map_err(|e| match e.kind() {
        io::ErrorKind::WouldBlock => io::Error::other("the data did not arrive in time"),
        io::ErrorKind::UnexpectedEof => io::Error::other("the stream ended early"),
        _ => e,
    })?;
    if sent != received {
        return Err(io::Error::other("the data was changed"));
    }
    Ok(())
}
