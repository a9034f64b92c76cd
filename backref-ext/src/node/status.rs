//! Keeps `backref/status.json`, from which a launcher or a monitor learns that a node is ready.

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{self, Write as _};
use std::os::unix::fs::{DirBuilderExt as _, OpenOptionsExt as _};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use backref_proto::{RelayId, Timestamp};
use futures::StreamExt as _;
use serde::Serialize;
use tor_netdir::{NetDirProvider, Timeliness};

use crate::directory::Latest;

#[derive(Serialize)]
struct Status {
    version: u32,
    pid: u32,
    /// The start of the consensus in use.
    valid_after: Timestamp,
    /// How many relays circuits can use.
    relays: usize,
    /// Those whose keys and whitelist are in hand.
    backref_relays: Vec<RelayId>,
}

pub(super) async fn keep(state_dir: PathBuf, netdir: Arc<dyn NetDirProvider>, latest: Latest) {
    let mut changes =
        futures::stream::select(netdir.events().map(drop), latest.changes().map(drop));
    while changes.next().await.is_some() {
        let (Ok(netdir), Some(directory)) = (netdir.netdir(Timeliness::Timely), latest.get())
        else {
            continue;
        };
        let status = Status {
            version: 1,
            pid: std::process::id(),
            valid_after: directory.consensus.validity.from,
            relays: netdir.relays().count(),
            backref_relays: directory.descriptors().map(|d| d.identity).collect(),
        };
        let dir = state_dir.join("backref");
        if let Err(error) = blocking::unblock(move || write(&dir, &status)).await {
            tracing::debug!("Cannot write status.json: {error}");
        }
    }
}

fn write(dir: &Path, status: &Status) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(dir)?;
    let draft = dir.join("status.new");
    let mut options = OpenOptions::new();
    options.write(true).create(true).truncate(true).mode(0o600);
    (options.open(&draft)?).write_all(&serde_json::to_vec_pretty(status)?)?;
    fs::rename(draft, dir.join("status.json"))
}
