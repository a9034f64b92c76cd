//! The relay as a directory cache (dir-spec, section 4 and appendix B): what it holds.

mod answer;
mod edition;
mod encoding;
mod http;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use futures::StreamExt as _;
use tokio::sync::Semaphore;
use tor_dirmgr::{CacheUsage, DirMgr, DocId};
use tor_netdir::{DirEvent, NetDirProvider as _};
use tor_netdoc::doc::netstatus::ConsensusFlavor;
use tor_rtcompat::Runtime;

use self::edition::Edition;
use crate::directory::{Directory, Latest};
use crate::lock;

/// How many consensuses of each flavour are kept, to make diffs from.
const EDITIONS: usize = 12;
/// How many directories' descriptors are served. So many consensuses are valid at once.
const DIRECTORIES: usize = 3;
/// How many answers are made at once. Each may hold a compressor.
const WORKERS: usize = 2;

/// Reads a document from Arti's store.
type Store = Arc<dyn Fn(&DocId) -> Option<String> + Send + Sync>;

/// What the cache can serve. In each list the newest comes first.
#[derive(Clone, Default)]
struct Holdings {
    plain: VecDeque<Arc<Edition>>,
    microdesc: VecDeque<Arc<Edition>>,
    directories: VecDeque<Arc<Directory>>,
    own_descriptor: Option<Arc<str>>,
    store: Option<Store>,
}

impl Holdings {
    fn stored(&self, id: &DocId) -> Option<String> {
        self.store.as_ref()?(id)
    }
}

pub(crate) struct Cache {
    held: Mutex<Holdings>,
    workers: Arc<Semaphore>,
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            held: Mutex::default(),
            workers: Arc::new(Semaphore::new(WORKERS)),
        }
    }
}

/// The lines of a descriptor that others act on. `contact` holds a hash of BackRef's own.
fn substance(descriptor: &str) -> impl Iterator<Item = &str> {
    const KEYWORDS: [&str; 10] = [
        "router",
        "or-address",
        "ntor-onion-key",
        "contact",
        "accept",
        "reject",
        "ipv6-policy",
        "bandwidth",
        "family",
        "hibernating",
    ];
    let matters = |line: &&str| {
        line.split_once(' ')
            .is_some_and(|(it, _)| KEYWORDS.contains(&it))
    };
    descriptor.lines().filter(matters)
}

impl Cache {
    pub(super) fn set_own_descriptor(&self, descriptor: Arc<str>) {
        lock(&self.held).own_descriptor = Some(descriptor);
    }

    /// Whether the descriptor that we last published says anything else than `listed` does.
    pub(super) fn own_descriptor_differs(&self, listed: &str) -> bool {
        let own = lock(&self.held).own_descriptor.clone();
        own.is_some_and(|own| !substance(&own).eq(substance(listed)))
    }

    /// Takes in each directory, of Arti's and of ours, for as long as they come.
    pub(crate) async fn keep<R: Runtime>(self: Arc<Self>, arti: Arc<DirMgr<R>>, ours: Latest) {
        let mut events = arti.events();
        // Weak, for the reason that `Relay::netdir` is.
        let arti = Arc::downgrade(&arti);
        let store: Store = Arc::new(move |id| {
            let text = arti.upgrade()?.text(id).ok()??;
            String::from_utf8(text.as_ref().to_vec()).ok()
        });
        lock(&self.held).store = Some(Arc::clone(&store));
        self.take_microdesc(Arc::clone(&store)).await;

        let mut changes = ours.changes();
        loop {
            tokio::select! {
                Some(event) = events.next() => if event == DirEvent::NewConsensus {
                    self.take_microdesc(Arc::clone(&store)).await;
                },
                Some(directory) = changes.next() => self.take_plain(directory).await,
                else => return,
            }
        }
    }

    async fn take_microdesc(&self, store: Store) {
        let latest = DocId::LatestConsensus {
            flavor: ConsensusFlavor::Microdesc,
            cache_usage: CacheUsage::CacheOnly,
        };
        let edition = blocking::unblock(move || Edition::new(store(&latest)?)).await;
        add(&mut lock(&self.held).microdesc, edition);
    }

    async fn take_plain(&self, directory: Arc<Directory>) {
        let consensus = Arc::clone(&directory.consensus);
        let edition = blocking::unblock(move || Edition::new(consensus.text.clone())).await;
        let mut held = lock(&self.held);
        add(&mut held.plain, edition);
        (held.directories).retain(|old| old.consensus.digest != directory.consensus.digest);
        held.directories.push_front(directory);
        held.directories.truncate(DIRECTORIES);
    }
}

fn add(editions: &mut VecDeque<Arc<Edition>>, new: Option<Edition>) {
    let Some(new) = new.filter(|new| editions.iter().all(|old| old.digest != new.digest)) else {
        return;
    };
    if let Some(replaced) = editions.front() {
        replaced.forget_answers();
    }
    editions.push_front(Arc::new(new));
    editions.truncate(EDITIONS);
}
