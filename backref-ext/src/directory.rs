//! The relays' keys and whitelists, from the full consensus and their descriptors.
//!
//! Arti's own directory has microdescriptors, which hold neither.

mod keeper;
mod source;

use std::collections::HashMap;
use std::sync::Arc;

use backref_documents::{Consensus, Descriptor, Digest};
use backref_proto::{DescriptorLines, RelayId};
use futures::StreamExt as _;
use postage::watch;
use tor_netdoc::doc::netstatus::PlainRouterStatus;

pub(crate) use self::keeper::Keeper;
#[cfg(feature = "node")]
pub(crate) use self::source::Authorities;
pub(crate) use self::source::Guards;

/// The name and version in [`DescriptorLines::PROTOCOL`].
pub(crate) const PROTOCOL: (&str, u8) = ("BackRef", 1);

/// Descriptors by digest. `None` is one that the authorities list and that we cannot use.
type Descriptors = HashMap<Digest, Option<Arc<Descriptor>>>;

/// One consensus, and the descriptors that we hold of its BackRef relays.
#[derive(Debug)]
pub(crate) struct Directory {
    pub(crate) consensus: Arc<Consensus>,
    by_digest: Descriptors,
    by_identity: HashMap<RelayId, Arc<Descriptor>>,
}

impl Directory {
    fn new(consensus: Arc<Consensus>, held: &Descriptors) -> Self {
        let listed = backref_digests(&consensus);
        let by_digest: Descriptors = listed
            .filter_map(|digest| Some((digest, held.get(&digest)?.clone())))
            .collect();
        let by_identity = (by_digest.values().flatten())
            .filter(|descriptor| descriptor.lines.is_some())
            .filter(|descriptor| consensus.entry_for(descriptor).is_some())
            .map(|descriptor| (descriptor.identity, Arc::clone(descriptor)))
            .collect();
        Self {
            consensus,
            by_digest,
            by_identity,
        }
    }

    fn missing(&self) -> impl Iterator<Item = Digest> {
        backref_digests(&self.consensus).filter(|digest| !self.by_digest.contains_key(digest))
    }

    /// Whether the consensus lists a BackRef descriptor for `entry` that has not come.
    pub(crate) fn lacks(&self, entry: &PlainRouterStatus) -> bool {
        has_backref(entry) && !self.by_digest.contains_key(entry.doc_digest())
    }

    /// The descriptor of a relay that has BackRef.
    pub(crate) fn descriptor(&self, relay: &RelayId) -> Option<&Descriptor> {
        self.by_identity.get(relay).map(Arc::as_ref)
    }

    pub(crate) fn lines(&self, relay: &RelayId) -> Option<&DescriptorLines> {
        self.descriptor(relay)?.lines.as_ref()
    }

    #[cfg(feature = "node")]
    pub(crate) fn descriptors(&self) -> impl Iterator<Item = &Descriptor> {
        self.by_identity.values().map(Arc::as_ref)
    }

    #[cfg(feature = "node")]
    pub(crate) fn by_digest(&self, digest: &Digest) -> Option<&Descriptor> {
        self.by_digest.get(digest)?.as_deref()
    }
}

pub(crate) fn has_backref(entry: &PlainRouterStatus) -> bool {
    entry.protovers().supports_subver(PROTOCOL.0, PROTOCOL.1)
}

fn backref_digests(consensus: &Consensus) -> impl Iterator<Item = Digest> {
    let entries = consensus.relays.iter().filter(|entry| has_backref(entry));
    entries.map(|entry| *entry.doc_digest())
}

/// The sending end of a [`Latest`].
pub(crate) type Publisher = watch::Sender<Option<Arc<Directory>>>;

/// The newest directory, if there has been one.
#[derive(Clone, Debug)]
pub(crate) struct Latest(watch::Receiver<Option<Arc<Directory>>>);

impl Latest {
    pub(crate) fn channel() -> (Publisher, Self) {
        let (sender, receiver) = watch::channel();
        (sender, Self(receiver))
    }

    pub(crate) fn get(&self) -> Option<Arc<Directory>> {
        self.0.borrow().clone()
    }

    /// The present directory, and then each later one.
    pub(crate) fn changes(&self) -> impl futures::Stream<Item = Arc<Directory>> + Unpin + use<> {
        self.0.clone().filter_map(futures::future::ready)
    }
}
