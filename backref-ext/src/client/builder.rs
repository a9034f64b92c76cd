//! Describes a client, and starts it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arti_client::config::{ConfigBuildError, TorClientConfigBuilder};
use arti_client::{BootstrapBehavior, TorClient, TorClientConfig};
use backref_proto::{Network, Whitelist};
use futures::StreamExt as _;
use futures::channel::mpsc;
#[cfg(feature = "tokio")]
use futures::future::BoxFuture;
use futures::future::try_join;
use tor_rtcompat::tls::RustlsProvider;
use tor_rtcompat::{CompoundRuntime, DynTimeProvider, Runtime, SpawnExt as _};

use super::bootstrap::{Bootstrap, Bootstrapped};
use super::dormancy::Dormancy;
use super::kind::Kinds;
use super::lanes::{Lanes, MOST_SPARES};
use super::mode::Setting;
use super::setup::{Host, Setup};
use super::signer::Origin;
use super::{Client, Consent, Shared};
use crate::current::CurrentNetwork;
use crate::directory::{Directories, Guards, Keeper, Latest, Role};
use crate::network::{install_tls, tor_network};
use crate::{Error, Mode};

/// The settings of a client that has not started. Get one from [`Client::builder`].
#[derive(Clone, Debug)]
#[must_use]
pub struct ClientBuilder {
    network: CurrentNetwork,
    arti: TorClientConfigBuilder,
    /// For what is ours to keep.
    dir: PathBuf,
    consent: Consent,
    behavior: BootstrapBehavior,
    setting: Option<Setting>,
}

impl ClientBuilder {
    pub(super) fn new(network: Network, dir: &Path) -> Self {
        let arti = TorClientConfigBuilder::from_directories(dir, dir.join("cache"));
        Self::from_arti(CurrentNetwork::new(network), arti, dir)
    }

    pub(crate) fn from_arti(
        network: CurrentNetwork,
        arti: TorClientConfigBuilder,
        dir: &Path,
    ) -> Self {
        Self {
            network,
            arti,
            dir: dir.into(),
            consent: Consent::default(),
            behavior: BootstrapBehavior::default(),
            setting: None,
        }
    }

    #[cfg(feature = "node")]
    pub(crate) fn consent(mut self, consent: Consent) -> Self {
        self.consent = consent;
        self
    }

    /// Has the client sign nothing that `setting` does not allow at that moment.
    #[cfg(feature = "node")]
    pub(crate) fn subject_to(mut self, setting: Setting) -> Self {
        self.setting = Some(setting);
        self
    }

    /// Sets when the client signs. Without this it never does.
    pub fn mode(mut self, mode: Mode) -> Self {
        self.consent.mode = mode;
        self
    }

    /// Sets the only destinations that the client signs for. For all others the mode is
    /// [`Mode::Never`]. Without this, the mode holds for every destination.
    pub fn sign_for(mut self, destinations: Whitelist) -> Self {
        self.consent.sign_for = Some(Arc::new(destinations));
        self
    }

    /// Sets the least share of exits, from 0 to 1, that must whitelist a destination before the
    /// client goes there unsigned. By default one exit is enough.
    ///
    /// An exit that alone lists a site sees all its plain visitors.
    pub fn min_whitelist_share(mut self, share: f64) -> Self {
        self.consent.min_whitelist_share = share;
        self
    }

    /// Sets whether a signed circuit may start at a relay that publishes its records to trustees,
    /// as it may by default. Trustees can open such an entry's record without its operator.
    pub fn entry_may_publish(mut self, may_publish: bool) -> Self {
        self.consent.choices.entry_may_publish = may_publish;
        self
    }

    /// Sets whether the client keeps a tag for each signed circuit in its folder, so that
    /// [`Client::notices`] can tell which were traced. By default it does not, since whoever gets
    /// the tags can tell that a traced stream was this client's.
    #[cfg(feature = "notices")]
    pub fn keep_notices(mut self, keep: bool) -> Self {
        self.consent.choices.keep_notices = keep;
        self
    }

    /// Changes Arti's own settings. The authorities and fallbacks are always the network file's.
    pub fn configure(mut self, change: impl FnOnce(&mut TorClientConfigBuilder)) -> Self {
        change(&mut self.arti);
        self
    }

    /// Sets whether a request starts a client that has not bootstrapped, as it does by default.
    pub fn bootstrap_behavior(mut self, behavior: BootstrapBehavior) -> Self {
        self.behavior = behavior;
        self
    }

    /// Starts the client on the current Tokio runtime, and waits until it has a directory.
    #[cfg(feature = "tokio")]
    pub fn bootstrap(self) -> BoxFuture<'static, Result<Client, Error>> {
        Box::pin(async {
            let client = self.create_unbootstrapped().await?;
            client.bootstrap().await.map(|()| client)
        })
    }

    /// Starts the client on any of `tor-rtcompat`'s runtimes, and waits until it has a directory.
    ///
    /// Its connections use rustls whatever TLS library the runtime has: no other can commit to a
    /// channel key.
    pub async fn bootstrap_on(self, runtime: impl Runtime) -> Result<Client, Error> {
        let client = self.create_unbootstrapped_on(runtime).await?;
        client.bootstrap().await.map(|()| client)
    }

    /// Makes the client on the current Tokio runtime. It opens its folder, and does not use the
    /// network before [`Client::bootstrap`] or its first request.
    #[cfg(feature = "tokio")]
    pub fn create_unbootstrapped(self) -> BoxFuture<'static, Result<Client, Error>> {
        // Boxed here, so that Arti's generic code is compiled in this crate and not in each caller.
        Box::pin(async {
            install_tls();
            let runtime = tor_rtcompat::tokio::TokioRustlsRuntime::current();
            let runtime = runtime.map_err(Error::runtime)?;
            #[cfg(unix)]
            let runtime =
                tor_rtcompat::RuntimeSubstExt::with_tcp_provider(&runtime, tor_node::tcp::Tcp);
            self.create(runtime, None).await
        })
    }

    /// Makes the client on a runtime as [`Self::bootstrap_on`] does, and does not use the network.
    pub async fn create_unbootstrapped_on(self, runtime: impl Runtime) -> Result<Client, Error> {
        install_tls();
        let (it, tls) = (|| runtime.clone(), RustlsProvider::default());
        let runtime = CompoundRuntime::new(it(), it(), it(), it(), it(), tls, it());
        self.create(runtime, None).await
    }

    /// Arti's settings for this network and folder. A stock `TorClient` can join the network with
    /// them, if no other client uses the folder. It signs nothing, and reads no whitelist.
    pub fn arti_config(&self) -> Result<TorClientConfig, ConfigBuildError> {
        let invalid = |field: &str, problem: String| ConfigBuildError::Invalid {
            field: field.into(),
            problem,
        };
        if !(0.0..=1.0).contains(&self.consent.min_whitelist_share) {
            return Err(invalid("min_whitelist_share", "must be from 0 to 1".into()));
        }
        let mut arti = self.arti.clone();
        let section = tor_network(&self.network.get()).try_into();
        *arti.tor_network() = section.map_err(|e| invalid("tor_network", format!("{e}")))?;
        if self.network.get().single_host() {
            // Prefixes longer than an address put no two relays in one subnet.
            (arti.path_rules().ipv4_subnet_family_prefix(33)).ipv6_subnet_family_prefix(129);
            (arti.address_filter().allow_local_addrs(true)).allow_resolving_local_addrs(true);
        }
        arti.build()
    }

    /// None, if Arti is told to build no circuit ahead. Its settings can be read only as text.
    fn most_spares(&self) -> usize {
        let section = toml::Table::try_from(self.arti.clone().preemptive_circuits().clone());
        let threshold = section
            .ok()
            .and_then(|it| it.get("disable_at_threshold")?.as_integer());
        if threshold == Some(0) { 0 } else { MOST_SPARES }
    }

    pub(crate) async fn create<R: Runtime>(
        self,
        runtime: R,
        host: Option<Host<R>>,
    ) -> Result<Client, Error> {
        let (publisher, directory) = match &host {
            Some(host) => (None, host.directory.clone()),
            None => {
                let (publisher, directory) = Latest::channel();
                (Some(publisher), directory)
            }
        };
        let endorser = host.as_ref().map(|host| Arc::clone(&host.endorser));
        let clock = DynTimeProvider::new(runtime.clone());
        let origin = Origin::new(
            self.network.clone(),
            clock,
            endorser,
            self.setting.clone(),
            self.consent.choices,
            &self.dir,
        );
        let kinds = Arc::new(Kinds::new(origin, directory.clone()));
        let (mode, lanes) = (self.consent.widest_mode(), Lanes::new(self.most_spares()));
        let permit = kinds.permit(mode);
        kinds.build_ahead(mode);
        kinds.prepare_for(mode);
        let (done, mut is_set_up) = mpsc::unbounded();
        let setup = Setup {
            kinds: Arc::clone(&kinds),
            directory: directory.clone(),
            host,
            done,
        };
        let tor = TorClient::with_runtime(runtime.clone())
            .config(self.arti_config()?)
            .bootstrap_behavior(self.behavior)
            .setup_hook(Arc::new(setup))
            .create_unbootstrapped_async()
            .await?;

        #[cfg(feature = "notices")]
        (runtime.spawn(kinds.origin.tags.expire(&directory, &kinds.origin.clock)))
            .map_err(Error::runtime)?;

        let (hurry, hurried) = mpsc::channel(0);
        let dormancy = Arc::<Dormancy>::default();
        let (arti, ours, governor) = (Arc::clone(&tor), directory.clone(), Arc::clone(&dormancy));
        let work = async move {
            // Arti waits for our directory before it fetches its own.
            let keep = async {
                is_set_up.next().await;
                let (runtime, circmgr) = (arti.runtime(), arti.circmgr()?);
                let held = Directories {
                    arti: arti.dirmgr()?.upcast_arc(),
                    ours,
                };
                let guards = Guards::new(runtime.clone(), circmgr, Arc::clone(&held.arti));
                let keeper = publisher.map(|publisher| {
                    let keeper = Keeper::new(self.network, Role::Client(hurried), guards);
                    let keeper = keeper.run(runtime.clone(), publisher, held.clone());
                    runtime.spawn_with_handle(async move { governor.govern(keeper).await })
                });
                let _keeper = keeper.transpose().map_err(Error::runtime)?;
                held.ours.changes().next().await;
                Ok::<_, Error>(Arc::new(Bootstrapped { held, _keeper }))
            };
            let both = try_join(async { Ok(arti.bootstrap().await?) }, keep);
            both.await.map(|((), bootstrapped)| bootstrapped)
        };
        // On a task of its own, it goes on when a caller stops waiting.
        let work = async move { (runtime.spawn_with_handle(work).map_err(Error::runtime)?).await };
        Ok(Client {
            tor: tor.clone(),
            consent: self.consent,
            _permit: permit,
            shared: Arc::new(Shared {
                kinds,
                root: tor,
                lanes: lanes.into(),
                onion_lanes: Lanes::new(0).into(),
                directory,
                bootstrap: Bootstrap::new(self.behavior, work),
                dormancy,
                hurry: hurry.into(),
            }),
        })
    }
}

impl Client {
    /// Starts to describe a client of `network` that keeps its state and cache in `dir`.
    pub fn builder(network: Network, dir: impl Into<PathBuf>) -> ClientBuilder {
        ClientBuilder::new(network, &dir.into())
    }
}
