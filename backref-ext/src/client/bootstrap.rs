//! How a client gets its two directories, and how far it has come.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arti_client::BootstrapBehavior;
use arti_client::status::{self, Blockage};
use futures::future::{BoxFuture, Either, RemoteHandle, Shared, ready};
use futures::stream::{BoxStream, select};
use futures::{FutureExt as _, StreamExt as _};

use super::Error;
use crate::directory::{Directories, Latest};

/// How much of the work it is to fetch the keys and whitelists.
const SHARE_OF_KEYS: f32 = 0.25;

/// How far a client is from being able to open streams.
///
/// This is Arti's status with one more step: fetching the relays' keys and whitelists.
#[derive(Clone, Debug)]
pub struct BootstrapStatus {
    arti: status::BootstrapStatus,
    has_keys: bool,
}

impl BootstrapStatus {
    pub(super) fn new(arti: status::BootstrapStatus, ours: &Latest) -> Self {
        let has_keys = ours.get().is_some();
        Self { arti, has_keys }
    }

    /// The status now, and then after each change.
    pub(super) fn events(
        self,
        arti: status::BootstrapEvents,
        ours: &Latest,
    ) -> BoxStream<'static, Self> {
        let keys = ours.changes().take(usize::from(!self.has_keys));
        let news = select(arti.map(Either::Left), keys.map(Either::Right));
        let events = news.scan(self, |status, news| {
            match news {
                Either::Left(arti) => status.arti = arti,
                Either::Right(_) => status.has_keys = true,
            }
            ready(Some(status.clone()))
        });
        events.boxed()
    }

    /// A rough measure of progress, from 0 to 1. It can fall, as when the directory expires.
    pub fn as_frac(&self) -> f32 {
        self.arti.as_frac() * (1.0 - SHARE_OF_KEYS) + SHARE_OF_KEYS * f32::from(self.has_keys)
    }

    /// Whether the client has what it needs to open streams.
    pub fn ready_for_traffic(&self) -> bool {
        self.has_keys && self.arti.ready_for_traffic()
    }

    /// Why the client seems to be stuck, if it does. It keeps trying.
    pub fn blocked(&self) -> Option<Blockage> {
        self.arti.blocked()
    }
}

impl fmt::Display for BootstrapStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let percent = (self.as_frac() * 100.0).round();
        match self.blocked() {
            Some(blockage) => write!(f, "Stuck at {percent}%: {blockage}"),
            None if self.ready_for_traffic() => write!(f, "{percent}%: ready"),
            None if self.has_keys => write!(f, "{percent}%: fetching the directory of paths"),
            None => write!(f, "{percent}%: fetching the relays' keys and whitelists"),
        }
    }
}

/// What a client has once it has bootstrapped.
pub(super) struct Bootstrapped {
    pub(super) held: Directories,
    /// Dropping this stops the directory's updates.
    pub(super) _keeper: Option<RemoteHandle<()>>,
}

type Outcome = Result<Arc<Bootstrapped>, Error>;

/// A client's one bootstrap, which starts when it is first waited for.
pub(super) struct Bootstrap {
    work: Shared<BoxFuture<'static, Outcome>>,
    may_start: AtomicBool,
}

impl Bootstrap {
    pub(super) fn new(
        behavior: BootstrapBehavior,
        work: impl Future<Output = Outcome> + Send + 'static,
    ) -> Self {
        Self {
            work: work.boxed().shared(),
            may_start: (behavior == BootstrapBehavior::OnDemand).into(),
        }
    }

    pub(super) fn allow(&self) {
        self.may_start.store(true, Ordering::Relaxed);
    }

    pub(super) async fn wait(&self) -> Result<Directories, Error> {
        if !self.may_start.load(Ordering::Relaxed) {
            return Err(Error::BootstrapRequired);
        }
        Ok(self.work.clone().await?.held.clone())
    }
}
