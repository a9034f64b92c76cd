//! Signs a circuit as the real client does, except at one step.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use async_trait::async_trait;
use backref_proto::{
    CREATED2_EXTENSION, ChannelSecret, ClientChannel, ClientCircuit, EndorsementSecret,
    HANDSHAKE_TYPE, Network, RelayId, StreamRequest,
};
use tor_cell::chancell::msg::Create2;
use tor_cell::relaycell::extend::CircResponseExt;
use tor_cell::relaycell::msg::AnyRelayMsg;
use tor_llcrypto::pk::ed25519::Ed25519Identity;
use tor_proto::channel::Channel;
use tor_proto::client::hook::{ClientCircuitHook, HookError};

/// The time and the nonce, which follow a stream signature.
const AFTER_STREAM_SIGNATURE: usize = 12;

#[derive(Clone, Debug)]
pub(crate) enum Trick {
    /// Changes one bit of the signature.
    Forged,
    /// Signs a time past the tolerance.
    Misdated,
    /// Sends what stock Tor would.
    Stripped,
    /// Cuts the message short, inside its first field.
    Truncated,
    /// Sends what another circuit sent at this step.
    Replayed,
    /// The same, on a circuit that is plain up to this step.
    ReplayedOnPlain,
    /// From this step on, signs nothing and sends another circuit's signature, which is cheap to
    /// send and costs a whole verification.
    Borrowed,
    /// Sends again what this circuit sent at the step before.
    Repeated,
    /// Endorses with a channel key to which the connection does not commit.
    Uncommitted,
    /// Endorses with a relay's real key, on a connection that is not that relay's.
    AsRelay(RelayId, Arc<EndorsementSecret>),
}

#[derive(Debug)]
pub(crate) struct Signer {
    network: Network,
    keys: Arc<ClientChannel>,
    cheat: Option<(usize, Trick)>,
    earlier: Arc<Mutex<Vec<Vec<u8>>>>,
    sent: Mutex<Vec<Vec<u8>>>,
    circuit: Mutex<Option<ClientCircuit>>,
}

impl Signer {
    pub(super) fn new(
        network: &Network,
        keys: Arc<ClientChannel>,
        earlier: Arc<Mutex<Vec<Vec<u8>>>>,
        cheat: Option<(usize, Trick)>,
    ) -> Self {
        Self {
            network: network.clone(),
            keys,
            cheat,
            earlier,
            sent: Mutex::default(),
            circuit: Mutex::default(),
        }
    }

    fn is_plain(&self) -> bool {
        matches!(self.cheat, Some((_, Trick::ReplayedOnPlain)))
    }

    /// Gives the next step's bytes, or `None` to add nothing. `tail` bytes follow the signature.
    fn step(
        &self,
        tail: usize,
        sign: impl FnOnce(Instant, Option<&Trick>) -> Vec<u8>,
    ) -> Option<Vec<u8>> {
        let (mut sent, mut earlier) = (self.sent.lock().unwrap(), self.earlier.lock().unwrap());
        let step = sent.len();
        let trick = self.cheat.iter().find(|it| it.0 == step).map(|it| &it.1);
        if let Some((from, Trick::Borrowed)) = self.cheat
            && from <= step
        {
            return Some(earlier[from].clone());
        }
        let mut bytes = match trick {
            Some(Trick::ReplayedOnPlain) => earlier[step].clone(),
            _ if self.is_plain() => Vec::new(),
            Some(Trick::Misdated) => sign(Instant::now() + Duration::from_secs(200), trick),
            _ => sign(Instant::now(), trick),
        };
        match trick {
            Some(Trick::Forged) => *bytes.iter_mut().nth_back(tail).unwrap() ^= 1,
            Some(Trick::Stripped) => bytes.clear(),
            Some(Trick::Truncated) => bytes.truncate(20),
            Some(Trick::Replayed) => bytes.clone_from(&earlier[step]),
            Some(Trick::Repeated) => bytes.clone_from(&sent[step - 1]),
            _ => {}
        }
        if self.cheat.is_none() && earlier.len() == step {
            earlier.push(bytes.clone());
        }
        sent.push(bytes.clone());
        Some(bytes).filter(|bytes| !bytes.is_empty())
    }

    fn create(
        &self,
        entry: RelayId,
        onionskin: &[u8],
        now: Instant,
        trick: Option<&Trick>,
    ) -> (ClientCircuit, Vec<u8>) {
        let (network, clock, rng) = (&self.network, SystemTime::now().into(), &mut rand::rng());
        let created = match trick {
            Some(Trick::AsRelay(id, key)) => {
                ClientCircuit::create_as_relay(network, *id, key, entry, onionskin, clock, now, rng)
            }
            Some(Trick::Uncommitted) => {
                let other = ChannelSecret::generate(network.suite(), rng);
                let other = ClientChannel::new(network, other, entry, clock, clock, now).unwrap();
                ClientCircuit::create(&other, onionskin, now, rng)
            }
            _ => ClientCircuit::create(&self.keys, onionskin, now, rng),
        };
        created.unwrap()
    }
}

#[async_trait]
impl ClientCircuitHook for Signer {
    async fn wrap_handshake(
        &self,
        _: Option<&Channel>,
        relay: Ed25519Identity,
        request: Create2,
    ) -> Result<Create2, HookError> {
        let (relay, onionskin) = (<[u8; 32]>::from(relay).into(), request.body());
        let mut envelope = self.step(onionskin.len(), |now, trick| {
            let mut held = self.circuit.lock().unwrap();
            if let Some(circuit) = &mut *held {
                let envelope = circuit.extend(relay, onionskin, now, &mut rand::rng());
                return envelope.unwrap();
            }
            let (circuit, envelope) = self.create(relay, onionskin, now, trick);
            *held = Some(circuit);
            envelope
        });
        if let (Some(envelope), Some((_, Trick::Borrowed))) = (&mut envelope, &self.cheat) {
            let start = envelope.len() - onionskin.len();
            envelope[start..].copy_from_slice(onionskin);
        }
        Ok(envelope.map_or(request, |it| Create2::new(HANDSHAKE_TYPE.into(), it)))
    }

    fn check_reply(&self, reply: &mut Vec<CircResponseExt>) -> Result<(), HookError> {
        let mut confirmation = None;
        reply.retain(|extension| match extension {
            CircResponseExt::Unrecognized(it) if u8::from(*it.id()) == CREATED2_EXTENSION => {
                confirmation = Some(it.body().to_vec());
                false
            }
            _ => true,
        });
        match &mut *self.circuit.lock().unwrap() {
            Some(circuit) => (circuit.check_created(confirmation.as_deref(), Instant::now()))
                .map_err(|error| Arc::new(error) as HookError),
            None => Ok(()),
        }
    }

    async fn wrap_stream_request(&self, request: AnyRelayMsg) -> Result<AnyRelayMsg, HookError> {
        let AnyRelayMsg::Begin(begin) = request else {
            panic!("the tests send only BEGIN");
        };
        let fields = StreamRequest::begin(begin.addr(), begin.port(), begin.flags().bits());
        let trailer = self.step(AFTER_STREAM_SIGNATURE, |now, _| {
            let circuit = self.circuit.lock().unwrap();
            let circuit = circuit.as_ref().unwrap();
            (circuit.sign_stream(&fields.unwrap(), now, &mut rand::rng())).unwrap()
        });
        Ok(begin.with_trailer(trailer.unwrap_or_default()).into())
    }
}
