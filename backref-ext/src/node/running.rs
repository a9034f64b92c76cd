//! A relay or a client at work.

use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt as _;
use futures::channel::oneshot;
use futures::stream::{self, BoxStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tor_memquota::MemoryQuotaTracker;

use super::NodeError;
use super::common::Common;
use super::error::from_arti;
use super::status::StatusFile;
use crate::client::Consent;
use crate::relay::Relay;
use crate::{BootstrapStatus, Client};

/// How often a watched file is read.
const WATCH_EVERY: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub(super) enum Handles {
    Relay(RelayHandles),
    Client(ClientHandles),
}

#[derive(Debug)]
pub(super) struct ClientHandles {
    /// It may not sign.
    pub(super) client: Client,
    /// Ends `defer_bootstrap`.
    pub(super) go_ahead: Option<oneshot::Sender<()>>,
    pub(super) is_watching: bool,
}

/// What a reload changes in a relay.
#[derive(Debug)]
pub(super) struct RelayHandles {
    pub(super) relay: Arc<Relay>,
    pub(super) memory: Arc<MemoryQuotaTracker>,
}

/// A relay or a client that is running. Dropping it stops it.
#[derive(Debug)]
pub struct Running {
    /// As they were at the start, but for the log filter.
    pub(super) settings: Common,
    pub(super) consent: watch::Sender<Consent>,
    pub(super) handles: Handles,
    pub(super) status: Arc<StatusFile>,
    pub(super) tasks: JoinSet<NodeError>,
}

impl Running {
    /// The `console` setting of `[logging]`, as last read.
    pub fn log_filter(&self) -> Option<&str> {
        self.settings.logging.console.as_deref()
    }

    /// A client's progress, as [`Client::bootstrap_events`] gives it. A relay has none.
    pub fn bootstrap_events(&self) -> BoxStream<'static, BootstrapStatus> {
        match &self.handles {
            Handles::Client(handles) => handles.client.bootstrap_events(),
            Handles::Relay(_) => stream::empty().boxed(),
        }
    }

    /// Gives an item whenever the configuration file has changed, so that it is time to
    /// [reload](Self::reload), if the file has `application.watch_configuration`. It never ends.
    pub fn edits(&self) -> BoxStream<'static, ()> {
        if !matches!(&self.handles, Handles::Client(handles) if handles.is_watching) {
            return stream::pending().boxed();
        }
        let edits = stream::unfold(self.settings.file.clone(), async |known| {
            let mut last = None;
            loop {
                tokio::time::sleep(WATCH_EVERY).await;
                let file = known.clone();
                let file = blocking::unblock(move || file.read_again().ok()).await;
                // It must read the same twice, since an editor may be half way through it.
                match (std::mem::replace(&mut last, file.clone()), file) {
                    (Some(before), Some(file)) if before == file && file != known => {
                        return Some(((), file));
                    }
                    _ => {}
                }
            }
        });
        edits.boxed()
    }

    /// Gives a function for a watchdog. It returns at once, unless a relay's queues or connections
    /// are locked for good.
    pub fn pulse(&self) -> impl Fn() + Send + use<> {
        let relay = match &self.handles {
            Handles::Relay(it) => Some((it.memory.clone(), Arc::clone(&it.relay.node.traffic))),
            Handles::Client(_) => None,
        };
        move || {
            if let Some((memory, traffic)) = &relay {
                let _ = (memory.used_current_approx(), traffic.connections());
            }
        }
    }

    /// Waits until the node fails.
    pub async fn failure(&mut self) -> NodeError {
        match self.tasks.join_next().await {
            Some(ended) => ended.unwrap_or_else(from_arti),
            None => NodeError::Relay("the node has stopped".into()),
        }
    }

    /// Stops the node, and waits until a relay's log has all that was noted.
    pub async fn stop(mut self) {
        self.tasks.shutdown().await;
        if let Handles::Relay(RelayHandles { relay, .. }) = self.handles {
            relay.flush().await;
        }
    }
}
