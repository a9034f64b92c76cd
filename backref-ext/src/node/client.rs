//! A SOCKS client, from its configuration file.

use std::convert::Infallible;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use arti_client::config::{CfgPath, TorClientConfigBuilder};
use serde::Deserialize;

use super::config::{ConfigFile, Listen, Logging};
use super::proxy::Proxy;
use super::{NodeError, status};
use crate::{ClientBuilder, Mode};

#[derive(Deserialize)]
struct Sections {
    backref: Backref,
    #[serde(default)]
    proxy: ProxySection,
    #[serde(default)]
    logging: Logging,
    #[serde(default)]
    storage: Storage,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Backref {
    network_file: PathBuf,
    #[serde(default)]
    mode: Mode,
    #[serde(default)]
    min_whitelist_share: f64,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct ProxySection {
    socks_listen: Option<Listen>,
}

#[derive(Default, Deserialize)]
struct Storage {
    state_dir: Option<CfgPath>,
    cache_dir: Option<CfgPath>,
}

/// A SOCKS client whose settings have been checked.
#[derive(Debug)]
pub struct ClientNode {
    client: ClientBuilder,
    listen: Listen,
    state_dir: PathBuf,
    logging: Logging,
}

impl ClientNode {
    /// Reads a configuration file, and the network file that it names.
    pub fn from_file(path: &Path) -> Result<Self, NodeError> {
        let file = ConfigFile::read(path)?;
        let ours: Sections = file.parse()?;
        let mut arti: TorClientConfigBuilder = file.parse_arti(&["backref", "proxy", "logging"])?;
        let network = file.network(&ours.backref.network_file)?;

        // Arti's default folders may hold its guards and directory for the public network.
        let needed = "set state_dir in [storage] to a folder for this client alone";
        let state_dir = (ours.storage.state_dir).ok_or_else(|| file.error_at("storage", needed))?;
        let resolver = arti_client::config::TorClientConfig::default();
        let state_dir = state_dir.path(resolver.as_ref());
        let state_dir = state_dir.map_err(|e| file.error_at("storage.state_dir", e))?;
        if ours.storage.cache_dir.is_none() {
            let cache = CfgPath::new_literal(state_dir.join("cache"));
            arti.storage().cache_dir(cache);
        }

        let client = ClientBuilder::from_arti(network, arti)
            .mode(ours.backref.mode)
            .min_whitelist_share(ours.backref.min_whitelist_share);
        client.arti_config().map_err(|e| file.build_error(&e))?;
        let default_listen = Listen((Ipv4Addr::LOCALHOST, 9150).into());
        Ok(Self {
            client,
            listen: ours.proxy.socks_listen.unwrap_or(default_listen),
            state_dir,
            logging: ours.logging,
        })
    }

    /// The `console` setting of `[logging]`.
    pub fn log_filter(&self) -> Option<&str> {
        self.logging.console.as_deref()
    }

    /// Serves SOCKS requests, on the current Tokio runtime, until the future is dropped.
    pub fn run(self) -> futures::future::BoxFuture<'static, Result<Infallible, NodeError>> {
        Box::pin(async move {
            let proxy = Proxy::listen(self.listen).await?;
            let client = self.client.bootstrap().await?;
            let (netdir, directory) = client.directories();
            let status = status::keep(self.state_dir, netdir, directory);
            Ok(tokio::join!(proxy.serve(client), status).0)
        })
    }
}
