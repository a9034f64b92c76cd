//! What a request and the one who makes it know of each other while it is on its way.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, OnceLock};

use backref_proto::RelayId;
use tor_llcrypto::pk::ed25519::Ed25519Identity;

/// The way that one request is to go, and what it has done on the way.
#[derive(Default)]
pub(crate) struct Course {
    /// Its relays, if Arti is not to choose.
    pub(super) path: Option<[RelayId; 3]>,
    /// Once it has failed, whether a relay may still hold a record of it.
    pub(crate) has_signed: AtomicBool,
    /// The exit of its present try, once that has a circuit.
    pub(super) given_exit: Mutex<Arc<OnceLock<Ed25519Identity>>>,
    /// Nothing signs such a request, and Arti does not say when it has a circuit.
    pub(super) is_onion: AtomicBool,
    pub(super) is_last_try: AtomicBool,
}

impl Course {
    pub(crate) fn through(path: Option<[RelayId; 3]>) -> Self {
        Self {
            path,
            ..Self::default()
        }
    }

    /// Rules out another try, and tells whether this one may have been sent. If so it should run
    /// to its end, since only a request that times out retires a silent circuit.
    #[cfg(feature = "socks")]
    pub(crate) fn end_with_this_try(&self) -> bool {
        use std::sync::atomic::Ordering;

        self.is_last_try.store(true, Ordering::Relaxed);
        self.is_onion.load(Ordering::Relaxed) || crate::lock(&self.given_exit).get().is_some()
    }
}
