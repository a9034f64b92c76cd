//! A relay, from its configuration file.

use std::future::ready;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arti_client::config::TorClientConfigBuilder;
use arti_relay::InertRelay;
use backref_evidence::{Log, Profile, RelayDir, Settings};
use backref_files::{Access, replace};
use backref_proto::{Network, RelayId, Whitelist};
use futures::future::BoxFuture;
use prometheus_client::registry::Registry;
use serde::Deserialize;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tor_netdir::Timeliness;
use tor_node::node::Node;
use tor_node::relay::Listening;
use tor_node::traffic::{Folder, MeteredRuntime};
use tor_rtcompat::DynTimeProvider;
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
use crate::client::{Choices, Consent, Host, Setting};
use crate::directory::{Authorities, Directories, Keeper, Latest, Role};
use crate::network::{install_tls, tor_network};
use crate::relay::{Declared, Hook, Keys, Relay};
use crate::{ClientBuilder, Mode};

const KEY_LIFETIME: Duration = Duration::from_secs(30 * 24 * 60 * 60);

#[derive(Deserialize)]
struct Sections {
    #[serde(default)]
    application: Application,
    backref: Backref,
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
    entry_may_publish: Option<bool>,
    #[serde(default)]
    keep_notices: bool,
}

/// A relay whose settings have been checked.
#[derive(Debug)]
pub struct RelayNode {
    pub(super) common: Common,
    pub(super) arti: arti_relay::Config,
    pub(super) state_dir: PathBuf,
    pub(super) application: Application,
    backref: Backref,
    pub(super) config: tor_node::config::Config,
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
            choices: Choices {
                entry_may_publish: backref.entry_may_publish.unwrap_or(true),
                keep_notices: backref.keep_notices,
            },
        };
        let common = Common::new(file, &backref.network_file, consent)?;
        let Common { file, network, .. } = &common;
        let ours = [
            &["application", "backref", "logging", "metrics"],
            relay_section::RELOADED,
            relay_section::FIXED,
        ]
        .concat();
        let settings = relay_section::settings(file, &network.get())?;
        file.parse_arti::<arti_relay::Config>(&ours)?;

        let mut arti: toml::Table = file.parse_without(&ours)?;
        arti.insert("tor_network".into(), tor_network(&network.get()).into());
        let arti: arti_relay::Config =
            (arti.try_into()).map_err(|e: toml::de::Error| file.error_at("", e.message()))?;
        let config = tor_node::config::Config {
            arti: arti.check().map_err(|error| file.build_error(&error))?,
            settings,
            limits: relay_section::limits(file)?,
        };
        let declared = relay_section::declared(file, &config, backref.whitelist.clone())?;
        let state_dir = config.arti.state_dir.clone();

        let dir = state_dir.join("user");
        let user = TorClientConfigBuilder::from_directories(&dir, dir.join("cache"));
        Ok(Self {
            user: common.client(user, &state_dir)?,
            common,
            arti,
            state_dir,
            application,
            backref,
            config,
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
            self.common.follow_cut(&self.state_dir);
            relay_section::check_sources(&self.common.file, &self.declared)?;
            let inert = InertRelay::new(&self.arti).map_err(from_arti)?;
            let identity = Identities::of(&inert)?.identity;
            let ((fetch, fetched), (archive, archived)) = (Latest::channel(), Latest::channel());
            let mut registry = Registry::with_prefix("backref");
            let relay = self.open(identity, [fetched, archived], &mut registry)?;
            let hook = Arc::new(Hook(Arc::clone(&relay)));
            let arti = Listening::new(Arc::clone(&relay.node), inert, hook, &mut registry);
            let arti = arti.await.map_err(from_arti)?;
            let (runtime, dirmgr) = (arti.runtime(), arti.dirmgr());

            let held = |ours: &Latest| Directories {
                arti: dirmgr.clone(),
                ours: ours.clone(),
            };
            let _ = relay.netdir.set(Arc::downgrade(&dirmgr) as _);

            let mut tasks = JoinSet::new();
            let (consent, consent_now) = watch::channel(self.common.consent.clone());
            let mut ports = Ports::default();
            if !self.backref.socks_listen.0.is_empty() {
                let section = proxy::Section::socks_on(self.backref.socks_listen);
                let proxy = Proxy::listen(&section, &self.state_dir, &mut registry).await?;
                ports = proxy.ports();
                let host = Host {
                    endorser: relay.keys.clone(),
                    chanmgr: arti.chanmgr(),
                    dirmgr: Arc::new(dirmgr.clone()),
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
            let cache = Arc::clone(&relay).serve_directories();
            let metrics = Metrics::listen(&self.common.metrics).await?;
            let ports = metrics.added_to(ports);
            let status = Reporter::new(&self.state_dir, Some(&relay), ports, &mut registry).await;
            let status_file = status.file();
            let watched = Arc::clone(&relay);
            let status = status.run(held(&relay.archived), move || ready(watched.obstacle()));
            metrics.serve(registry, &mut tasks);
            let host = Arc::clone(&relay).watch_host();
            tasks.spawn(async move {
                tokio::join!(keeper, archive, cache, status, host);
                NodeError::Relay("the directory's tasks have stopped".into())
            });
            let memory = arti.memory();
            let handles = RelayHandles { relay, memory };
            tasks.spawn(async move { from_arti(arti.run().await) });
            info!("The relay {identity} is listening");
            Ok(Running {
                settings: self.common,
                status: status_file,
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
        let folder = Folder {
            path: dir.path(),
            write: |path, bytes| replace(path, bytes, Access::Private),
        };
        let authorities = Arc::new(network.clone());
        let node = Node::open(self.config.clone(), folder, authorities, registry);
        let node = node.map_err(from_arti)?;
        let clock = DynTimeProvider::new(TokioRustlsRuntime::current().map_err(from_arti)?);
        // After the log, which replaces the keys of an earlier identity.
        let keys = Keys::open(dir, identity, network.get().suite(), lifetime)?;
        let relay = Relay::new(
            network,
            keys,
            (log, blocklist),
            self.declared.clone(),
            (node, clock),
            directories,
            registry,
        );
        Ok(relay)
    }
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
