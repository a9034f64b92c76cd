//! The last file that a client took for each network, so that no earlier one replaces it.

use std::path::{Path, PathBuf};
use std::{fs, io};

use backref_files::{Access, if_present, replace};
use backref_proto::Network;

use super::config::make_parent;

fn path(state_dir: &Path, network: &Network) -> PathBuf {
    state_dir.join(format!("backref/networks/{}.toml", network.id()))
}

/// Says why `network` cannot follow what the client knows.
pub(super) fn check(state_dir: &Path, network: &Network) -> Result<(), String> {
    let path = path(state_dir, network);
    let unreadable = |error: &dyn std::error::Error| {
        let path = path.display();
        format!("cannot read {path}, the last network file that this client took: {error}")
    };
    let Some(known) = if_present(fs::read(&path)).map_err(|e| unreadable(&e))? else {
        return Ok(());
    };
    let known = Network::from_bytes(&known).map_err(|e| unreadable(&e))?;
    network.check_follows(&known).map_err(|error| {
        let path = path.display();
        format!("this client cannot take the network file: {error}. Its last one is {path}")
    })
}

/// A full disk must not keep a client from running, nor from withdrawing its consent.
pub(super) fn record(state_dir: &Path, network: &Network) {
    let path = path(state_dir, network);
    let write = || -> io::Result<()> {
        make_parent(&path)?;
        replace(&path, network.to_toml().as_bytes(), Access::Private)
    };
    if let Err(error) = write() {
        tracing::warn!(
            "Cannot keep the network file in {}: {error}",
            path.display()
        );
    }
}
