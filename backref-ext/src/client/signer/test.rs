//! The signer against the protocol's own relays, on a simulated clock.

use backref_kit::TestLedger;
use backref_proto::{ChannelCommitment, Network, Peer, SignedHop, StreamRecord};
use futures::executor::block_on;
use tokio::sync::watch;
use tor_cell::relaycell::extend::UnrecognizedExt;
use tor_cell::relaycell::msg::Begin;
use tor_rtmock::MockRuntime;

use super::*;
use crate::client::Consent;

const HOUR: Duration = Duration::from_secs(60 * 60);
const ONIONSKIN: &[u8] = &[7; 84];

/// A client that may sign, in a network whose circuits last a day.
struct World {
    runtime: MockRuntime,
    origin: Arc<Origin>,
    consent: watch::Sender<Consent>,
    permit: Option<Arc<Permit>>,
    dir: tempfile::TempDir,
}

struct Connection {
    keys: Arc<ChannelKeys>,
    peer: Peer,
    skew: ClockSkew,
}

fn relay(hop: u8) -> RelayId {
    [hop; 32].into()
}

impl World {
    fn new() -> Self {
        let file = include_bytes!("../../../cli/tests/fixtures/v1/network.toml");
        let network = CurrentNetwork::new(Network::from_bytes(file).unwrap());
        // Years from any real clock, so that reading one would show.
        let start = Timestamp::from_unix(1_000_000_000).into();
        let runtime = MockRuntime::builder().starting_wallclock(start).build();
        let (consent, setting) = watch::channel(Consent::default());
        consent.send_modify(|it| it.mode = Mode::Always);
        let clock = DynTimeProvider::new(runtime.clone());
        let dir = tempfile::tempdir().unwrap();
        let origin = Arc::new(Origin::new(
            network,
            clock,
            None,
            Some(setting),
            Choices::default(),
            dir.path(),
        ));
        let permit = Arc::new(Permit(Box::new(|| ())));
        *lock(&origin.permit) = Arc::downgrade(&permit);
        Self {
            runtime,
            origin,
            consent,
            permit: Some(permit),
            dir,
        }
    }

    fn wait(&self, time: Duration) {
        self.runtime.mock_sleep().advance(time);
    }

    fn connect(&self, skew: ClockSkew) -> Connection {
        let mut entry = OwnedChanTarget::builder();
        let entry = entry.ed_identity([0; 32].into()).build().unwrap();
        let hello = self.origin.choose(&entry).unwrap();
        assert_eq!(hello.usable_for, 24 * HOUR * 9 / 10);
        let peer = Peer::Client {
            hello_random: ChannelCommitment::from(hello.random),
            connected: self.origin.now(),
        };
        let keys = hello.annotation.downcast().unwrap();
        Connection { keys, peer, skew }
    }

    /// Builds a circuit through relays whose clock reads `now`, and gives its exit's hop.
    fn build(&self, on: &Connection, now: Timestamp) -> Result<(Signer, SignedHop), HookError> {
        let (signer, network) = (Signer::new(self.origin.clone()), self.origin.network.get());
        let key = EndorsementSecret::generate(network.suite(), &mut rand::rng());
        let answer = |id, peer, handshake: &[u8]| {
            let create = backref_proto::Create2::parse(&network, id, peer, handshake, now).unwrap();
            let ours = UnrecognizedExt::new(CREATED2_EXTENSION.into(), create.reply);
            let mut reply = vec![CircResponseExt::Unrecognized(ours)];
            signer.check_reply(&mut reply).unwrap();
            assert!(reply.is_empty());
            create.hop.check(&[key.public()]).unwrap()
        };
        let channel = Some((Some(on.keys.clone()), on.skew));
        let handshake = signer.sign_handshake(channel, relay(0), ONIONSKIN)?;
        let mut hop = answer(relay(0), on.peer, &handshake);
        for next in 1..3 {
            let extend = signer.sign_handshake(None, relay(next), ONIONSKIN)?;
            let extend = hop.check_extend(relay(next), &extend, now).unwrap();
            let handshake = extend.endorsement.endorse(&key).unwrap();
            hop = answer(relay(next), Peer::Relay(relay(next - 1)), &handshake);
        }
        Ok((signer, hop))
    }

    fn circuit(&self) -> (Signer, SignedHop) {
        (self.build(&self.connect(ClockSkew::None), self.origin.now())).unwrap()
    }
}

/// The exit's record of a stream to `host`, or why the signer refused.
fn record(
    (signer, exit): &(Signer, SignedHop),
    host: &str,
    now: Timestamp,
) -> Result<StreamRecord, String> {
    let signed = block_on(signer.wrap_stream_request(Begin::new(host, 443, 0).unwrap().into()));
    let AnyRelayMsg::Begin(begin) = signed.map_err(|e| e.to_string())? else {
        panic!("it is no longer a BEGIN");
    };
    let request = StreamRequest::begin(host, 443, 0).unwrap();
    Ok(exit.check_stream(request, begin.trailer(), now).unwrap())
}

fn open(circuit: &(Signer, SignedHop), host: &str, now: Timestamp) -> Result<Timestamp, String> {
    record(circuit, host, now).map(|record| record.time())
}

#[test]
fn a_circuit_signs_for_one_host_until_it_and_its_connection_are_too_old() {
    let world = World::new();
    let (connection, now) = (world.connect(ClockSkew::None), || world.origin.now());
    let circuit = world.build(&connection, now()).unwrap();
    world.wait(24 * HOUR);
    assert_eq!(open(&circuit, "a.example", now()), Ok(now()));
    assert_eq!(
        open(&circuit, "b.example", now()),
        Err(AnotherHost.to_string())
    );
    let signed = lock(&world.origin.history).signed().destinations;
    assert_eq!((signed.len(), signed[0].last), (1, now()));

    world.wait(Duration::from_secs(1));
    assert_eq!(
        open(&circuit, "a.example", now()),
        Err(Error::CircuitTooOld.to_string())
    );
    let refusal = world.build(&connection, now()).unwrap_err();
    assert_eq!(refusal.to_string(), Error::ChannelTooOld.to_string());
}

#[test]
fn the_relays_time_is_signed_and_a_clock_past_the_tolerance_is_reported() {
    let (world, seconds) = (World::new(), Duration::from_secs);
    let theirs = Timestamp::from_unix(world.origin.now().unix() + 100);
    let far = world.connect(ClockSkew::Fast(seconds(121)));
    assert!(world.build(&far, theirs).is_err());
    assert_eq!(world.origin.clock_error(), Some(-121));

    let circuit = (world.build(&world.connect(ClockSkew::Slow(seconds(100))), theirs)).unwrap();
    assert_eq!(world.origin.clock_error(), None);
    world
        .runtime
        .jump_wallclock(world.runtime.wallclock() + HOUR);
    assert_eq!(open(&circuit, "a.example", theirs), Ok(theirs));
}

#[test]
fn each_way_of_withdrawing_consent_stops_a_circuit_that_is_open() {
    let ways: [fn(&mut World); 4] = [
        |world| world.consent.send_modify(|it| it.mode = Mode::Never),
        |world| world.consent.send_modify(|it| it.is_suspended = true),
        |world| {
            world
                .consent
                .send_modify(|it| it.sign_for = Some(Arc::new("b.example".parse().unwrap())))
        },
        |world| drop(world.permit.take()),
    ];
    for withdraw in ways {
        let mut world = World::new();
        let (circuit, now) = (world.circuit(), world.origin.now());
        open(&circuit, "a.example", now).unwrap();
        withdraw(&mut world);
        open(&circuit, "a.example", now).unwrap_err();
    }
}

#[test]
fn a_relay_that_does_not_confirm_its_hop_ends_the_circuit() {
    let world = World::new();
    let circuit = world.circuit();
    circuit.0.sign_handshake(None, relay(3), ONIONSKIN).unwrap();
    let refusal = circuit.0.check_reply(&mut Vec::new()).unwrap_err();
    assert_eq!(refusal.to_string(), Error::NotConfirmed.to_string());
    open(&circuit, "a.example", world.origin.now()).unwrap_err();
}

#[cfg(feature = "notices")]
#[test]
fn a_tag_is_kept_before_its_stream_is_signed_if_asked_for_and_there_is_a_ledger() {
    let world = World::new();
    let (circuit, now) = (world.circuit(), world.origin.now());
    let (folder, network) = (world.dir.path().join("backref"), world.origin.network.get());
    let sign = |keep| {
        world
            .consent
            .send_modify(|it| it.choices.keep_notices = keep);
        record(&circuit, "a.example", now)
    };
    sign(true).unwrap();
    let next = Network::clone(&network).amended(now, network.authorities().to_vec());
    let next = next
        .unwrap()
        .with_ledger(TestLedger::new(1).terms())
        .unwrap();
    world.origin.network.amend(Arc::new(next)).unwrap();
    sign(false).unwrap();
    assert!(!folder.exists());

    std::fs::write(&folder, "in the way").unwrap();
    assert!(sign(true).unwrap_err().contains("tag cannot be kept"));
    std::fs::remove_file(&folder).unwrap();
    let tags = [sign(true), sign(true)].map(|it| it.unwrap().notice_tag(&network));
    // A circuit's life, the retention, the notice delay and the time to look: past 91 days.
    let expiry = (now.unix() / 86_400 + 92) * 86_400;
    let kept = std::fs::read_to_string(folder.join(format!("notices/v1-{expiry}.tags")));
    assert_eq!(kept.unwrap(), format!("\n{} {}", now.unix(), tags[0]));
}
