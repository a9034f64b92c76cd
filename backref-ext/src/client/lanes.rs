//! Gives each destination host signed circuits of its own.
//!
//! A link record answers for every stream of its circuit, so hosts must not share one. A *lane* is
//! an isolation group that we give Arti in place of the caller's: it has one host, one group of the
//! caller's, and no more requests than an exit takes on a circuit. A spare lane has a circuit and no
//! host yet. Arti holds a lane with its circuits, so it ends when they expire.
//!
//! Onion services have lanes too, in a set with no spares, so that a silent circuit can be retired.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use tor_circmgr::isolation::{IsolationHelper, StreamIsolation};
use tor_linkspec::RelayIdSet;
use tor_llcrypto::pk::ed25519::Ed25519Identity;

/// An exit takes 500 requests at once on a circuit, and then 100 a second. We send four fifths of
/// that, since requests bunch on the way.
const BURST: u32 = 400;
const INTERVAL: Duration = Duration::from_micros(12_500);
/// Enough for the hosts of a large page.
pub(super) const MOST_SPARES: usize = 24;

#[derive(Clone, Debug, Default)]
pub(super) struct Lane(Arc<State>);

#[derive(Debug, Default)]
struct State {
    requests: AtomicU32,
    /// That of a spare's circuit, once it is built.
    exit: Arc<OnceLock<Ed25519Identity>>,
}

impl Lane {
    /// Whether it has had so many requests that the exit's limit for one circuit could refuse one.
    pub(super) fn is_busy(&self) -> bool {
        self.0.requests.load(Ordering::Relaxed) > BURST
    }

    pub(super) fn spare_exit(&self) -> Arc<OnceLock<Ed25519Identity>> {
        Arc::clone(&self.0.exit)
    }
}

impl IsolationHelper for Lane {
    fn compatible_same_type(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    fn join_same_type(&self, other: &Self) -> Option<Self> {
        self.compatible_same_type(other).then(|| self.clone())
    }
}

/// A lane that has a host.
struct Taken {
    lane: Weak<State>,
    group: StreamIsolation,
    /// When its requests so far would all have gone, at one for each `INTERVAL`.
    idle_at: Instant,
}

impl Taken {
    fn admit(&mut self, group: &StreamIsolation, now: Instant) -> Option<Lane> {
        let idle_at = self.idle_at.max(now) + INTERVAL;
        if idle_at > now + INTERVAL * BURST {
            return None;
        }
        let (group, lane) = (self.group.join_same_type(group)?, self.lane.upgrade()?);
        (self.group, self.idle_at) = (group, idle_at);
        Some(Lane(lane))
    }
}

pub(super) struct Lanes {
    by_host: HashMap<String, Vec<Taken>>,
    /// The oldest, which is likeliest to be built, comes first.
    spares: Vec<Weak<State>>,
    most_spares: usize,
}

impl Lanes {
    pub(super) fn new(most_spares: usize) -> Self {
        Self {
            by_host: HashMap::new(),
            spares: Vec::new(),
            most_spares,
        }
    }

    /// The lane for one request to `host`, which is to leave from one of `exits`.
    pub(super) fn take(
        &mut self,
        host: &str,
        group: StreamIsolation,
        exits: &RelayIdSet,
        now: Instant,
    ) -> Lane {
        let mut known = self.by_host.get_mut(host).into_iter().flatten();
        let known = known.find_map(|taken| taken.admit(&group, now));
        let lane = known.unwrap_or_else(|| {
            self.forget_ended();
            let lane = self.take_spare(exits).unwrap_or_default();
            self.by_host.entry(host.into()).or_default().push(Taken {
                lane: Arc::downgrade(&lane.0),
                group,
                idle_at: now + INTERVAL,
            });
            lane
        });
        lane.0.requests.fetch_add(1, Ordering::Relaxed);
        lane
    }

    fn take_spare(&mut self, exits: &RelayIdSet) -> Option<Lane> {
        let fits = |spare: Arc<State>| spare.exit.get().is_none_or(|exit| exits.contains(exit));
        let index = (self.spares.iter()).position(|spare| spare.upgrade().is_some_and(fits))?;
        self.spares.remove(index).upgrade().map(Lane)
    }

    fn forget_ended(&mut self) {
        self.by_host.retain(|_, lanes| {
            lanes.retain(|taken| taken.lane.strong_count() > 0);
            !lanes.is_empty()
        });
    }

    /// Gives `lane` no more requests.
    pub(super) fn retire(&mut self, host: &str, lane: &Lane) {
        if let Some(lanes) = self.by_host.get_mut(host) {
            lanes.retain(|taken| taken.lane.as_ptr() != Arc::as_ptr(&lane.0));
        }
    }

    /// New spares, whose circuits the caller is to build. There is one for each host in use, since
    /// the next page is likely to be like the last. For a single host, Arti's own are enough.
    pub(super) fn new_spares(&mut self) -> Vec<Lane> {
        self.spares.retain(|spare| spare.strong_count() > 0);
        let wanted = match self.by_host.len() {
            1 => 0,
            hosts => hosts.min(self.most_spares),
        };
        let new = Vec::from_iter((self.spares.len()..wanted).map(|_| Lane::default()));
        (self.spares).extend(new.iter().map(|lane| Arc::downgrade(&lane.0)));
        new
    }
}

#[cfg(test)]
mod test {
    use arti_client::IsolationToken;

    use super::*;

    fn take(lanes: &mut Lanes, host: &str, now: Instant) -> Lane {
        let group = StreamIsolation::no_isolation();
        lanes.take(host, group, &RelayIdSet::new(), now)
    }

    fn same(one: &Lane, other: &Lane) -> bool {
        one.compatible_same_type(other)
    }

    #[test]
    fn a_lane_has_one_host_and_one_group() {
        let (lanes, now) = (&mut Lanes::new(0), Instant::now());
        let first = take(lanes, "a", now);
        assert!(same(&first, &take(lanes, "a", now)));
        assert!(!same(&first, &take(lanes, "b", now)));
        let mut group = StreamIsolation::builder();
        let group = group.owner_token(IsolationToken::new()).build().unwrap();
        assert!(!same(
            &first,
            &lanes.take("a", group, &RelayIdSet::new(), now)
        ));
        lanes.retire("a", &first);
        assert!(!same(&first, &take(lanes, "a", now)));
    }

    #[test]
    fn a_lane_stays_under_the_exits_limit() {
        let (lanes, start) = (&mut Lanes::new(0), Instant::now());
        let first = take(lanes, "a", start);
        let mut admitted = |seconds| {
            let now = start + Duration::from_secs(seconds);
            (0..1000)
                .filter(|_| same(&first, &take(lanes, "a", now)))
                .count()
        };
        assert_eq!([0, 1, 60].map(&mut admitted), [399, 80, 400]);
        assert!(first.is_busy());
    }

    #[test]
    fn spares_follow_the_hosts_in_use_and_go_to_one_host_each() {
        let (lanes, now) = (&mut Lanes::new(3), Instant::now());
        let _a = take(lanes, "a", now);
        assert!(lanes.new_spares().is_empty());
        let _b = take(lanes, "b", now);
        let spares = lanes.new_spares();
        assert_eq!((spares.len(), lanes.new_spares().len()), (2, 0));

        // The first one's exit does not take the next request.
        spares[0].spare_exit().set([1; 32].into()).unwrap();
        assert!(same(&spares[1], &take(lanes, "c", now)));
        let d = take(lanes, "d", now);
        assert!(!spares.iter().any(|spare| same(spare, &d)));
        assert_eq!(lanes.new_spares().len(), 2);
    }

    #[test]
    fn a_host_is_forgotten_with_its_circuits() {
        let (lanes, now) = (&mut Lanes::new(0), Instant::now());
        for host in 0..100 {
            take(lanes, &host.to_string(), now);
        }
        assert_eq!(lanes.by_host.len(), 1);
    }
}
