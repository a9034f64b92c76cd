//! A client with its proxy, from its configuration file.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arti_client::config::{BoolOrAuto, CfgPath, TorClientConfigBuilder};
use futures::TryFutureExt as _;
use futures::channel::oneshot;
use futures::future::BoxFuture;
use prometheus_client::registry::Registry;
use serde::Deserialize;
use tokio::sync::watch;
use tokio::task::JoinSet;
use toml::Value;

use super::application::Application;
use super::common::Common;
use super::config::{ConfigFile, expand};
use super::metrics::Metrics;
use super::proxy::{self, Proxy};
use super::running::{ClientHandles, Handles};
use super::status::{NO_DIRECTORY, Reporter};
use super::unhonoured::IN_A_CLIENT;
use super::{Logging, NodeError, Running, known_network};
use crate::client::{Choices, Consent, Setting};
use crate::{BootstrapBehavior, Client, ClientBuilder, Mode, Whitelist};

/// What we read, and arti-client does not.
const OURS: &[&str] = &[
    "application",
    "backref",
    "bridges.bridges",
    "bridges.enabled",
    "logging",
    "metrics",
    "proxy",
    "storage.port_info_file",
    "system.max_files",
];

#[derive(Default, Deserialize)]
#[serde(default)]
struct Sections {
    application: Application,
    backref: Option<Backref>,
    bridges: Bridges,
    proxy: proxy::Section,
    storage: Storage,
    system: System,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Backref {
    network_file: PathBuf,
    #[serde(default)]
    mode: Mode,
    #[serde(default)]
    min_whitelist_share: f64,
    sign_for: Option<Whitelist>,
    entry_may_publish: Option<bool>,
    #[serde(default)]
    keep_notices: bool,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Bridges {
    enabled: BoolOrAuto,
    bridges: Option<Value>,
}

impl Bridges {
    fn are_in_use(&self) -> bool {
        let is_line = |line: &str| !line.trim().is_empty() && !line.trim().starts_with('#');
        let are_listed = match &self.bridges {
            Some(Value::String(lines)) => lines.lines().any(is_line),
            Some(Value::Array(bridges)) => !bridges.is_empty(),
            other => other.is_some(),
        };
        self.enabled.as_bool().unwrap_or(are_listed)
    }
}

#[derive(Default, Deserialize)]
struct Storage {
    state_dir: Option<CfgPath>,
    cache_dir: Option<CfgPath>,
    port_info_file: Option<CfgPath>,
}

#[derive(Default, Deserialize)]
struct System {
    /// Arti raises its limit to this, and we raise ours as far as it goes.
    #[serde(rename = "max_files")]
    _max_files: Option<u64>,
}

/// A client and its proxy, whose settings have been checked.
#[derive(Debug)]
pub struct ClientNode {
    client: ClientBuilder,
    proxy: proxy::Section,
    pub(super) state_dir: PathBuf,
    port_info_file: Option<PathBuf>,
    pub(super) application: Application,
    pub(super) common: Common,
}

impl ClientNode {
    /// Reads a configuration file, and the network file that it names.
    pub fn from_file(path: &Path) -> Result<Self, NodeError> {
        let file = ConfigFile::read(path, IN_A_CLIENT)?;
        let ours: Sections = file.parse()?;
        let mut arti: TorClientConfigBuilder = file.parse_arti(OURS)?;
        let needed = "add a [backref] section, with network_file = \"…\" for the network to join";
        let backref = (ours.backref).ok_or_else(|| file.error_at("backref", needed))?;
        (ours.proxy.check()).map_err(|(key, problem)| file.error_at(key, problem))?;
        // To go on with a warning would show the user's ISP what they meant to hide.
        if ours.bridges.are_in_use() {
            let problem = "this client cannot use bridges; to connect to relays directly, set enabled = false in [bridges]";
            return Err(file.error_at("bridges", problem));
        }

        let path = |key, path: Option<CfgPath>| {
            (path.as_ref().map(expand).transpose()).map_err(|e| file.error_at(key, e))
        };
        // Arti's default folders may hold its guards and directory for the public network.
        let needed = "set state_dir in [storage] to a folder for this client alone";
        let state_dir = path("storage.state_dir", ours.storage.state_dir)?;
        let state_dir = state_dir.ok_or_else(|| file.error_at("storage", needed))?;
        let port_info_file = path("storage.port_info_file", ours.storage.port_info_file)?;
        if ours.storage.cache_dir.is_none() {
            let cache = CfgPath::new_literal(state_dir.join("cache"));
            arti.storage().cache_dir(cache);
        }

        let consent = Consent {
            mode: backref.mode,
            min_whitelist_share: backref.min_whitelist_share,
            sign_for: backref.sign_for.map(Arc::new),
            is_suspended: false,
            choices: Choices {
                entry_may_publish: backref.entry_may_publish.unwrap_or(true),
                keep_notices: backref.keep_notices,
            },
        };
        let common = Common::new(file, &backref.network_file, consent)?;
        Ok(Self {
            client: common.client(arti, &state_dir)?,
            proxy: ours.proxy,
            state_dir,
            port_info_file,
            application: ours.application,
            common,
        })
    }

    /// Checks the network file against those that the client has taken, and gives it.
    pub fn check(&self) -> Result<crate::Network, NodeError> {
        let network = self.common.network.get();
        let follows = known_network::check(&self.state_dir, &network);
        follows.map_err(|why| self.common.file.error_at("backref.network_file", why))?;
        Ok((*network).clone())
    }

    /// The `console` setting of `[logging]`.
    pub fn log_filter(&self) -> Option<&str> {
        self.common.logging.console.as_deref()
    }

    /// The rest of `[logging]`.
    pub fn logging(&self) -> &Logging {
        &self.common.logging
    }

    /// One sentence for each of Arti's settings that the file has and the client cannot honour.
    pub fn warnings(&self) -> Vec<String> {
        self.common.file.warnings()
    }

    /// Opens the client's ports, on the current Tokio runtime. Requests wait for a directory.
    pub fn start(self) -> BoxFuture<'static, Result<Running, NodeError>> {
        Box::pin(async move {
            self.application.enforce(&self.common.file)?;
            known_network::record(&self.state_dir, &self.check()?);
            self.common.prepare_process();
            self.common.follow_cut(&self.state_dir);
            let (mut registry, mut tasks) = (Registry::with_prefix("backref"), JoinSet::new());
            let proxy = Proxy::listen(&self.proxy, &self.state_dir, &mut registry).await?;
            let metrics = Metrics::listen(&self.common.metrics).await?;
            let ports = metrics.added_to(proxy.ports());

            let (consent, consent_now) = watch::channel(self.common.consent.clone());
            let (go_ahead, gone_ahead) = oneshot::channel();
            let is_deferred = self.application.defer_bootstrap;
            let behavior = if is_deferred {
                BootstrapBehavior::Manual
            } else {
                BootstrapBehavior::OnDemand
            };
            let client = self.client.subject_to(consent_now.clone());
            let client = client
                .bootstrap_behavior(behavior)
                .create_unbootstrapped()
                .await?;
            let idle = client.with_mode(Mode::Never);

            let reporter = Reporter::new(&self.state_dir, None, ports.clone(), &mut registry).await;
            let status_file = reporter.file();
            if let Some(path) = self.port_info_file {
                let (setting, written) = ("port_info_file", ports.write_port_info(&path));
                written.map_err(|source| NodeError::Path {
                    path,
                    setting,
                    source,
                })?;
            }
            metrics.serve(registry, &mut tasks);
            let deferral = is_deferred.then_some(gone_ahead);
            tasks.spawn(bootstrap_and_report(
                idle.clone(),
                deferral,
                consent_now.clone(),
                reporter,
            ));
            tasks.spawn(async move { match proxy.serve(client, consent_now).await {} });
            Ok(Running {
                settings: self.common,
                status: status_file,
                consent,
                handles: Handles::Client(ClientHandles {
                    client: idle,
                    go_ahead: is_deferred.then_some(go_ahead),
                    is_watching: self.application.watch_configuration,
                }),
                tasks,
            })
        })
    }
}

async fn bootstrap_and_report(
    idle: Client,
    deferral: Option<oneshot::Receiver<()>>,
    consent: Setting,
    mut reporter: Reporter,
) -> NodeError {
    if let Some(go_ahead) = deferral {
        let why = "application.defer_bootstrap is true; set it to false, and reload";
        tracing::info!("Not bootstrapping: {why}");
        reporter.report_blocked(why).await;
        if go_ahead.await.is_err() {
            return NodeError::Relay("the node has stopped".into());
        }
        reporter.report_blocked(NO_DIRECTORY).await;
    }
    let held = match idle.bootstrap().and_then(|()| idle.directories()).await {
        Ok(held) => held,
        Err(error) => return error.into(),
    };
    reporter.listening.log_ready(consent.borrow().mode);
    let status = reporter.run(held.clone(), || {
        let (client, held) = (idle.with_consent(consent.borrow().clone()), &held);
        async move { client.obstacle(held).await }
    });
    match status.await {}
}
