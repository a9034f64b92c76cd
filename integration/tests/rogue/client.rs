//! A client that builds each circuit by hand, so that it can choose the path and break the rules.

use std::fs;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use backref_net::Node;
use backref_proto::{ChannelSecret, ClientChannel, Network, RelayId};
use futures::{AsyncReadExt as _, AsyncWriteExt as _};
use tokio::runtime::Runtime;
use tor_chanmgr::hello::{ChosenHello, ClientHelloHook};
use tor_chanmgr::{ChanMgr, ChannelUsage, Dormancy};
use tor_checkable::SelfSigned as _;
use tor_linkspec::{OwnedChanTarget, OwnedCircTarget};
use tor_memquota::MemoryQuotaTracker;
use tor_netdir::params::NetParameters;
use tor_netdoc::doc::routerdesc::RouterDesc;
use tor_proto::ClientTunnel;
use tor_proto::channel::Channel;
use tor_proto::client::circuit::TimeoutEstimator;
use tor_proto::client::hook::ClientCircuitHook;
use tor_rtcompat::tokio::TokioRustlsRuntime;

use super::signer::{Signer, Trick};
use crate::harness::{Server, TestNet};

/// One connection to the entry of one path.
pub(crate) struct Rogue {
    pub(crate) runtime: Runtime,
    network: Network,
    connection: Arc<Channel>,
    keys: Arc<ClientChannel>,
    path: Vec<OwnedCircTarget>,
    /// What the first honest circuit sent at each step.
    sent: Arc<Mutex<Vec<Vec<u8>>>>,
}

impl Rogue {
    pub(crate) fn connect(net: &TestNet, path: &[&Node]) -> Self {
        Self::connect_at(net, path, path[0].or_addresses()[0])
    }

    /// Reaches the entry at `address`, which may be a forwarder's.
    pub(crate) fn connect_at(net: &TestNet, path: &[&Node], address: SocketAddr) -> Self {
        let network = Network::from_bytes(&fs::read(net.network_file()).unwrap()).unwrap();
        let entry: RelayId = path[0].identity().unwrap().parse().unwrap();
        let secret = ChannelSecret::generate(network.suite(), &mut rand::rng());
        let hello = Hello(*secret.public().commitment(&network, entry).as_bytes());
        let addresses = path[1..].iter().map(|relay| relay.or_addresses()[0]);
        let path: Vec<_> = (path.iter().zip([address].into_iter().chain(addresses)))
            .map(|(relay, address)| target(net, relay, address))
            .collect();

        let runtime = Runtime::new().unwrap();
        let arti = runtime.block_on(async { TokioRustlsRuntime::current().unwrap() });
        let (config, quota) = (Default::default(), MemoryQuotaTracker::new_noop());
        let (active, parameters) = (Dormancy::Active, NetParameters::default());
        let manager = ChanMgr::new(arti, config, active, &parameters, quota).unwrap();
        manager.set_client_hello_hook(Arc::new(hello));
        // A connection for directory requests carries no padding.
        let connection = runtime.block_on(manager.get_or_launch(&path[0], ChannelUsage::Dir));
        let now = SystemTime::now().into();
        let keys = ClientChannel::new(&network, secret, entry, now, now, Instant::now());
        Self {
            runtime,
            network,
            connection: connection.unwrap().0,
            keys: Arc::new(keys.unwrap()),
            path,
            sent: Arc::default(),
        }
    }

    pub(crate) fn is_connected(&self) -> bool {
        !self.connection.is_closing()
    }

    /// A hook for one circuit. Steps 0 to 2 are its hops, and 3 onward its streams.
    pub(crate) fn signer(&self, cheat: Option<(usize, Trick)>) -> Option<Arc<Signer>> {
        let (keys, sent) = (self.keys.clone(), self.sent.clone());
        Some(Arc::new(Signer::new(&self.network, keys, sent, cheat)))
    }

    /// Builds the first `hops` hops of a circuit, which is plain without a `signer`.
    pub(crate) async fn circuit(
        &self,
        signer: Option<Arc<Signer>>,
        hops: usize,
    ) -> tor_proto::Result<Arc<ClientTunnel>> {
        let parameters = tor_circmgr::build::exit_circparams_from_netparams(&Default::default());
        let mut parameters = parameters.unwrap();
        parameters.extend_by_ed25519_id = true;
        parameters.hook = signer.map(|signer| signer as Arc<dyn ClientCircuitHook>);
        let (pending, reactor) = self.connection.new_tunnel(Arc::new(Patience)).await?;
        self.runtime.spawn(reactor.run());
        let tunnel = pending.create_firsthop(&self.path[0], parameters.clone());
        let tunnel = tunnel.await?;
        for relay in &self.path[1..hops] {
            let circuit = tunnel.as_single_circ()?;
            circuit.extend(relay, parameters.clone()).await?;
        }
        Ok(Arc::new(tunnel))
    }

    /// Builds a circuit, and fetches the server's page over it `times` times.
    #[expect(clippy::result_large_err, reason = "the error is Arti's")]
    pub(crate) fn fetch(
        &self,
        signer: Option<Arc<Signer>>,
        server: &Server,
        times: usize,
    ) -> tor_proto::Result<()> {
        self.runtime.block_on(async {
            let tunnel = self.circuit(signer, self.path.len()).await?;
            let (host, port) = (server.address.ip().to_string(), server.address.port());
            for _ in 0..times {
                let mut stream = tunnel.begin_stream(&host, port, None).await?;
                stream.write_all(b"GET / HTTP/1.0\r\n\r\n").await.unwrap();
                stream.flush().await.unwrap();
                let mut page = String::new();
                stream.read_to_string(&mut page).await.unwrap();
                assert!(page.ends_with(Server::PAGE), "{page:?}");
            }
            Ok(())
        })
    }
}

/// Reads a relay's keys from the newest descriptor of it that an authority holds.
fn target(net: &TestNet, relay: &Node, address: SocketAddr) -> OwnedCircTarget {
    let files = ["cached-descriptors", "cached-descriptors.new"];
    let read = |file| fs::read_to_string(net.first("a").dir().join(file)).unwrap_or_default();
    let all = files.map(read).concat();
    let text = &all[all.rfind(&format!("router {} ", relay.name())).unwrap()..];
    let end = "-----END SIGNATURE-----\n";
    let signed = RouterDesc::parse(&text[..text.find(end).unwrap() + end.len()]).unwrap();
    let (descriptor, _) = signed.check_signature().unwrap().dangerously_into_parts();

    let mut target = OwnedCircTarget::builder();
    (target.chan_target().addrs(vec![address]))
        .ed_identity(*descriptor.ed_identity())
        .rsa_identity(descriptor.rsa_identity());
    (target.ntor_onion_key(*descriptor.ntor_onion_key())).protocols(descriptor.protocols().clone());
    target.build().unwrap()
}

struct Hello([u8; 32]);

impl ClientHelloHook for Hello {
    fn choose(&self, _: &OwnedChanTarget) -> Option<ChosenHello> {
        Some(ChosenHello {
            random: self.0,
            annotation: Arc::new(()),
            usable_for: Duration::MAX,
        })
    }
}

struct Patience;

impl TimeoutEstimator for Patience {
    fn circuit_build_timeout(&self, _: usize) -> Duration {
        Duration::from_secs(60)
    }
}
