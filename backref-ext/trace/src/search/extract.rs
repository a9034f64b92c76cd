//! The streams of one place and time, in memory, and those among them that agree with some facts.
//!
//! Events with the same facts share one [`Group`], which answers for any time by bisection. So the
//! work grows with the events plus the streams, and not with their product.

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::net::IpAddr;
use std::rc::Rc;

use super::facts::{Circuit, Facts, Origin, SourcePort, Stream};
use super::intervals::{During, Intervals, joined};

#[derive(Default)]
pub(super) struct Extract {
    pub(super) streams: Vec<Stream>,
    /// Whether some record that might belong here is damaged, or has lost its key.
    pub(super) is_incomplete: bool,
    index: OnceCell<HashMap<Key, Vec<usize>>>,
    groups: RefCell<HashMap<Facts, Rc<Group>>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Key {
    SourcePort(Option<u16>),
    Source(Option<IpAddr>),
    Port(u16),
}

impl Extract {
    /// The streams that agree with `facts`. No stream may be added or removed after this.
    pub(super) fn agreeing(&self, facts: Facts) -> Rc<Group> {
        let mut groups = self.groups.borrow_mut();
        let group = groups.entry(facts).or_insert_with(|| {
            let mut members = self.shortlist(facts);
            members.retain(|&it| facts.agree_with(&self.streams[it]));
            Rc::new(Group::new(members, &self.streams))
        });
        Rc::clone(group)
    }

    /// Those that have the rarest of `facts`.
    fn shortlist(&self, facts: Facts) -> Vec<usize> {
        let index = self.index.get_or_init(|| {
            let mut index = HashMap::<_, Vec<_>>::new();
            for (at, stream) in self.streams.iter().enumerate() {
                let source_port = Key::SourcePort(stream.source.map(|it| it.port()));
                for key in [
                    source_port,
                    Key::Source(stream.source_ip()),
                    Key::Port(stream.port),
                ] {
                    index.entry(key).or_default().push(at);
                }
            }
            index
        });
        let keys = [
            match facts.source_port {
                SourcePort::Any => None,
                SourcePort::Is(port) => Some(Key::SourcePort(Some(port))),
                SourcePort::Missing => Some(Key::SourcePort(None)),
            },
            match facts.origin {
                Some(Origin::Exactly(ip)) => Some(Key::Source(Some(ip))),
                _ => None,
            },
            facts.port.map(Key::Port),
        ];
        let lists = keys
            .iter()
            .flatten()
            .map(|key| index.get(key).map_or(&[][..], Vec::as_slice));
        let shortest = lists.min_by_key(|it| it.len());
        shortest.map_or_else(|| Vec::from_iter(0..self.streams.len()), Vec::from)
    }
}

/// Some of an extract's streams, named by their places in it.
pub(super) struct Group {
    pub(super) members: Vec<usize>,
    pub(super) open: Intervals,
    /// The same, with each stream whose end is unknown taken to have ended at once.
    pub(super) surely_open: Intervals,
    pub(super) circuits: HashMap<Circuit, Share>,
    /// For each length of an event, one stretch for each spell of each circuit.
    spells: RefCell<HashMap<i64, Intervals>>,
}

/// One circuit's part of a group.
pub(super) struct Share {
    pub(super) open: Intervals,
    pub(super) has_one_host: bool,
    times: Vec<During>,
}

impl Group {
    fn new(members: Vec<usize>, streams: &[Stream]) -> Self {
        let open = |&at: &usize| (streams[at].open, at);
        let surely_open = |&at: &usize| match streams[at] {
            Stream {
                end_unknown: true,
                open: During { from, .. },
                ..
            } => (During { from, to: from }, at),
            _ => open(&at),
        };
        let mut by_circuit = members.clone();
        by_circuit.sort_by_key(|&at| streams[at].circuit);
        let shares = by_circuit.chunk_by(|&a, &b| streams[a].circuit == streams[b].circuit);
        let circuits = shares.map(|own| {
            let first = &streams[own[0]];
            let share = Share {
                open: own.iter().map(open).collect(),
                has_one_host: own.iter().all(|&at| streams[at].host == first.host),
                times: own.iter().map(|&at| streams[at].open).collect(),
            };
            (first.circuit, share)
        });
        Self {
            open: members.iter().map(open).collect(),
            surely_open: members.iter().map(surely_open).collect(),
            circuits: circuits.collect(),
            spells: RefCell::default(),
            members,
        }
    }

    /// How many streams of other circuits than `own` were open at some moment of `during`.
    pub(super) fn others(&self, own: Option<Circuit>, during: During) -> usize {
        let own = own.and_then(|it| self.circuits.get(&it));
        self.open.count(during) - own.map_or(0, |it| it.open.count(during))
    }

    /// How many other circuits than `own` had one.
    pub(super) fn other_circuits(&self, own: Option<Circuit>, during: During) -> usize {
        if self.others(own, during) == 0 {
            return 0;
        }
        let mut spells = self.spells.borrow_mut();
        let spells = spells.entry(during.length()).or_insert_with(|| {
            let of = |share: &Share| joined(share.times.iter().copied(), during.length());
            self.circuits.values().flat_map(of).zip(0..).collect()
        });
        let own = own.and_then(|it| self.circuits.get(&it)?.open.any(during));
        spells.count(during) - usize::from(own.is_some())
    }
}
