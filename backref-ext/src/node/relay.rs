//! A relay, from its configuration file.

use std::future::ready;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arti_client::config::{ConfigBuildError, TorClientConfigBuilder};
use arti_relay::InertRelay;
use backref_evidence::{Log, Profile, RelayDir, Settings};
use backref_proto::{Network, RelayId, Whitelist};
use futures::future::BoxFuture;
use postage::watch;
use prometheus_client::registry::Registry;
use serde::Deserialize;
use tokio::task::JoinSet;
use toml::Table;
use tor_netdir::Timeliness;
use tor_rtcompat::tokio::TokioRustlsRuntime;
use tracing::info;

use super::application::Application;
use super::common::Common;
use super::config::ConfigFile;
use super::error::from_arti;
use super::listen::Listen;
use super::metrics::Metrics;
use super::ports::Ports;
use super::proxy::{self, Proxy};
use super::running::{Handles, RelayHandles};
use super::status::Reporter;
use super::unhonoured::IN_A_RELAY;
use super::{Identities, Logging, NodeError, Running, family, relay_section};
use crate::client::{Consent, Host, Setting};
use crate::directory::{Authorities, Directories, Keeper, Latest, Role};
use crate::metrics::Reading;
use crate::network::{install_tls, tor_network};
use crate::relay::{Declared, Hook, Keys, Relay};
use crate::traffic::{Limits, MeteredRuntime, Quota, Traffic, metered};
use crate::{ClientBuilder, Mode};

const KEY_LIFETIME: Duration = Duration::from_secs(30 * 24 * 60 * 60);

#[derive(Deserialize)]
struct Sections {
    #[serde(default)]
    application: Application,
    backref: Backref,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Memory {
    system: System,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct System {
    memory: Quota,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Backref {
    network_file: PathBuf,
    #[serde(default)]
    whitelist: Whitelist,
    #[serde(default, with = "humantime_serde")]
    epoch: Option<Duration>,
    min_free_bytes: Option<u64>,
    #[serde(default, with = "humantime_serde")]
    key_lifetime: Option<Duration>,
    #[serde(default)]
    socks_listen: Listen,
    #[serde(default)]
    mode: Mode,
    #[serde(default)]
    min_whitelist_share: f64,
    sign_for: Option<Whitelist>,
}

/// A relay whose settings have been checked.
#[derive(Debug)]
pub struct RelayNode {
    pub(super) common: Common,
    pub(super) arti: arti_relay::Config,
    pub(super) state_dir: PathBuf,
    pub(super) application: Application,
    backref: Backref,
    pub(super) limits: Limits,
    pub(super) declared: Declared,
    /// The client for the operator's own traffic.
    user: ClientBuilder,
}

impl RelayNode {
    /// Reads a configuration file, and the network file that it names.
    pub fn from_file(path: &Path) -> Result<Self, NodeError> {
        let file = ConfigFile::read(path, IN_A_RELAY)?;
        let Sections {
            application,
            backref,
        } = file.parse()?;
        let consent = Consent {
            mode: backref.mode,
            min_whitelist_share: backref.min_whitelist_share,
            sign_for: backref.sign_for.clone().map(Arc::new),
            is_suspended: false,
        };
        let common = Common::new(file, &backref.network_file, consent)?;
        let Common { file, network, .. } = &common;
        let ours = [
            &["application", "backref", "logging", "metrics"],
            relay_section::KEYS,
        ]
        .concat();
        file.parse_arti::<arti_relay::Config>(&ours)?;

        let arti: arti_relay::Config = (in_network(file.parse_without(&ours)?, &network.get())
            .try_into())
        .map_err(|e: toml::de::Error| file.error_at("", e.message()))?;
        let state_dir =
            arti.state_dir()
                .map_err(|error| match error.downcast_ref::<ConfigBuildError>() {
                    Some(error) => file.build_error(error),
                    None => file.error_at("storage.state_dir", format!("{error:#}")),
                })?;

        let (limits, declared) = relay_section::read(file, &arti, backref.whitelist.clone())?;

        let mut limits = limits;
        limits.memory = file.parse::<Memory>()?.system.memory;

        let dir = state_dir.join("user");
        let user = TorClientConfigBuilder::from_directories(&dir, dir.join("cache"));
        Ok(Self {
            user: common.client(user)?,
            common,
            arti,
            state_dir,
            application,
            backref,
            limits,
            declared,
        })
    }

    /// The `console` setting of `[logging]`.
    pub fn log_filter(&self) -> Option<&str> {
        self.common.logging.console.as_deref()
    }

    /// The rest of `[logging]`.
    pub fn logging(&self) -> &Logging {
        &self.common.logging
    }

    /// What is amiss in settings that can be used, in one sentence each: one of Arti's that has no
    /// effect, a family that the relay's last directory shows not to be mutual, and a source
    /// address that this machine lacks.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.common.file.warnings();
        warnings.extend(family::warnings(&self.state_dir, &self.declared.family));
        let sources = relay_section::check_sources(&self.common.file, &self.declared);
        warnings.extend(sources.err().map(|error| error.to_string()));
        warnings
    }

    /// Checks that the relay's folder has its keys, and that the network file drops and changes no
    /// period that the relay knows. Gives that file.
    pub fn check(&self) -> Result<Network, NodeError> {
        let network = self.common.network.get();
        RelayDir::check_start(&self.state_dir, &network)?;
        Ok((*network).clone())
    }

    /// Opens the evidence log and the relay's ports, on the current Tokio runtime.
    pub fn start(self) -> BoxFuture<'static, Result<Running, NodeError>> {
        Box::pin(async move {
            self.application.enforce(&self.common.file)?;
            self.check()?;
            install_tls();
            self.common.prepare_process();
            relay_section::check_sources(&self.common.file, &self.declared)?;
            let runtime = TokioRustlsRuntime::current().map_err(from_arti)?;
            let inert = InertRelay::new(&self.arti).map_err(from_arti)?;
            let identity = Identities::of(&inert)?.identity;
            let ((fetch, fetched), (archive, archived)) = (Latest::channel(), Latest::channel());
            let mut registry = Registry::with_prefix("backref");
            let relay = self.open(identity, [fetched, archived], &mut registry)?;
            let runtime = metered(&runtime, &relay.traffic);
            let hook = Arc::new(Hook(Arc::clone(&relay)));
            let arti = inert.listen(runtime.clone(), Some(hook)).await;
            let arti = arti.map_err(from_arti)?;

            let held = |ours: &Latest| Directories {
                arti: arti.dirmgr(),
                ours: ours.clone(),
            };
            let _ = relay.netdir.set(Arc::downgrade(&arti.dirmgr()) as _);

            let (memory, help) = (
                arti.memory(),
                "The bytes that count against the memory quota",
            );
            registry.register("queued_bytes", help, Reading(move || memory.used() as i64));

            let mut tasks = JoinSet::new();
            let (consent, consent_now) = watch::channel_with(self.common.consent.clone());
            let mut ports = Ports::default();
            if !self.backref.socks_listen.0.is_empty() {
                let section = proxy::Section::socks_on(self.backref.socks_listen);
                let proxy = Proxy::listen(&section, &self.state_dir, &mut registry).await?;
                ports = proxy.ports();
                let host = Host {
                    endorser: relay.keys.clone(),
                    chanmgr: arti.chanmgr(),
                    dirmgr: Arc::new(arti.dirmgr()),
                    directory: relay.fetched.clone(),
                };
                let user = self.user.subject_to(consent_now.clone());
                tasks.spawn(serve_operator(
                    user,
                    runtime.clone(),
                    host,
                    proxy,
                    consent_now,
                ));
            }
            let network = self.common.network.clone();
            let authorities = Authorities::new(runtime.clone(), network.clone());
            let keeper = Keeper::new(network, Role::Cache, authorities);
            let keeper = keeper.run(runtime, fetch, held(&relay.fetched));
            let archive = Arc::clone(&relay).keep_archive(archive);
            let cache = Arc::clone(&relay.cache).keep(arti.dirmgr(), relay.fetched.clone());
            let metrics = Metrics::listen(&self.common.metrics).await?;
            let status =
                Reporter::new(&self.state_dir, metrics.added_to(ports), &mut registry).await;
            let watched = Arc::clone(&relay);
            let status = status.run(held(&relay.archived), move || ready(watched.obstacle()));
            metrics.serve(registry, &mut tasks);
            let traffic = Arc::clone(&relay.traffic).run();
            let host = Arc::clone(&relay).watch_host();
            tasks.spawn(async move {
                tokio::join!(keeper, archive, cache, status, traffic, host);
                NodeError::Relay("the directory's tasks have stopped".into())
            });
            let handles = RelayHandles {
                relay,
                exit_policy: arti.exit_policy(),
                memory: arti.memory(),
            };
            tasks.spawn(async move { from_arti(arti.run().await) });
            info!("The relay {identity} is listening");
            Ok(Running {
                settings: self.common,
                consent,
                handles: Handles::Relay(handles),
                tasks,
            })
        })
    }

    fn open(
        &self,
        identity: RelayId,
        directories: [Latest; 2],
        registry: &mut Registry,
    ) -> Result<Arc<Relay>, NodeError> {
        let network = self.common.network.clone();
        let whitelist = self.backref.whitelist.clone();
        let mut settings = Settings::default();
        settings.epoch = self.backref.epoch.unwrap_or(settings.epoch);
        settings.min_free_bytes = (self.backref.min_free_bytes).unwrap_or(settings.min_free_bytes);
        let dir = RelayDir::create(&self.state_dir)?;
        let profile = Profile::new(identity, (*network.get()).clone(), whitelist.clone());
        let (log, blocklist) = (Log::open(&dir, profile, settings)?, dir.blocklist()?);
        let lifetime = self.backref.key_lifetime.unwrap_or(KEY_LIFETIME);
        let traffic = Traffic::open(dir.path(), network.clone(), &self.limits, registry);
        let traffic = traffic.map_err(|error| NodeError::Relay(error.into()))?;
        // After the log, which replaces the keys of an earlier identity.
        let keys = Keys::open(dir, identity, network.get().suite(), lifetime)?;
        let relay = Relay::new(
            network,
            keys,
            (log, blocklist),
            self.declared.clone(),
            traffic,
            directories,
            registry,
        );
        Ok(relay)
    }
}

/// Adds what the network file decides to Arti's settings.
fn in_network(mut settings: Table, network: &Network) -> Table {
    settings.insert("tor_network".into(), tor_network(network).into());
    let relay = settings.get_mut("relay").and_then(|r| r.as_table_mut());
    if let Some(relay) = relay.filter(|_| network.single_host()) {
        relay.insert("extend_to_private_addresses".into(), true.into());
        relay.insert("exit_addresses".into(), "loopback".into());
    }
    settings
}

async fn serve_operator(
    user: ClientBuilder,
    runtime: MeteredRuntime,
    host: Host<MeteredRuntime>,
    proxy: Proxy,
    consent: Setting,
) -> NodeError {
    // The client does not fetch, so it would take a directory that is not there for a fault.
    let _ = host.dirmgr.wait_for_netdir(Timeliness::Timely).await;
    let started = async {
        let client = user.create(runtime, Some(host)).await?;
        client.bootstrap().await.map(|()| client)
    };
    match started.await {
        Ok(client) => {
            proxy.ports().log_ready(consent.borrow().mode);
            match proxy.serve(client, consent).await {}
        }
        Err(error) => error.into(),
    }
}
