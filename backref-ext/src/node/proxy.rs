//! The ways into a [`Client`]: SOCKS and HTTP CONNECT on one port, and DNS.
//!
//! Each speaks its protocol, and reaches the client only through the [`Gateway`].

mod dns;
mod held_end;
mod http;
mod inquiry;
mod path;

use std::convert::Infallible;
use std::io;
use std::path::Path;
use std::sync::Arc;

use futures::future::join_all;
use prometheus_client::registry::Registry;
use serde::Deserialize;
use tokio::io::{AsyncBufReadExt as _, BufReader};
use tokio::net::UdpSocket;
use tokio::time::timeout;
use tor_basic_utils::ByteQty;
use tor_node::metrics::Counts;
use tracing::debug;

pub use self::inquiry::{Inquiry, InquiryError, Prospect};
use super::NodeError;
use super::listen::{Listen, Place};
use super::listener::{Buffers, Listener, Purpose};
use super::ports::Ports;
use crate::client::Setting;
use crate::proxy::gateway::{Caller, Count, Gateway, Way};
use crate::proxy::{HANDSHAKE_TIMEOUT, READ_AHEAD, Socket, socks};
use crate::{Client, Mode};

const SOCKS: Purpose = Purpose {
    setting: "socks_listen",
    risk: "can open streams that are traced to you",
};
const DNS: Purpose = Purpose {
    setting: "dns_listen",
    risk: "can make lookups that are traced to you",
};

/// Arti's `[proxy]` section.
#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Section {
    socks_listen: SocksListen,
    dns_listen: Listen,
    enable_http_connect: bool,
    socket_send_buf_size: Option<ByteQty>,
    socket_recv_buf_size: Option<ByteQty>,
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "toml::Value")]
enum SocksListen {
    /// To Arti this means no port. As a client's only port, it leaves the choice to the system.
    Zero,
    At(Listen),
}

impl TryFrom<toml::Value> for SocksListen {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        match value {
            toml::Value::Integer(0) => Ok(Self::Zero),
            other => Listen::try_from(other).map(Self::At),
        }
    }
}

impl Default for Section {
    fn default() -> Self {
        Self::socks_on(Listen::localhost(9150))
    }
}

impl Section {
    pub(super) fn socks_on(socks_listen: Listen) -> Self {
        Self {
            socks_listen: SocksListen::At(socks_listen),
            dns_listen: Listen::default(),
            enable_http_connect: true,
            socket_send_buf_size: None,
            socket_recv_buf_size: None,
        }
    }

    fn socks(&self) -> Listen {
        match &self.socks_listen {
            SocksListen::At(listen) => listen.clone(),
            SocksListen::Zero if self.dns_listen.0.is_empty() => Listen::localhost(0),
            SocksListen::Zero => Listen::default(),
        }
    }

    /// Gives the key at fault, and what is wrong with it.
    pub(super) fn check(&self) -> Result<(), (&'static str, &'static str)> {
        if (self.dns_listen.0.iter()).any(|place| matches!(place, Place::Unix(_))) {
            return Err((
                "proxy.dns_listen",
                "DNS needs a UDP port, and not a Unix socket",
            ));
        }
        if self.socks().0.is_empty() && self.dns_listen.0.is_empty() {
            let problem = "the client would listen nowhere; give socks_listen a port, or \"auto\"";
            return Err(("proxy.socks_listen", problem));
        }
        Ok(())
    }
}

pub(super) struct Proxy {
    listeners: Vec<Listener>,
    dns: Vec<(UdpSocket, Place)>,
    inquiries: Option<Listener>,
    takes_http: bool,
    count: Count,
}

impl Proxy {
    pub(super) async fn listen(
        section: &Section,
        state_dir: &Path,
        registry: &mut Registry,
    ) -> Result<Self, NodeError> {
        // The system takes a C `int`, and lowers it to its own limit.
        let size = |size: ByteQty| size.0.min(i32::MAX as usize) as u32;
        let buffers = Buffers {
            send: section.socket_send_buf_size.map(size),
            receive: section.socket_recv_buf_size.map(size),
        };
        Ok(Self {
            listeners: SOCKS.listen(&section.socks(), buffers).await?,
            dns: DNS.bind_udp(&section.dns_listen).await?,
            inquiries: Inquiry::at(state_dir).listen().await,
            takes_http: section.enable_http_connect,
            count: counter(registry),
        })
    }

    pub(super) fn ports(&self) -> Ports {
        let socks = Vec::from_iter(self.listeners.iter().map(|it| it.place.clone()));
        Ports {
            http: if self.takes_http {
                socks.clone()
            } else {
                Vec::new()
            },
            socks,
            dns: Vec::from_iter(self.dns.iter().map(|(_, place)| place.clone())),
            metrics: Vec::new(),
        }
    }

    /// Serves from now on. A request that needs the network waits for `client` to bootstrap.
    pub(super) async fn serve(self, mut client: Client, mut consent: Setting) -> Infallible {
        let gateway = Gateway::new(client.with_mode(Mode::Never), consent.clone(), self.count);
        let gateway = Arc::new(gateway);
        let streams = (self.listeners.iter()).map(|it| accept(it, &gateway, self.takes_http));
        let lookups = (self.dns.iter()).map(|(socket, place)| dns::serve(socket, place, &gateway));
        let inquiries = (self.inquiries.iter()).map(|it| inquiry::serve(it, &gateway));
        // This handle's consent decides which spare circuits are built.
        let follow_reloads = async {
            consent.mark_changed();
            while consent.changed().await.is_ok() {
                let consent = consent.borrow_and_update().clone();
                client.set_consent(consent);
            }
        };
        tokio::join!(
            join_all(streams),
            join_all(lookups),
            join_all(inquiries),
            follow_reloads
        );
        std::future::pending().await
    }
}

fn counter(registry: &mut Registry) -> Count {
    let [socks, http, dns] = ["socks", "http", "dns"].map(|way| {
        let help = format!("The {} requests answered", way.to_uppercase());
        Counts::new(registry, &format!("{way}_requests"), "outcome", &help)
    });
    Box::new(move |way, outcome| match way {
        Way::Socks(_) => socks.add(outcome),
        Way::Http(_) => http.add(outcome),
        Way::Dns => dns.add(outcome),
    })
}

async fn accept(listener: &Listener, gateway: &Arc<Gateway>, takes_http: bool) -> Infallible {
    loop {
        let (socket, peer) = listener.accept().await;
        let caller = Caller::new(gateway, &listener.place, peer);
        tokio::spawn(async move {
            if let Err(error) = handle(socket, caller, takes_http).await {
                debug!("A connection to the proxy ended: {error}");
            }
        });
    }
}

/// SOCKS starts with its version, and HTTP with the letters of a method.
async fn handle(socket: Box<dyn Socket>, caller: Caller, takes_http: bool) -> io::Result<()> {
    let mut socket = BufReader::with_capacity(READ_AHEAD, socket);
    match timeout(HANDSHAKE_TIMEOUT, socket.fill_buf())
        .await??
        .first()
    {
        Some(4 | 5) => socks::serve(socket, caller, HANDSHAKE_TIMEOUT).await,
        Some(first) if first.is_ascii_alphabetic() => {
            http::serve(socket, caller, takes_http, HANDSHAKE_TIMEOUT).await
        }
        Some(_) => {
            caller.hint("A program spoke neither SOCKS nor HTTP to the proxy; it may expect TLS");
            Ok(())
        }
        None => Ok(()),
    }
}
