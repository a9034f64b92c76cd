//! The client: Arti's, with consent, pseudonyms and signatures added.

mod bootstrap;
mod builder;
mod course;
mod dormancy;
mod error;
mod failure;
mod history;
mod kind;
mod lanes;
mod mode;
mod named_path;
#[cfg(feature = "node")]
mod readiness;
mod request;
mod route;
mod setup;
mod signer;
mod stream;
#[cfg(feature = "notices")]
mod tags;
mod tor;

use std::fmt;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arti_client::{DormantMode, IntoTorAddr, StreamPrefs, TorAddr, TorAddrError};
use backref_proto::{Network, NetworkError, RelayId, Whitelist};
use futures::StreamExt as _;
use futures::channel::mpsc;
use futures::future::{ready, select};
use futures::stream::BoxStream;
use tor_circmgr::TargetPort;
use tor_rtcompat::SleepProvider as _;

use self::bootstrap::Bootstrap;
pub use self::bootstrap::BootstrapStatus;
pub use self::builder::ClientBuilder;
pub(crate) use self::course::Course;
use self::dormancy::Dormancy;
pub use self::error::Error;
#[cfg(feature = "node")]
pub(crate) use self::failure::end_reason;
pub use self::history::{Signed, SignedDestination};
use self::kind::Kinds;
use self::lanes::Lanes;
#[cfg(feature = "node")]
pub(crate) use self::mode::Choices;
pub(crate) use self::mode::Consent;
pub use self::mode::Mode;
#[cfg(feature = "socks")]
pub(crate) use self::mode::Setting;
use self::named_path::NamedPath;
use self::route::Route;
#[cfg(feature = "node")]
pub(crate) use self::setup::Host;
#[cfg(feature = "node")]
pub(crate) use self::signer::Endorser;
use self::signer::Permit;
pub use self::stream::Stream;
use self::tor::Tor;
use crate::directory::{Directories, Latest, Target};
use crate::lock;

/// How long the first requests after dormancy wait for a directory that has not expired.
const CATCH_UP: Duration = Duration::from_secs(30);

/// A client of a BackRef network. Clones share circuits, and the client stops with the last.
#[derive(Clone)]
pub struct Client {
    tor: Arc<dyn Tor>,
    consent: Consent,
    _permit: Option<Arc<Permit>>,
    shared: Arc<Shared>,
}

struct Shared {
    kinds: Arc<Kinds>,
    /// Every request with a lane goes through this one, since lanes stand for the handles' isolation.
    root: Arc<dyn Tor>,
    lanes: Mutex<Lanes>,
    onion_lanes: Mutex<Lanes>,
    directory: Latest,
    bootstrap: Bootstrap,
    dormancy: Arc<Dormancy>,
    /// Asks for the next consensus as soon as there can be one.
    hurry: Mutex<mpsc::Sender<()>>,
}

impl Client {
    /// Waits until the client has a directory, and has it fetch one if it is not doing so yet.
    ///
    /// Any number of callers may wait, and the work goes on if they stop. A network that is down
    /// is no error: the client keeps trying. After an error, make a new client.
    pub async fn bootstrap(&self) -> Result<(), Error> {
        self.shared.bootstrap.allow();
        self.directories().await.map(drop)
    }

    /// How far the client is from being able to open streams.
    pub fn bootstrap_status(&self) -> BootstrapStatus {
        BootstrapStatus::new(self.tor.status(), &self.shared.directory)
    }

    /// The status now, and then after each change. A slow reader skips some, and never the last.
    ///
    /// The stream does not start the client, or keep it running.
    pub fn bootstrap_events(&self) -> BoxStream<'static, BootstrapStatus> {
        (self.bootstrap_status()).events(self.tor.events(), &self.shared.directory)
    }

    /// Suspends or resumes what the client does unasked, for every handle: it fetches no directory
    /// and builds no spare circuit while it is dormant. Open streams go on.
    ///
    /// A request wakes it, and waits for a new directory if the old one has expired.
    pub fn set_dormant(&self, mode: DormantMode) {
        self.tor.dormant(mode);
        self.shared.dormancy.set(mode != DormantMode::Normal);
    }

    /// When this handle signs.
    pub fn mode(&self) -> Mode {
        self.consent.mode
    }

    /// A handle on the same client with another mode, for one stream or for many.
    ///
    /// Once any handle may sign, the client takes its guards from BackRef relays. It signs, and
    /// builds spare signed circuits, only while such a handle exists.
    #[must_use]
    pub fn with_mode(&self, mode: Mode) -> Self {
        self.with_consent(Consent {
            mode,
            ..self.consent.clone()
        })
    }

    /// A handle on the same client with another [`sign_for`](ClientBuilder::sign_for).
    #[must_use]
    pub fn with_sign_for(&self, destinations: Whitelist) -> Self {
        self.with_consent(Consent {
            sign_for: Some(Arc::new(destinations)),
            ..self.consent.clone()
        })
    }

    pub(crate) fn with_consent(&self, consent: Consent) -> Self {
        let mode = consent.widest_mode();
        self.shared.kinds.prepare_for(mode);
        Self {
            consent,
            _permit: self.shared.kinds.permit(mode),
            ..self.clone()
        }
    }

    #[cfg(feature = "socks")]
    pub(crate) fn network(&self) -> Arc<Network> {
        self.shared.kinds.origin.network.get()
    }

    /// Takes the network's next file, for every handle on this client. It goes by each of the
    /// file's periods as that begins.
    ///
    /// # Errors
    ///
    /// Unless `next` is the file in use, with or without later periods.
    pub fn amend_network(&self, next: Network) -> Result<(), NetworkError> {
        self.shared.kinds.origin.network.amend(Arc::new(next))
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
    ///
    /// With the feature `onion-service-client` it may be an onion service. That stream is plain.
    pub async fn connect(&self, target: impl IntoTorAddr) -> Result<Stream, Error> {
        self.connect_with_prefs(target, &StreamPrefs::new()).await
    }

    /// Opens a stream to `target`, with Arti's preferences for isolation, address family and more.
    pub async fn connect_with_prefs(
        &self,
        target: impl IntoTorAddr,
        prefs: &StreamPrefs,
    ) -> Result<Stream, Error> {
        self.open(target.into_tor_addr()?, prefs, &Course::default())
            .await
    }

    pub(crate) async fn open(
        &self,
        address: TorAddr,
        prefs: &StreamPrefs,
        course: &Course,
    ) -> Result<Stream, Error> {
        let mut prefs = prefs.clone();
        let (host, port) = host_and_port(&address, &mut prefs);
        let target = Target::Stream(&host, port);
        let stream = match course.path {
            Some(_) if is_onion(&host) => return Err(TorAddrError::InvalidHostname.into()),
            Some(path) => {
                let held = self.directories().await?;
                let path = NamedPath::plan(path, target, &held, &self.consent, &self.shared.kinds)?;
                (course.has_signed).store(path.is_signed(), Ordering::Relaxed);
                self.tor.connect_via(path, (&host, port)).await?
            }
            None if is_onion(&host) => {
                self.prepare_for_onion(target).await?;
                course.is_onion.store(true, Ordering::Relaxed);
                self.request_onion(&host, address, prefs).await?
            }
            None => {
                let stream = self.request(target, &prefs, course, |tor, prefs| {
                    tor.connect(address.clone(), prefs)
                });
                stream.await?
            }
        };
        Ok(Stream::new(stream))
    }

    /// Whether a stream to `target` would be signed now. Nothing is sent, or signed.
    ///
    /// # Errors
    ///
    /// Where the directory or the lack of consent would make [`Self::connect`] fail.
    pub async fn would_sign(&self, target: impl IntoTorAddr) -> Result<bool, Error> {
        let (host, port) = host_and_port(&target.into_tor_addr()?, &mut StreamPrefs::new());
        let target = Target::Stream(&host, port);
        if is_onion(&host) {
            return self.prepare_for_onion(target).await.map(|()| false);
        }
        Ok(self.route(&self.directories().await?, target)?.signed)
    }

    /// What all the handles on this client have signed. It is kept in memory, and nowhere else.
    pub fn signed(&self) -> Signed {
        lock(&self.shared.kinds.origin.history).signed()
    }

    /// For tests: opens a stream on a new circuit through `path`, from the entry to the exit.
    ///
    /// The mode holds as ever, with that exit as the only one. Arti's rules for guards, families
    /// and local addresses do not, so **this gives up anonymity**. The path is tried once.
    pub async fn connect_via(
        &self,
        path: [RelayId; 3],
        target: impl IntoTorAddr,
    ) -> Result<Stream, Error> {
        let course = Course::through(Some(path));
        (self.open(target.into_tor_addr()?, &StreamPrefs::new(), &course)).await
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
        self.addresses_of(name, prefs, &Course::default()).await
    }

    pub(crate) async fn addresses_of(
        &self,
        name: &str,
        prefs: &StreamPrefs,
        course: &Course,
    ) -> Result<Vec<IpAddr>, Error> {
        // Arti answers for an address, and refuses an onion or a bad name, without using a circuit.
        let is_name = (name, 1)
            .into_tor_addr()
            .is_ok_and(|it| !it.is_ip_address());
        if !is_name || is_onion(name) {
            return Ok(self.tor.resolve(name, prefs.clone()).await?);
        }
        let target = Target::Lookup(name.trim_end_matches('.'));
        (self.request(target, prefs, course, |tor, prefs| tor.resolve(name, prefs))).await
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
        self.names_of(address, prefs, &Course::default()).await
    }

    pub(crate) async fn names_of(
        &self,
        address: IpAddr,
        prefs: &StreamPrefs,
        course: &Course,
    ) -> Result<Vec<String>, Error> {
        let query = address.to_string();
        let names = self.request(Target::Lookup(&query), prefs, course, |tor, prefs| {
            tor.resolve_ptr(address, prefs)
        });
        names.await
    }

    /// What every request starts with: it wakes the client, and waits for it to bootstrap.
    pub(crate) async fn directories(&self) -> Result<Directories, Error> {
        let (dormancy, origin) = (&self.shared.dormancy, &self.shared.kinds.origin);
        if dormancy.set(false) {
            self.tor.dormant(DormantMode::Normal);
        }
        let held = self.shared.bootstrap.wait().await?;
        if dormancy.has_slept.load(Ordering::SeqCst) {
            // Whitelists may have changed, and a stale one could have a stream signed for nothing.
            let changes = (held.arti.events().map(drop), held.ours.changes().map(drop));
            let is_live = |()| ready(held.validity().is_some_and(|it| origin.now() <= it.until));
            let caught_up = futures::stream::select(changes.0, changes.1).any(is_live);
            select(pin!(caught_up), origin.clock.sleep(CATCH_UP)).await;
            dormancy.has_slept.store(false, Ordering::SeqCst);
        }
        Ok(held)
    }

    /// No exit carries such a stream, so nothing can sign it.
    async fn prepare_for_onion(&self, target: Target<'_>) -> Result<(), Error> {
        if self.consent.mode_for(|list| target.is_on(list)) == Mode::Always {
            return Err(Error::OnionInAlways);
        }
        if !cfg!(feature = "onion-service-client") {
            return Err(Error::OnionUnsupported);
        }
        self.directories().await.map(drop)
    }

    /// Decides whether to sign: from consent and the directory alone.
    fn route(&self, held: &Directories, target: Target<'_>) -> Result<Route, Error> {
        let exits = held.exits_for(target, self.shared.kinds.origin.asker());
        let exits = exits.ok_or(Error::DirectoryIncomplete);
        let route = exits.and_then(|exits| Route::choose(exits, target, &self.consent));
        route.inspect_err(|error| {
            // When the directory is fetched must not tell a guard which sites the user asks for.
            if matches!(
                error,
                Error::DirectoryIncomplete
                    | Error::TooFewRelays { .. }
                    | Error::TooFewFamilies
                    | Error::Retention { .. }
                    | Error::LedgerUnknown { .. }
                    | Error::EntriesPublish { .. }
            ) {
                self.hurry();
            }
        })
    }

    fn hurry(&self) {
        // It fails if one is waiting already, or if the directory is a relay's, which is prompt.
        let _ = lock(&self.shared.hurry).try_send(());
    }
}

/// The parts of `address` as an exit is asked for them.
fn host_and_port(address: &TorAddr, prefs: &mut StreamPrefs) -> (String, TargetPort) {
    // Arti would otherwise choose the exit by its IPv4 policy.
    if (address.as_ip_address()).is_some_and(|ip| ip.to_canonical().is_ipv6()) {
        prefs.ipv6_only();
    }
    let text = address.to_string();
    let (host, port) = text.rsplit_once(':').unwrap_or_default();
    let port = prefs.wrap_target_port(port.parse().unwrap_or_default());
    (host.trim_matches(['[', ']']).into(), port)
}

/// RFC 7686: such a name is never given to an exit.
pub(crate) fn is_onion(host: &str) -> bool {
    let last = host.trim_end_matches('.').rsplit_once('.');
    last.is_some_and(|(_, label)| label.eq_ignore_ascii_case("onion"))
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut client = f.debug_struct("Client");
        client.field("mode", &self.mode()).finish_non_exhaustive()
    }
}
