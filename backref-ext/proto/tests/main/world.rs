//! A network of honest parties in memory, built from the crate's own state machines.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use backref_proto::*;
use proptest::test_runner::{Config, RngSeed};
use rand::SeedableRng as _;
use rand::rngs::StdRng;

/// The time at which every test starts.
pub(crate) const T0: u32 = 1_900_000_000;
pub(crate) const TOLERANCE: u32 = 120;
pub(crate) const EXTEND_WINDOW: u32 = 300;
pub(crate) const DAY: u32 = 86_400;

pub(crate) const ENTRY: usize = 0;
pub(crate) const MIDDLE: usize = 1;
pub(crate) const EXIT: usize = 2;
/// A relay that is on no circuit unless a test puts it there.
pub(crate) const OTHER: usize = 3;
pub(crate) const PATH: [usize; 3] = [ENTRY, MIDDLE, EXIT];

pub(crate) fn at(seconds: u32) -> Timestamp {
    Timestamp::from_unix(seconds)
}

pub(crate) fn id(relay: usize) -> RelayId {
    [0xa0 + relay as u8; 32].into()
}

pub(crate) fn request() -> StreamRequest {
    StreamRequest::begin("example.com", 443, 0).unwrap()
}

pub(crate) fn authority() -> Authority {
    let or_addresses = vec!["127.0.0.1:5000".parse().unwrap()];
    let dir_address = "127.0.0.1:7000".parse().unwrap();
    let (v3ident, rsa) = ([1; 20].into(), [2; 20].into());
    Authority::new(
        "a0",
        v3ident,
        rsa,
        [3; 32].into(),
        or_addresses,
        dir_address,
    )
}

pub(crate) fn network(suite: Suite) -> Network {
    Network::new([0x11; 32].into(), suite, vec![authority()]).unwrap()
}

pub(crate) fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

#[expect(clippy::print_stdout, reason = "a failure must show its suite")]
pub(crate) fn in_both_suites(test: impl Fn(&mut World)) {
    for suite in [Suite::Bls, Suite::Ed25519] {
        println!("suite {suite}");
        test(&mut World::new(suite));
    }
}

pub(crate) struct Node {
    pub(crate) secret: EndorsementSecret,
    pub(crate) claim: ClaimSecret,
}

#[derive(Default)]
pub(crate) struct Directory {
    pub(crate) endorsement: HashMap<RelayId, Vec<EndorsementKey>>,
    pub(crate) claim: HashMap<RelayId, Vec<ClaimKey>>,
}

impl KeyDirectory for Directory {
    fn endorsement_keys(&self, relay: RelayId, _: Timestamp) -> Vec<EndorsementKey> {
        self.endorsement.get(&relay).cloned().unwrap_or_default()
    }

    fn claim_keys(&self, relay: RelayId, _: Timestamp) -> Vec<ClaimKey> {
        self.claim.get(&relay).cloned().unwrap_or_default()
    }
}

pub(crate) struct World {
    pub(crate) network: Network,
    pub(crate) nodes: Vec<Node>,
    pub(crate) directory: Directory,
    pub(crate) rng: StdRng,
    start: Instant,
}

/// A circuit with what each of its relays holds, from the entry on.
pub(crate) struct Circuit {
    pub(crate) client: ClientCircuit,
    pub(crate) hops: Vec<SignedHop>,
    pub(crate) logs: Vec<(Ticket, LinkRecord)>,
    /// Every message that each relay received or sent.
    pub(crate) seen: Vec<Vec<Vec<u8>>>,
}

impl World {
    pub(crate) fn new(suite: Suite) -> Self {
        let mut rng = StdRng::seed_from_u64(1);
        let mut directory = Directory::default();
        let mut nodes = Vec::new();
        for relay in (0..=OTHER).map(id) {
            let secret = EndorsementSecret::generate(suite, &mut rng);
            let claim = ClaimSecret::generate(&mut rng);
            directory.endorsement.insert(relay, vec![secret.public()]);
            directory.claim.insert(relay, vec![claim.public()]);
            nodes.push(Node { secret, claim });
        }
        Self {
            network: network(suite),
            nodes,
            directory,
            rng,
            start: Instant::now(),
        }
    }

    /// The client's monotonic clock, `seconds` after the start.
    pub(crate) fn after(&self, seconds: u32) -> Instant {
        self.start + Duration::from_secs(seconds.into())
    }

    pub(crate) fn onionskin(&mut self) -> Vec<u8> {
        let mut onionskin = vec![0; 131];
        rand::Rng::fill_bytes(&mut self.rng, &mut onionskin);
        onionskin
    }

    /// A client's connection to the entry, as each end sees it.
    pub(crate) fn connect(&mut self) -> (ClientChannel, Peer) {
        let key = ChannelSecret::generate(self.network.suite(), &mut self.rng);
        let peer = Peer::Client {
            hello_random: key.public().commitment(&self.network, id(ENTRY)),
            connected: at(T0),
        };
        let channel = ClientChannel::new(&self.network, key, id(ENTRY), at(T0), at(T0), self.start);
        (channel.unwrap(), peer)
    }

    /// Has `relay` take a CREATE2 through R1 and R2. Gives the hop and its reply.
    pub(crate) fn accept(
        &self,
        relay: usize,
        peer: Peer,
        handshake: &[u8],
        now: u32,
    ) -> Result<(SignedHop, Vec<u8>), Error> {
        let create = Create2::parse(&self.network, id(relay), peer, handshake, at(now))?;
        let keys = match peer {
            Peer::Relay(from) => self.directory.endorsement_keys(from, at(now)),
            Peer::Client { .. } => Vec::new(),
        };
        Ok((create.hop.check(&keys)?, create.reply))
    }

    pub(crate) fn circuit(&mut self, path: &[usize]) -> Circuit {
        let (channel, peer) = self.connect();
        self.circuit_on(&channel, peer, path)
    }

    pub(crate) fn circuit_on(
        &mut self,
        channel: &ClientChannel,
        peer: Peer,
        path: &[usize],
    ) -> Circuit {
        let started = ClientCircuit::create(channel, &self.onionskin(), self.start, &mut self.rng);
        self.build(started.unwrap(), peer, path)
    }

    /// Takes a started circuit along `path`.
    pub(crate) fn build(
        &mut self,
        (mut client, mut create): (ClientCircuit, Vec<u8>),
        mut peer: Peer,
        path: &[usize],
    ) -> Circuit {
        let (mut hops, mut logs, mut seen) = (Vec::new(), Vec::new(), Vec::new());
        for (place, &relay) in path.iter().enumerate() {
            let (hop, reply) = self.accept(relay, peer, &create, T0).unwrap();
            client.check_created(Some(&reply), self.start).unwrap();
            let mut messages = vec![create.clone(), reply];
            if let Some(&next) = path.get(place + 1) {
                let onionskin = self.onionskin();
                let extend = client.extend(id(next), &onionskin, self.start, &mut self.rng);
                let extend = extend.unwrap();
                let checked = hop.check_extend(id(next), &extend, at(T0)).unwrap();
                logs.push((checked.ticket, checked.record));
                let secret = &self.nodes[relay].secret;
                create = checked.endorsement.endorse(secret).unwrap();
                peer = Peer::Relay(id(relay));
                messages.extend([extend, create.clone()]);
            }
            hops.push(hop);
            seen.push(messages);
        }
        Circuit {
            client,
            hops,
            logs,
            seen,
        }
    }

    /// Opens a stream for [`request`], and gives the exit's record.
    pub(crate) fn stream(&mut self, circuit: &mut Circuit) -> StreamRecord {
        let client = &circuit.client;
        let trailer = client.sign_stream(&request(), self.start, &mut self.rng);
        let trailer = trailer.unwrap();
        let exit = circuit.hops.last().unwrap();
        let record = exit.check_stream(request(), &trailer, at(T0)).unwrap();
        circuit.seen.last_mut().unwrap().push(trailer);
        record
    }

    fn claim_secret(&self, hop: &HopRecord) -> &ClaimSecret {
        let relay = (0..=OTHER).find(|&relay| id(relay) == hop.relay());
        &self.nodes[relay.unwrap()].claim
    }

    /// The record, signed by the relay that it names.
    pub(crate) fn disclose_stream(&self, record: &StreamRecord) -> DisclosedStream {
        let mut claims = StreamClaims::new(at(T0), Some([192, 0, 2, 1].into()));
        claims.source = Some("198.51.100.1:40000".parse().unwrap());
        claims.closed = Some(at(T0 + 5));
        self.claim_secret(record.hop())
            .sign_stream(&self.network, record.clone(), claims)
    }

    /// The record, signed by the relay that it names.
    pub(crate) fn disclose_link(&self, record: &LinkRecord) -> DisclosedLink {
        let is_entry = matches!(record.hop().predecessor(), Predecessor::Client(_));
        let claims = LinkClaims::new(is_entry.then(|| "[2001:db8::9]:50000".parse().unwrap()));
        self.claim_secret(record.hop())
            .sign_link(&self.network, record.clone(), claims)
    }

    /// A chain of these records, each vouched for by its relay. `links` runs backward.
    pub(crate) fn chain(&self, stream: &StreamRecord, links: &[&LinkRecord]) -> UncheckedChain {
        let mut chain = UncheckedChain::new(self.disclose_stream(stream));
        for link in links {
            chain.push(self.disclose_link(link));
        }
        chain
    }

    /// Opens a stream, and gives its whole chain.
    pub(crate) fn full_chain(&mut self, circuit: &mut Circuit) -> UncheckedChain {
        let stream = self.stream(circuit);
        let links: Vec<_> = circuit.logs.iter().rev().map(|log| &log.1).collect();
        self.chain(&stream, &links)
    }

    pub(crate) fn verify(&self, chain: UncheckedChain) -> Result<VerifiedChain, ChainError> {
        chain.verify(&self.network, &self.directory)
    }

    /// The link at which `chain` fails, and why.
    pub(crate) fn fault(&self, chain: UncheckedChain) -> Option<(usize, Fault)> {
        self.verify(chain).err().map(|e| (e.link, e.fault))
    }
}
