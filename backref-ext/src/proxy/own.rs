//! A SOCKS port for the libraries of an application that can be given only a proxy.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use rand::RngExt as _;
use rand::distr::Alphanumeric;
use tokio::io::BufReader;
use tokio::net::TcpListener;
use tokio::task::{AbortHandle, JoinSet};
use tracing::debug;

use super::gateway::{Caller, Gateway};
use super::{HANDSHAKE_TIMEOUT, READ_AHEAD, socks};
use crate::Client;

/// A SOCKS5 port on loopback, whose streams are those of one handle on a [`Client`].
///
/// Any program on the machine could otherwise have streams signed in this user's name, so it
/// serves only those who know its [`url`](Self::url). Dropping it closes the port and its streams.
#[must_use = "the port closes when this is dropped"]
pub struct SocksListener {
    address: SocketAddr,
    user_name: String,
    task: AbortHandle,
}

impl SocksListener {
    /// Listens on a free port, on the current Tokio runtime.
    pub async fn bind(client: Client) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let address = listener.local_addr()?;
        let secret = [(); 32].map(|()| rand::rng().sample(Alphanumeric));
        let user_name = String::from_iter(secret.map(char::from));
        let gateway = Arc::new(Gateway::private(client, secret));
        let task = tokio::spawn(serve(listener, gateway)).abort_handle();
        Ok(Self {
            address,
            user_name,
            task,
        })
    }

    /// `socks5h://USER:PASSWORD@127.0.0.1:PORT`, which has exits look up names. Keep it secret.
    ///
    /// Any password is taken, and streams with different ones share no circuit.
    pub fn url(&self) -> String {
        format!("socks5h://{}:0@{}", self.user_name, self.address)
    }
}

async fn serve(listener: TcpListener, gateway: Arc<Gateway>) {
    let mut connections = JoinSet::new();
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            Some(_) = connections.join_next() => continue,
        };
        let Ok((socket, _)) = accepted.inspect_err(|e| debug!("Cannot accept for SOCKS: {e}"))
        else {
            // Out of file descriptors, most likely, until some streams close.
            tokio::time::sleep(Duration::from_secs(1)).await;
            continue;
        };
        // It fails only if the connection has closed, which the first read will show.
        let _ = socket.set_nodelay(true);
        let caller = Caller::new(&gateway, "", None);
        let socket = BufReader::with_capacity(READ_AHEAD, socket);
        connections.spawn(socks::serve(socket, caller, HANDSHAKE_TIMEOUT));
    }
}

impl Drop for SocksListener {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl fmt::Debug for SocksListener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut listener = f.debug_struct("SocksListener");
        listener
            .field("address", &self.address)
            .finish_non_exhaustive()
    }
}
