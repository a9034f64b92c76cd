//! One relay with its real log, on a clock that a test moves. It has the keys and the directory of
//! the exit in the program's fixture, and its circuits come from another relay there.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use backref_documents::{Certificate, Consensus, Descriptor};
use backref_evidence::{Log, ManualClock, Profile, Reader, RelayDir, Settings};
use backref_proto::{
    ClientCircuit, EndorsementSecret, HANDSHAKE_TYPE, Network, RelayId, Timestamp, Whitelist,
};
use prometheus_client::registry::Registry;
use tempfile::TempDir;
use tor_cell::chancell::msg::Create2;
use tor_cell::relaycell::extend::CircResponseExt;
use tor_node::config::{Config, ExitAddresses};
use tor_node::node::Node;
use tor_node::traffic::Folder;
use tor_rtcompat::{DynTimeProvider, SleepProvider as _};
use tor_rtmock::simple_time::SimpleMockTimeProvider;

use super::circuit::{Origin, SignedCircuit};
use super::{AddressFor, Declared, Keys, Relay, Sources};
use crate::current::CurrentNetwork;
use crate::directory::{Directory, Latest, Publisher};

/// While the fixture's consensus is fresh.
const START: u32 = 1_798_122_930;
pub(super) const ONIONSKIN: [u8; 131] = [7; 131];

fn fixture(path: &str) -> PathBuf {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("cli/tests/fixtures/v1");
    root.join(path)
}

fn files(folder: &str) -> impl Iterator<Item = PathBuf> {
    (fs::read_dir(fixture(folder)).unwrap()).map(|it| it.unwrap().path())
}

/// The identity and the endorsement key of one of the fixture's relays.
pub(super) fn relay_named(name: &str) -> (RelayId, EndorsementSecret) {
    let profile = fs::read(fixture(&format!("nodes/{name}/backref/relay.json"))).unwrap();
    let profile: serde_json::Value = serde_json::from_slice(&profile).unwrap();
    let key = files(&format!("nodes/{name}/backref/endorsement-keys")).next();
    let key = EndorsementSecret::from_bytes(&fs::read(key.unwrap()).unwrap());
    let identity = profile["identity"].as_str().unwrap().parse();
    (identity.unwrap(), key.unwrap())
}

fn directory(network: &Network) -> Directory {
    let texts = |kind: &'static str| {
        let is_kind = move |it: &PathBuf| it.file_name().unwrap().to_string_lossy().contains(kind);
        (files("published/e5/directory").filter(is_kind)).map(|it| fs::read_to_string(it).unwrap())
    };
    let signers = texts("certificate").map(|it| Arc::new(Certificate::check(&it).unwrap()));
    let consensus = texts("consensus").next().unwrap();
    let consensus = Consensus::check(&consensus, network, &Vec::from_iter(signers)).unwrap();
    let descriptors = texts("descriptor").map(|it| Descriptor::check(&it, network).unwrap());
    let descriptors = descriptors.map(|it| (it.digest, Some(Arc::new(it))));
    Directory::new(Arc::new(consensus), Vec::new(), &descriptors.collect())
}

fn node_config() -> Config {
    let arti = toml::toml! {
        [relay]
        listen = ["127.0.0.1:1"]
        advertise = { ipv4 = ["127.0.0.1:1"], ipv6 = [] }
        [storage]
        state_dir = "unused"
    };
    let mut config = Config {
        arti: (arti.try_into::<arti_relay::Config>().unwrap().check()).unwrap(),
        settings: Default::default(),
        limits: Default::default(),
    };
    config.settings.exit_addresses = ExitAddresses::Loopback;
    config
}

pub(super) struct Bench {
    pub(super) relay: Arc<Relay>,
    pub(super) clock: SimpleMockTimeProvider,
    log_clock: ManualClock,
    archive: Publisher,
    dir: RelayDir,
    _folder: TempDir,
}

impl Bench {
    pub(super) fn new(whitelist: &str) -> Self {
        let mut bench = Self::without_directory(whitelist);
        bench.archive_directory();
        bench
    }

    pub(super) fn without_directory(whitelist: &str) -> Self {
        let network = Network::from_bytes(&fs::read(fixture("network.toml")).unwrap()).unwrap();
        let (start, folder) = (Timestamp::from_unix(START), TempDir::new().unwrap());
        let clock = SimpleMockTimeProvider::from_wallclock(start.into());
        let log_clock = ManualClock::new(start.into());
        let dir = RelayDir::create(folder.path()).unwrap();
        let dir = dir.with_clock(log_clock.clone());
        let whitelist: Whitelist = whitelist.parse().unwrap();

        let (identity, key) = relay_named("e5");
        let mut settings = Settings::with_clock(log_clock.clone());
        settings.min_free_bytes = 0;
        let profile = Profile::new(identity, network.clone(), whitelist.clone());
        let log = Log::open(&dir, profile, settings).unwrap();
        dir.add_endorsement_key(&key, start).unwrap();
        let keys = Keys::open(dir.clone(), identity, network.suite(), Duration::MAX).unwrap();

        let (network, config) = (CurrentNetwork::new(network), node_config());
        let declared = Declared {
            publishing: Vec::new(),
            whitelist,
            family: Vec::new(),
            sources: Sources {
                prefixes: Vec::new(),
                address_for: AddressFor::Stream,
            },
            node: config.summary(),
        };
        let (path, mut registry) = (dir.path(), Registry::default());
        let write = |path: &Path, bytes: &[u8]| fs::write(path, bytes);
        let authorities = Arc::new(network.clone());
        let node = Node::open(config, Folder { path, write }, authorities, &mut registry).unwrap();
        let (archive, archived) = Latest::channel();
        let relay = Relay::new(
            network,
            keys,
            (log, dir.blocklist().unwrap()),
            declared,
            (node, DynTimeProvider::new(clock.clone())),
            [archived.clone(), archived],
            &mut registry,
        );
        Self {
            relay,
            clock,
            log_clock,
            archive,
            dir,
            _folder: folder,
        }
    }

    pub(super) fn archive_directory(&mut self) {
        (self.archive).send_replace(Some(Arc::new(directory(&self.relay.network.get()))));
    }

    pub(super) fn advance(&self, by: Duration) {
        self.clock.advance(by);
        self.log_clock.advance(by);
    }

    /// The link records and the stream records that are on the disk.
    pub(super) fn records(&self) -> (u64, u64) {
        let status = Reader::open(&self.dir).unwrap().status().unwrap();
        (status.link_records, status.stream_records)
    }

    /// Both ends of a circuit from a relay that the directory lists.
    pub(super) fn circuit(&self) -> (ClientCircuit, SignedCircuit) {
        let (from, key) = relay_named("m4");
        self.circuit_from(from, &key)
    }

    pub(super) fn circuit_from(
        &self,
        from: RelayId,
        key: &EndorsementSecret,
    ) -> (ClientCircuit, SignedCircuit) {
        let (relay, now, rng) = (&self.relay, self.clock.now(), &mut rand::rng());
        let (network, us, time) = (relay.network.get(), relay.keys.identity, relay.now());
        let made =
            ClientCircuit::create_as_relay(&network, from, key, us, &ONIONSKIN, time, now, rng);
        let (mut client, body) = made.unwrap();
        let (mut request, mut reply) = (Create2::new(HANDSHAKE_TYPE.into(), body), Vec::new());
        let origin = Origin::of_relay(relay, from);
        let circuit = SignedCircuit::create(relay, origin, &mut request, &mut reply).unwrap();
        assert_eq!(request.body(), ONIONSKIN);
        let [CircResponseExt::Unrecognized(reply)] = &reply[..] else {
            panic!("the reply has {reply:?}");
        };
        client.check_created(Some(reply.body()), now).unwrap();
        (client, circuit)
    }
}
