//! Installs BackRef in an Arti client, before it first uses the network.

use std::sync::Arc;
use std::time::Duration;

use arti_client::setup::SetupHook;
use futures::channel::mpsc;
use tor_chanmgr::ChanMgr;
use tor_circmgr::CircMgr;
use tor_circmgr::kind::CircuitKind;
use tor_dirmgr::{ConsensusCue, DirProvider};
use tor_guardmgr::GuardMgr;
use tor_rtcompat::Runtime;

use super::kind::{Kinds, Managers};
use super::signer::Endorser;
use crate::directory::{Latest, PROTOCOL};

/// How soon a client that has found every guard down tries them again.
const START_OVER: Duration = Duration::from_secs(2);

/// What a relay lends to a client that runs inside it.
#[cfg_attr(not(feature = "node"), allow(dead_code))]
pub(crate) struct Host<R: Runtime> {
    pub(crate) endorser: Arc<dyn Endorser>,
    /// Its connections, on which it is known as that relay.
    pub(crate) chanmgr: Arc<ChanMgr<R>>,
    pub(crate) dirmgr: Arc<dyn DirProvider>,
    pub(crate) directory: Latest,
}

pub(super) struct Setup<R: Runtime> {
    pub(super) kinds: Arc<Kinds>,
    pub(super) directory: Latest,
    pub(super) host: Option<Host<R>>,
    /// Is sent a message once the managers exist.
    pub(super) done: mpsc::UnboundedSender<()>,
}

impl<R: Runtime> SetupHook<R> for Setup<R> {
    fn chanmgr(&self) -> Option<Arc<ChanMgr<R>>> {
        self.host.as_ref().map(|host| Arc::clone(&host.chanmgr))
    }

    fn dirmgr(&self) -> Option<Arc<dyn DirProvider>> {
        self.host.as_ref().map(|host| Arc::clone(&host.dirmgr))
    }

    fn consensus_cue(&self) -> Option<Arc<dyn ConsensusCue>> {
        Some(Arc::new(self.directory.clone()))
    }

    fn configure(&self, chanmgr: &ChanMgr<R>, guardmgr: &GuardMgr<R>, circmgr: &Arc<CircMgr<R>>) {
        if self.host.is_none() {
            chanmgr.set_client_hello_hook(self.kinds.origin.clone());
        }
        guardmgr.start_over_when_exhausted(START_OVER);
        let managers = (guardmgr.clone(), Arc::clone(circmgr));
        self.kinds.take_charge_of(Box::new(managers));
        let _ = self.done.unbounded_send(());
    }
}

impl<R: Runtime> Managers for (GuardMgr<R>, Arc<CircMgr<R>>) {
    fn restrict_guards(&self) {
        self.0.prefer_protocol(PROTOCOL.0, PROTOCOL.1);
    }

    fn build_ahead(&self, kind: Arc<dyn CircuitKind>) {
        self.1.set_default_kind(kind);
    }
}
