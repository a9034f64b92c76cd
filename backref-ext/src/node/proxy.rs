//! A SOCKS proxy in front of a [`Client`].

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use arti_client::isolation::IsolationHelper;
use tokio::io::{AsyncReadExt as _, AsyncWriteExt as _};
use tokio::net::{TcpListener, TcpStream};
use tor_socksproto::{
    Buffer, Handshake as _, NextStep, SocksAddr, SocksAuth, SocksCmd, SocksProxyHandshake,
    SocksRequest, SocksStatus,
};
use tracing::{debug, info, warn};

use super::config::Listen;
use super::{NodeError, pump};
use crate::{Client, Error, ErrorKind, HasKind as _, Stream, StreamPrefs};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) struct Proxy {
    listener: TcpListener,
    address: SocketAddr,
}

impl Proxy {
    pub(super) async fn listen(Listen(address): Listen) -> Result<Self, NodeError> {
        let failed = |error| NodeError::Listen(address, error);
        let listener = TcpListener::bind(address).await.map_err(failed)?;
        if !address.ip().is_loopback() {
            warn!("Anyone who can reach {address} can open streams that are traced to you");
        }
        let address = listener.local_addr().map_err(failed)?;
        Ok(Self { listener, address })
    }

    pub(super) async fn serve(self, client: Client) -> Infallible {
        info!(
            "SOCKS is ready on {}; mode = \"{}\"",
            self.address,
            client.mode()
        );
        loop {
            match self.listener.accept().await {
                Ok((socket, _)) => {
                    let client = client.clone();
                    tokio::spawn(async move {
                        if let Err(error) = handle(socket, &client).await {
                            debug!("A SOCKS connection ended: {error}");
                        }
                    });
                }
                // Out of file descriptors, most likely, until some streams close.
                Err(error) => {
                    warn!("Cannot accept a SOCKS connection: {error}");
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            }
        }
    }
}

/// As in Tor, streams with different SOCKS credentials share no circuit.
#[derive(Clone, Debug, PartialEq)]
struct Credentials(SocksAuth);

impl IsolationHelper for Credentials {
    fn compatible_same_type(&self, other: &Self) -> bool {
        self == other
    }

    fn join_same_type(&self, other: &Self) -> Option<Self> {
        (self == other).then(|| self.clone())
    }
}

enum Answer {
    Connected(Box<Stream>),
    Found(SocksAddr),
    Refused(SocksStatus),
}

async fn handle(mut socket: TcpStream, client: &Client) -> io::Result<()> {
    socket.set_nodelay(true)?;
    let request = tokio::time::timeout(HANDSHAKE_TIMEOUT, handshake(&mut socket)).await??;
    let answer = answer(client, &request)
        .await
        .unwrap_or_else(|error| Answer::Refused(status_for(&error)));
    let reply = match &answer {
        Answer::Connected(_) => request.reply(SocksStatus::SUCCEEDED, None),
        Answer::Found(address) => request.reply(SocksStatus::SUCCEEDED, Some(address)),
        Answer::Refused(status) => request.reply(*status, None),
    };
    socket.write_all(&reply.map_err(io::Error::other)?).await?;
    match answer {
        Answer::Connected(stream) => pump::both_ways(socket, stream.into_inner()).await,
        _ => Ok(()),
    }
}

/// Reads no further than the request, so data that is sent early stays in the socket.
async fn handshake(socket: &mut TcpStream) -> io::Result<SocksRequest> {
    let (mut handshake, mut buffer) = (SocksProxyHandshake::new(), Buffer::new_precise());
    loop {
        match handshake.step(&mut buffer).map_err(io::Error::other)? {
            NextStep::Send(bytes) => socket.write_all(&bytes).await?,
            NextStep::Recv(mut step) => {
                let read = socket.read(step.buf()).await?;
                step.note_received(read).map_err(io::Error::other)?;
            }
            NextStep::Finished(done) => return done.into_output().map_err(io::Error::other),
        }
    }
}

async fn answer(client: &Client, request: &SocksRequest) -> Result<Answer, Error> {
    let mut prefs = StreamPrefs::new();
    prefs.set_isolation(Credentials(request.auth().clone()));
    let host = request.addr().to_string();
    let found = match (request.command(), host.parse()) {
        (SocksCmd::CONNECT, _) => {
            let stream = client.connect_with_prefs((host, request.port()), &prefs);
            return Ok(Answer::Connected(Box::new(stream.await?)));
        }
        (SocksCmd::RESOLVE, _) => {
            let addresses = client.resolve_with_prefs(&host, &prefs).await?;
            addresses.first().copied().map(SocksAddr::Ip)
        }
        (SocksCmd::RESOLVE_PTR, Ok(address)) => {
            let names = client.resolve_ptr_with_prefs(address, &prefs).await?;
            let name = names.into_iter().find_map(|name| name.try_into().ok());
            name.map(SocksAddr::Hostname)
        }
        _ => return Ok(Answer::Refused(SocksStatus::COMMAND_NOT_SUPPORTED)),
    };
    let not_found = Answer::Refused(SocksStatus::HOST_UNREACHABLE);
    Ok(found.map_or(not_found, Answer::Found))
}

/// SOCKS has room for a number only, so what the user can change is said in the log.
fn status_for(error: &Error) -> SocksStatus {
    match error {
        Error::Tor(_) | Error::Address(_) => info!("A SOCKS request failed: {}", error.kind()),
        _ => warn!("Refused a SOCKS request: {error}"),
    }
    match error.kind() {
        ErrorKind::ForbiddenStreamTarget | ErrorKind::ExitPolicyRejected | ErrorKind::NoExit => {
            SocksStatus::NOT_ALLOWED
        }
        ErrorKind::NoPath | ErrorKind::RemoteNetworkFailed => SocksStatus::NETWORK_UNREACHABLE,
        ErrorKind::RemoteHostNotFound | ErrorKind::RemoteHostResolutionFailed => {
            SocksStatus::HOST_UNREACHABLE
        }
        ErrorKind::RemoteConnectionRefused => SocksStatus::CONNECTION_REFUSED,
        ErrorKind::ExitTimeout | ErrorKind::RemoteNetworkTimeout => SocksStatus::TTL_EXPIRED,
        _ => SocksStatus::GENERAL_FAILURE,
    }
}
