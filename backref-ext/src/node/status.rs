//! Tells a launcher or a monitor what directory a node has, in `backref/status.json` and metrics.

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{self, Write as _};
use std::os::unix::fs::{DirBuilderExt as _, OpenOptionsExt as _};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use backref_proto::{RelayId, Timestamp};
use futures::StreamExt as _;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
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

pub(super) struct Reporter {
    dir: PathBuf,
    valid_until: Gauge,
    backref_relays: Gauge,
}

impl Reporter {
    pub(super) fn new(state_dir: &Path, registry: &mut Registry) -> Self {
        let mut gauge = |name, help| {
            let gauge = Gauge::default();
            registry.register(name, help, gauge.clone());
            gauge
        };
        Self {
            dir: state_dir.join("backref"),
            valid_until: gauge(
                "consensus_expiry_seconds",
                "When the consensus ends, in Unix time",
            ),
            backref_relays: gauge("relays", "The BackRef relays whose keys are in hand"),
        }
    }

    pub(super) async fn run(self, netdir: Arc<dyn NetDirProvider>, latest: Latest) {
        let mut changes =
            futures::stream::select(netdir.events().map(drop), latest.changes().map(drop));
        while changes.next().await.is_some() {
            let (Ok(netdir), Some(directory)) = (netdir.netdir(Timeliness::Timely), latest.get())
            else {
                continue;
            };
            let validity = &directory.consensus.validity;
            let status = Status {
                version: 1,
                pid: std::process::id(),
                valid_after: validity.from,
                relays: netdir.relays().count(),
                backref_relays: directory.descriptors().map(|d| d.identity).collect(),
            };
            self.valid_until
                .set(validity.until.since(UNIX_EPOCH.into()));
            self.backref_relays.set(status.backref_relays.len() as i64);
            let dir = self.dir.clone();
            if let Err(error) = blocking::unblock(move || write(&dir, &status)).await {
                tracing::debug!("Cannot write status.json: {error}");
            }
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
