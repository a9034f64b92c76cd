//! Keeps the directory up to date.

use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use backref_documents::{Certificate, Consensus, Descriptor, Digest};
use backref_proto::Timestamp;
use futures::StreamExt as _;
use futures::channel::mpsc;
use futures::future::{join, select};
use rand::RngExt as _;
use tor_dirclient::request::{AuthCertRequest, ConsensusRequest, RouterDescRequest};
use tor_netdoc::doc::netstatus::ConsensusFlavor;
use tor_rtcompat::{SleepProvider, SleepProviderExt as _};
use tracing::debug;

use super::both::Directories;
use super::held::{Descriptors, Directory};
use super::lag;
use super::latest::Publisher;
use super::source::{FetchError, Source};
use crate::current::CurrentNetwork;
use crate::lock;

/// How long one attempt to update may take.
const TIMEOUT: Duration = Duration::from_secs(120);
/// After this many failures, a new consensus is used with the descriptors that have come.
const PATIENCE: u32 = 3;
/// The longest pause between attempts, in seconds, which is how late a node can be to recover.
const LONGEST_PAUSE: u32 = 4;

/// tor-dirclient allows a reply 8 KiB for each digest asked for, and a descriptor may take 20,000
/// bytes. Servers ignore repeats.
const REPEATS: usize = 3;
const DESCRIPTORS_PER_REQUEST: usize = 96 / REPEATS;

/// What the directory is kept for, which decides when it is fetched (dir-spec 4.1 and 5.1).
pub(crate) enum Role {
    /// A client leaves caches time to fetch first, unless a message says that it cannot wait.
    Client(mpsc::Receiver<()>),
    /// A cache fetches at once, and holds the descriptors of stock relays too.
    #[cfg_attr(not(feature = "node"), expect(dead_code))]
    Cache,
}

impl Role {
    /// Waits until it is time to replace `consensus`.
    async fn wait_out(&mut self, consensus: &Consensus, time: &impl SleepProvider) {
        let stale = SystemTime::from(consensus.fresh_until) + Duration::from_millis(500);
        time.sleep_until_wallclock(stale).await;
        let interval = consensus.fresh_until.since(consensus.validity.from).max(0) as f64;
        let chance: f64 = rand::rng().random();
        let after = |seconds| time.sleep_until_wallclock(stale + Duration::from_secs_f64(seconds));
        match self {
            Self::Cache => after((interval * 0.02).min(5.0) * chance).await,
            Self::Client(hurry) => {
                let due = pin!(after(interval * (0.75 + 0.2 * chance)));
                select(due, hurry.next()).await;
            }
        }
    }
}

pub(crate) struct Keeper {
    network: CurrentNetwork,
    role: Role,
    source: Box<dyn Source>,
    certificates: Vec<Arc<Certificate>>,
    consensus: Option<Arc<Consensus>>,
    descriptors: Descriptors,
}

impl Keeper {
    pub(crate) fn new(network: CurrentNetwork, role: Role, source: impl Source + 'static) -> Self {
        Self {
            network,
            role,
            source: Box::new(source),
            certificates: Vec::new(),
            consensus: None,
            descriptors: Descriptors::new(),
        }
    }

    /// Runs for ever, and tells the user if either of `held` falls behind.
    pub(crate) async fn run(self, time: impl SleepProvider, out: Publisher, held: Directories) {
        let trouble = Mutex::default();
        let keep = self.keep(&time, out, &trouble);
        join(keep, lag::watch(&time, || held.validity(), &trouble)).await;
    }

    pub(super) async fn keep(
        mut self,
        time: &impl SleepProvider,
        out: Publisher,
        trouble: &Mutex<Option<String>>,
    ) {
        let (mut failures, now) = (0_u32, || time.wallclock().into());
        loop {
            let updated = time.timeout(TIMEOUT, self.update(now)).await;
            let updated = updated.unwrap_or_else(|timeout| Err(timeout.into()));
            if updated.is_ok() || failures >= PATIENCE {
                self.publish(&out, now());
            }
            *lock(trouble) = updated.as_ref().err().map(ToString::to_string);
            match updated {
                Ok(consensus) => {
                    failures = 0;
                    self.role.wait_out(&consensus, time).await;
                }
                Err(error) => {
                    failures = failures.saturating_add(1);
                    debug!("Cannot update the directory yet: {error}");
                    self.source.try_another();
                    let seconds = (1 + failures / 30).min(LONGEST_PAUSE);
                    time.sleep(Duration::from_secs(seconds.into())).await;
                }
            }
        }
    }

    fn directory(&self, now: Timestamp) -> Option<Directory> {
        let (consensus, network) = (self.consensus.clone()?, self.network.get());
        let authorities = network
            .period_at(now)
            .authorities()
            .iter()
            .map(|it| it.v3ident);
        Some(Directory::new(
            consensus,
            authorities.collect(),
            &self.descriptors,
        ))
    }

    fn publish(&mut self, out: &Publisher, now: Timestamp) {
        let Some(new) = self.directory(now) else {
            return;
        };
        self.descriptors.clone_from(&new.by_digest);
        let contents =
            |directory: &Directory| (directory.consensus.digest, directory.by_digest.len());
        if out.borrow().as_deref().map(contents) != Some(contents(&new)) {
            out.send_replace(Some(Arc::new(new)));
        }
    }

    /// Succeeds once we hold a fresh consensus and all its BackRef descriptors.
    async fn update(&mut self, now: impl Fn() -> Timestamp) -> Result<Arc<Consensus>, FetchError> {
        let fresh = match self.consensus.clone() {
            Some(held) if now() < held.fresh_until => Ok(held),
            _ => self.fetch_consensus(&now).await,
        };
        let Some(held) = self.directory(now()) else {
            return fresh;
        };
        for digests in held.missing(true).chunks(DESCRIPTORS_PER_REQUEST) {
            self.fetch_descriptors(digests).await?;
        }
        if matches!(self.role, Role::Cache) && fresh.is_ok() {
            for digests in held.missing(false).chunks(DESCRIPTORS_PER_REQUEST) {
                // Nothing of ours needs these, and the next consensus brings another try.
                if let Err(error) = self.fetch_descriptors(digests).await {
                    debug!("Cannot fetch a stock relay's descriptor: {error}");
                }
            }
        }
        fresh
    }

    async fn fetch_consensus(
        &mut self,
        now: impl Fn() -> Timestamp,
    ) -> Result<Arc<Consensus>, FetchError> {
        let held_from = self.consensus.as_ref().map(|held| held.validity.from);
        let mut request = ConsensusRequest::new(ConsensusFlavor::Plain);
        if let Some(from) = held_from {
            // C tor sends the consensus again unless the date is past its start.
            request.set_last_consensus_date(SystemTime::from(from) + Duration::from_secs(1));
        }
        let text = self.source.fetch(&request).await?;
        let certificates = self.certificates_for(&text, now()).await?;
        let consensus = Arc::new(Consensus::check(&text, &self.network.get(), &certificates)?);
        if !consensus.covers(&self.network.get(), now()) {
            return Err("the consensus is not valid now; check this computer's clock, and that the network file is the newest".into());
        }
        if held_from.is_some_and(|from| consensus.validity.from <= from) {
            return Err("the server has no newer consensus".into());
        }
        self.certificates.clone_from(&consensus.signers);
        Ok(Arc::clone(self.consensus.insert(consensus)))
    }

    async fn certificates_for(
        &mut self,
        consensus: &str,
        now: Timestamp,
    ) -> Result<Vec<Arc<Certificate>>, FetchError> {
        let mut held = self.certificates.clone();
        held.retain(|certificate| certificate.validity.until >= now);
        let mut wanted = Consensus::wanted_certificates(consensus, &self.network.get())?;
        wanted.retain(|ids| held.iter().all(|certificate| certificate.ids() != *ids));
        if !wanted.is_empty() {
            let request = AuthCertRequest::from_iter(wanted.iter().copied());
            // Those that we hold may be a majority already.
            let text = self.source.fetch(&request).await.unwrap_or_default();
            let fetched = Certificate::split(&text).take(wanted.len());
            held.extend(fetched.flat_map(Certificate::check).map(Arc::new));
        }
        Ok(held)
    }

    async fn fetch_descriptors(&mut self, digests: &[Digest]) -> Result<(), FetchError> {
        let request = RouterDescRequest::from_iter(digests.repeat(REPEATS));
        let text = self.source.fetch(&request).await?;
        for text in Descriptor::split(&text) {
            let Some(digest) = Descriptor::digest_of(text).filter(|d| digests.contains(d)) else {
                continue;
            };
            match Descriptor::check(text, &self.network.get()) {
                Ok(descriptor) => self.descriptors.insert(digest, Some(Arc::new(descriptor))),
                // The digest vouches for these lines, so the fault is the relay's own. Any other
                // may be the server's, which must not be able to hide a whitelist.
                Err(_)
                    if backref_proto::DescriptorLines::parse(&self.network.get(), text)
                        .is_err() =>
                {
                    self.descriptors.insert(digest, None)
                }
                Err(_) => None,
            };
        }
        if !digests.iter().all(|d| self.descriptors.contains_key(d)) {
            return Err("the server lacks a descriptor".into());
        }
        Ok(())
    }
}
