//! The client: Arti's, with consent, pseudonyms and signatures added.

mod builder;
mod error;
mod kind;
mod mode;
mod route;
mod setup;
mod signer;
mod stream;
mod tor;

use std::fmt;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use arti_client::{ErrorKind, HasKind as _, IntoTorAddr, StreamPrefs};
use backref_proto::Network;
use futures::future::RemoteHandle;
use tor_circmgr::kind::KindRequest;
use tor_netdir::{NetDirProvider, Timeliness};

pub use self::builder::ClientBuilder;
pub use self::error::Error;
use self::kind::Kinds;
pub(crate) use self::mode::Consent;
pub use self::mode::Mode;
use self::route::{Exits, Route, Target};
#[cfg(feature = "node")]
pub(crate) use self::setup::Host;
#[cfg(feature = "node")]
pub(crate) use self::signer::Endorser;
pub use self::stream::Stream;
use self::tor::Tor;
use crate::directory::Latest;

/// How many circuits a request is tried on, if they close under it.
const ATTEMPTS: usize = 8;

/// A client of a BackRef network. Clones share circuits, and the client stops with the last.
#[derive(Clone)]
pub struct Client {
    tor: Arc<dyn Tor>,
    consent: Consent,
    shared: Arc<Shared>,
}

struct Shared {
    kinds: Arc<Kinds>,
    netdir: Arc<dyn NetDirProvider>,
    directory: Latest,
    /// Dropping this stops the directory's updates.
    _keeper: Option<RemoteHandle<()>>,
}

impl Client {
    /// Starts to describe a client of `network` that keeps its state and cache in `dir`.
    pub fn builder(network: Network, dir: impl Into<PathBuf>) -> ClientBuilder {
        ClientBuilder::new(network, &dir.into())
    }

    /// When this handle signs.
    pub fn mode(&self) -> Mode {
        self.consent.mode
    }

    /// A handle on the same client with another mode, for one stream or for many.
    ///
    /// Once any handle may sign, the client takes its guards from BackRef relays.
    #[must_use]
    pub fn with_mode(&self, mode: Mode) -> Self {
        self.with_consent(Consent {
            mode,
            ..self.consent
        })
    }

    pub(crate) fn with_consent(&self, consent: Consent) -> Self {
        self.shared.kinds.prepare_for(consent.mode);
        Self {
            consent,
            ..self.clone()
        }
    }

    /// A handle on the same client whose streams share no circuit with this one's.
    #[must_use]
    pub fn isolated_client(&self) -> Self {
        Self {
            tor: self.tor.isolated(),
            ..self.clone()
        }
    }

    /// Opens a stream to `target`, such as `"example.com:443"` or `("192.0.2.7", 80)`.
    pub async fn connect(&self, target: impl IntoTorAddr) -> Result<Stream, Error> {
        self.connect_with_prefs(target, &StreamPrefs::new()).await
    }

    /// Opens a stream to `target`, with Arti's preferences for isolation, address family and more.
    pub async fn connect_with_prefs(
        &self,
        target: impl IntoTorAddr,
        prefs: &StreamPrefs,
    ) -> Result<Stream, Error> {
        let address = target.into_tor_addr()?;
        let mut prefs = prefs.clone();
        // Arti would otherwise choose the exit by its IPv4 policy.
        if (address.as_ip_address()).is_some_and(|ip| ip.to_canonical().is_ipv6()) {
            prefs.ipv6_only();
        }
        let text = address.to_string();
        let (host, port) = text.rsplit_once(':').unwrap_or_default();
        let host = host.trim_matches(['[', ']']);
        if !host.ends_with(".onion") {
            let port = prefs.wrap_target_port(port.parse().unwrap_or_default());
            prefs.circuit_kind(self.circuit_for(Target::Stream(host, port))?);
        }
        let stream = self.attempt(|| self.tor.connect(address.clone(), &prefs));
        stream.await.map(Stream::new)
    }

    /// Has an exit look up `name`. A lookup is signed, or not, as a stream is.
    pub async fn resolve(&self, name: &str) -> Result<Vec<IpAddr>, Error> {
        self.resolve_with_prefs(name, &StreamPrefs::new()).await
    }

    /// Has an exit look up `name`, with Arti's preferences.
    pub async fn resolve_with_prefs(
        &self,
        name: &str,
        prefs: &StreamPrefs,
    ) -> Result<Vec<IpAddr>, Error> {
        let mut prefs = prefs.clone();
        // Arti answers for an address without using a circuit.
        if name.parse::<IpAddr>().is_err() {
            prefs.circuit_kind(self.circuit_for(Target::Lookup(name))?);
        }
        self.attempt(|| self.tor.resolve(name, &prefs)).await
    }

    /// Has an exit look up the names of `address`.
    pub async fn resolve_ptr(&self, address: IpAddr) -> Result<Vec<String>, Error> {
        self.resolve_ptr_with_prefs(address, &StreamPrefs::new())
            .await
    }

    /// Has an exit look up the names of `address`, with Arti's preferences.
    pub async fn resolve_ptr_with_prefs(
        &self,
        address: IpAddr,
        prefs: &StreamPrefs,
    ) -> Result<Vec<String>, Error> {
        let mut prefs = prefs.clone();
        prefs.circuit_kind(self.circuit_for(Target::Lookup(&address.to_string()))?);
        self.attempt(|| self.tor.resolve_ptr(address, &prefs)).await
    }

    /// Decides whether to sign: once for each request, from the mode and the directory alone.
    fn circuit_for(&self, target: Target<'_>) -> Result<KindRequest, Error> {
        let Shared { kinds, .. } = &*self.shared;
        let netdir = self.shared.netdir.netdir(Timeliness::Timely);
        let (Ok(netdir), Some(directory)) = (netdir, self.shared.directory.get()) else {
            return Err(Error::DirectoryIncomplete);
        };
        let exits = Exits::survey(&netdir, &directory, kinds.own_relay(), target);
        let route = exits.route(self.mode(), self.consent.min_whitelist_share)?;
        Ok(match route {
            Route::Plain(exits) => kinds.plain(exits),
            Route::Signed => kinds.signed(),
        })
    }

    async fn attempt<T, F>(&self, request: impl Fn() -> F) -> Result<T, Error>
    where
        F: Future<Output = arti_client::Result<T>>,
    {
        for _ in 0..ATTEMPTS {
            match request().await {
                // A relay closes a circuit that it can no longer account for.
                Err(error) if lost_its_circuit(&error) => {}
                result => return result.map_err(|error| self.shared.kinds.explain(error)),
            }
        }
        Err(Error::CircuitsClosed)
    }

    #[cfg(feature = "node")]
    pub(crate) fn directories(&self) -> (Arc<dyn NetDirProvider>, Latest) {
        let shared = &self.shared;
        (Arc::clone(&shared.netdir), shared.directory.clone())
    }
}

/// Arti calls it a bug when a circuit closes before the exit has answered.
fn lost_its_circuit(error: &arti_client::Error) -> bool {
    let first: &(dyn std::error::Error + 'static) = error;
    let mut causes = std::iter::successors(Some(first), |cause| cause.source());
    error.kind() == ErrorKind::CircuitCollapse
        || causes.any(|cause| matches!(cause.downcast_ref(), Some(tor_proto::Error::NotConnected)))
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut client = f.debug_struct("Client");
        client.field("mode", &self.mode()).finish_non_exhaustive()
    }
}
