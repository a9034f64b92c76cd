//! The two kinds of circuit, which Arti builds and keeps apart for us.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arti_client::{ErrorKind, HasKind as _};
use backref_proto::RelayId;
use tor_circmgr::kind::{CircuitKind, KindRequest};
use tor_linkspec::RelayIdSet;
use tor_llcrypto::pk::ed25519::Ed25519Identity;
use tor_proto::client::hook::ClientCircuitHook;

use super::signer::{Origin, Signer};
use crate::directory::Latest;
use crate::{Error, Mode, relay_id};

#[derive(Debug)]
struct Plain {
    own_relay: Option<RelayId>,
}

impl CircuitKind for Plain {
    fn permits(&self, relay: &Ed25519Identity) -> bool {
        Some(relay_id(relay)) != self.own_relay
    }

    fn new_hook(&self) -> Option<Arc<dyn ClientCircuitHook>> {
        None
    }
}

#[derive(Debug)]
struct Signed {
    origin: Arc<Origin>,
    directory: Latest,
}

impl CircuitKind for Signed {
    fn permits(&self, relay: &Ed25519Identity) -> bool {
        let relay = relay_id(relay);
        let is_listed = (self.directory.get()).is_some_and(|held| held.lines(&relay).is_some());
        is_listed && Some(relay) != self.origin.own_relay()
    }

    fn max_age(&self) -> Duration {
        self.origin.usable_for()
    }

    fn new_hook(&self) -> Option<Arc<dyn ClientCircuitHook>> {
        Some(Arc::new(Signer::new(Arc::clone(&self.origin))))
    }
}

pub(super) struct Kinds {
    plain: Arc<dyn CircuitKind>,
    signed: Arc<dyn CircuitKind>,
    pub(super) origin: Arc<Origin>,
    /// Makes Arti take its guards from BackRef relays.
    pub(super) restrict_guards: OnceLock<Box<dyn Fn() + Send + Sync>>,
    guards_restricted: OnceLock<()>,
}

impl Kinds {
    pub(super) fn new(origin: Origin, directory: Latest) -> Self {
        let origin = Arc::new(origin);
        Self {
            plain: Arc::new(Plain {
                own_relay: origin.own_relay(),
            }),
            signed: Arc::new(Signed {
                origin: Arc::clone(&origin),
                directory,
            }),
            origin,
            restrict_guards: OnceLock::new(),
            guards_restricted: OnceLock::new(),
        }
    }

    pub(super) fn own_relay(&self) -> Option<RelayId> {
        self.origin.own_relay()
    }

    /// The kind that is built ahead of need. The other is, too, once it has been needed.
    pub(super) fn default_for(&self, mode: Mode) -> Arc<dyn CircuitKind> {
        Arc::clone(match mode {
            Mode::Never | Mode::AsNeeded => &self.plain,
            Mode::Always => &self.signed,
        })
    }

    /// A client that may sign takes all its guards from BackRef relays, to need no second set.
    pub(super) fn prepare_for(&self, mode: Mode) {
        if let Some(restrict) = self.restrict_guards.get().filter(|_| mode != Mode::Never) {
            self.guards_restricted.get_or_init(restrict);
        }
    }

    pub(super) fn plain(&self, exits: RelayIdSet) -> KindRequest {
        KindRequest {
            kind: Arc::clone(&self.plain),
            exits: Some(Arc::new(exits)),
        }
    }

    pub(super) fn signed(&self) -> KindRequest {
        KindRequest {
            kind: Arc::clone(&self.signed),
            exits: None,
        }
    }

    /// Arti reports a wrong clock only as many circuits that failed.
    pub(super) fn explain(&self, error: arti_client::Error) -> Error {
        use ErrorKind::{NoPath, Other, TorAccessFailed, TorNetworkTimeout};
        let had_no_circuit = [NoPath, Other, TorAccessFailed, TorNetworkTimeout];
        match self.origin.clock_error() {
            Some(seconds) if had_no_circuit.contains(&error.kind()) => Error::Clock { seconds },
            _ => error.into(),
        }
    }
}
