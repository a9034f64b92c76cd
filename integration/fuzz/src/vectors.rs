//! The three-hop circuit of the protocol's test vectors.

use std::convert::Infallible;
use std::sync::LazyLock;

use backref_proto::{
    ChannelCommitment, ClaimKey, DescriptorLines, EndorsementKey, KeyDirectory, Network, Peer,
    RelayId, Timestamp,
};
use serde_json::Value;

/// One suite's vectors. Hops count from 0 at the entry.
pub struct Vectors {
    /// The network that the circuit is in.
    pub network: Network,
    /// The chain that the hops disclose, as JSON.
    pub chain: &'static str,
    json: Value,
    lines: Vec<DescriptorLines>,
}

macro_rules! vectors {
    ($suite:literal) => {
        Vectors::new(vectors!($suite, ".json"), vectors!($suite, "-chain.json"))
    };
    ($suite:literal, $end:literal) => {
        include_str!(concat!(
            "../../../backref-ext/proto/tests/vectors/",
            $suite,
            $end
        ))
    };
}

impl Vectors {
    /// The vectors that `choice` picks. BLS is slow, so it gets one choice in four.
    pub fn pick(choice: u8) -> &'static Self {
        static BLS: LazyLock<Vectors> = LazyLock::new(|| vectors!("bls"));
        static ED25519: LazyLock<Vectors> = LazyLock::new(|| vectors!("ed25519"));
        if choice < 64 { &BLS } else { &ED25519 }
    }

    fn new(json: &str, chain: &'static str) -> Self {
        let json: Value = serde_json::from_str(json).unwrap();
        let mut vectors = Self {
            network: Network::parse(json["network_file"].as_str().unwrap()).unwrap(),
            chain,
            json,
            lines: Vec::new(),
        };
        for hop in 0..3 {
            let lines = DescriptorLines::parse(&vectors.network, &vectors.descriptor(hop));
            vectors.lines.push(lines.unwrap().unwrap());
        }
        vectors
    }

    fn text(&self, hop: usize, field: &str) -> &str {
        self.json["hops"][hop][field].as_str().unwrap()
    }

    /// A hexadecimal field of a hop.
    pub fn bytes(&self, hop: usize, field: &str) -> Vec<u8> {
        hex::decode(self.text(hop, field)).unwrap()
    }

    /// A time field of a hop.
    pub fn time(&self, hop: usize, field: &str) -> Timestamp {
        Timestamp::from_unix(self.json["hops"][hop][field].as_u64().unwrap() as u32)
    }

    /// The hop's identity.
    pub fn relay(&self, hop: usize) -> RelayId {
        self.text(hop, "relay").parse().unwrap()
    }

    /// The least descriptor that carries the hop's lines.
    pub fn descriptor(&self, hop: usize) -> String {
        let lines = self.text(hop, "descriptor_lines");
        format!("router r\n{lines}router-signature\n")
    }

    /// The connection on which the hop's CREATE2 came, and the keys of its other end.
    pub fn peer(&self, hop: usize) -> (Peer, &[EndorsementKey]) {
        if let Some(before) = hop.checked_sub(1) {
            let keys = self.lines[before].endorsement_keys();
            return (Peer::Relay(self.relay(before)), keys);
        }
        let random = self.json["hello_random"].as_str().unwrap();
        let peer = Peer::Client {
            hello_random: random.parse::<ChannelCommitment>().unwrap(),
            connected: self.time(0, "clock"),
        };
        (peer, &[])
    }

    fn lines_of(&self, relay: RelayId) -> impl Iterator<Item = &DescriptorLines> {
        let hops = (0..3).filter(move |&hop| self.relay(hop) == relay);
        hops.map(|hop| &self.lines[hop])
    }
}

impl KeyDirectory for Vectors {
    fn endorsement_keys(&self, relay: RelayId, _: Timestamp) -> Vec<EndorsementKey> {
        let keys = self
            .lines_of(relay)
            .flat_map(DescriptorLines::endorsement_keys);
        keys.cloned().collect()
    }

    fn claim_keys(&self, relay: RelayId, _: Timestamp) -> Vec<ClaimKey> {
        let keys = self.lines_of(relay).map(DescriptorLines::claim_key);
        keys.cloned().collect()
    }
}

/// Stands in for randomness with the bytes of the vectors' seeds, over and over.
pub struct Repeat(pub Vec<u8>);

impl rand_core::TryRng for Repeat {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        rand_core::utils::next_word_via_fill(self)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        rand_core::utils::next_word_via_fill(self)
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        for byte in bytes {
            *byte = self.0[0];
            self.0.rotate_left(1);
        }
        Ok(())
    }
}

impl rand_core::TryCryptoRng for Repeat {}
