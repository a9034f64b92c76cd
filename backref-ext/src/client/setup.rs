//! Installs BackRef in an Arti client, before it first uses the network.

use std::sync::Arc;

use arti_client::setup::SetupHook;
use tor_chanmgr::ChanMgr;
use tor_circmgr::CircMgr;
use tor_guardmgr::GuardMgr;
use tor_rtcompat::Runtime;

use super::kind::Kinds;
use super::signer::Endorser;
use crate::Mode;
use crate::directory::{Latest, PROTOCOL};

/// What a relay lends to a client that runs inside it.
#[cfg_attr(not(feature = "node"), allow(dead_code))]
pub(crate) struct Host<R: Runtime> {
    pub(crate) endorser: Arc<dyn Endorser>,
    /// Its connections, on which it is known as that relay.
    pub(crate) chanmgr: Arc<ChanMgr<R>>,
    pub(crate) directory: Latest,
}

pub(super) struct Setup<R: Runtime> {
    pub(super) kinds: Arc<Kinds>,
    pub(super) mode: Mode,
    pub(super) relay_chanmgr: Option<Arc<ChanMgr<R>>>,
}

impl<R: Runtime> SetupHook<R> for Setup<R> {
    fn chanmgr(&self) -> Option<Arc<ChanMgr<R>>> {
        self.relay_chanmgr.clone()
    }

    fn configure(&self, chanmgr: &ChanMgr<R>, guardmgr: &GuardMgr<R>, circmgr: &CircMgr<R>) {
        if self.relay_chanmgr.is_none() {
            chanmgr.set_client_hello_hook(self.kinds.origin.clone());
        }
        circmgr.set_default_kind(self.kinds.default_for(self.mode));
        let guardmgr = guardmgr.clone();
        let restrict = move || guardmgr.prefer_protocol(PROTOCOL.0, PROTOCOL.1);
        let _ = self.kinds.restrict_guards.set(Box::new(restrict));
        self.kinds.prepare_for(self.mode);
    }
}
