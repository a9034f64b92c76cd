//! Relay messages on a circuit (tor-spec, sections 5 and 6).

use std::net::IpAddr;
use std::time::Duration;

use ctr::cipher::{KeyIvInit as _, StreamCipher as _};
use sha2::Digest as _;
use tor_llcrypto::cipher::aes::Aes128Ctr;
use tor_llcrypto::d::Sha1;

use super::keys::{Handshake, Keys};
use super::link::{
    BODY, CIRCUIT, CREATE2, CREATED2, Link, PATIENCE, RELAY, RELAY_EARLY, be16, counted, summary,
};
use super::subject::Relay;

pub(super) const BEGIN: u8 = 1;
pub(super) const DATA: u8 = 2;
pub(super) const END: u8 = 3;
pub(super) const CONNECTED: u8 = 4;
pub(super) const SENDME: u8 = 5;
pub(super) const EXTEND: u8 = 6;
pub(super) const TRUNCATE: u8 = 8;
pub(super) const TRUNCATED: u8 = 9;
pub(super) const DROP: u8 = 10;
pub(super) const RESOLVE: u8 = 11;
pub(super) const RESOLVED: u8 = 12;
pub(super) const BEGIN_DIR: u8 = 13;
pub(super) const EXTEND2: u8 = 14;
pub(super) const EXTENDED2: u8 = 15;
pub(super) const ESTABLISH_INTRO: u8 = 32;
pub(super) const ESTABLISH_RENDEZVOUS: u8 = 33;
pub(super) const INTRODUCE1: u8 = 34;
pub(super) const INTRODUCE2: u8 = 35;
pub(super) const RENDEZVOUS1: u8 = 36;
pub(super) const RENDEZVOUS2: u8 = 37;
pub(super) const INTRO_ESTABLISHED: u8 = 38;
pub(super) const RENDEZVOUS_ESTABLISHED: u8 = 39;
pub(super) const INTRODUCE_ACK: u8 = 40;
pub(super) const PADDING_NEGOTIATE: u8 = 41;
pub(super) const XON: u8 = 44;
pub(super) const XOFF: u8 = 43;

/// The stream with which a circuit is shown to be alive.
const SENTINEL: u16 = 0x7777;
/// What `next` gives when the circuit is alive and has nothing to say.
pub(super) const QUIET: &str = "Quiet";

/// One direction of one hop.
pub(super) struct Layer {
    cipher: Aes128Ctr,
    digest: Sha1,
}

impl Layer {
    fn pair(keys: &Keys) -> [Self; 2] {
        [(0, 40), (20, 56)].map(|(seed, key)| Self {
            cipher: Aes128Ctr::new_from_slices(&keys[key..key + 16], &[0; 16]).unwrap(),
            digest: Sha1::new_with_prefix(&keys[seed..seed + 20]),
        })
    }

    /// The running digest, were `body` added to it.
    fn digest_with(&self, body: &[u8]) -> Sha1 {
        (self.digest.clone().chain_update(&body[..5]))
            .chain_update([0; 4])
            .chain_update(&body[9..])
    }
}

pub(super) struct Message {
    pub(super) command: u8,
    pub(super) stream: u16,
    pub(super) data: Vec<u8>,
    /// What a SENDME for it must hold.
    pub(super) digest: Vec<u8>,
}

impl Message {
    /// Times to live are left out.
    pub(super) fn name(&self) -> String {
        let data = &self.data[..];
        match (self.command, data) {
            (DATA, _) => "DATA".into(),
            (END, [4, address @ .., _, _, _, _]) => format!("END EXITPOLICY {address:?}"),
            (END, _) => format!("END {data:?}"),
            (CONNECTED, [address @ .., _, _, _, _]) => format!("CONNECTED {address:?}"),
            (CONNECTED, _) => "CONNECTED".into(),
            (RESOLVED, [kind @ 0xf0..=0xff, ..]) => format!("RESOLVED error {kind:#x}"),
            (RESOLVED, mut answers) => {
                let mut name = "RESOLVED".to_owned();
                while let [kind, length, rest @ ..] = answers {
                    let (value, rest) = rest.split_at(usize::from(*length));
                    name += &format!(" {kind} {value:?}");
                    answers = &rest[4..];
                }
                name
            }
            (SENDME, []) if self.stream != 0 => "stream SENDME".into(),
            (SENDME, _) => format!("SENDME of {}", data.len()),
            (EXTENDED2, _) => format!("EXTENDED2 of {}", be16(data)),
            (INTRO_ESTABLISHED | RENDEZVOUS_ESTABLISHED | INTRODUCE_ACK, _) => {
                format!("message {} {data:?}", self.command)
            }
            (TRUNCATED, _) => "TRUNCATED".into(),
            (other, _) => format!("message {other}"),
        }
    }
}

/// The link specifiers of an EXTEND2: the address, the RSA identity and the Ed25519 identity.
pub(super) fn specifiers(relay: &Relay) -> Vec<(u8, Vec<u8>)> {
    let IpAddr::V4(ip) = relay.address.ip() else {
        panic!("a relay's first address is IPv4");
    };
    let address = [&ip.octets()[..], &relay.address.port().to_be_bytes()].concat();
    vec![
        (0, address),
        (2, relay.rsa.clone()),
        (3, relay.ed25519.clone()),
    ]
}

pub(super) fn extend2(specifiers: &[(u8, Vec<u8>)], create2: &[u8]) -> Vec<u8> {
    let mut body = vec![specifiers.len() as u8];
    for (kind, value) in specifiers {
        body.extend([&[*kind, value.len() as u8], &**value].concat());
    }
    [&body, create2].concat()
}

/// Its messages go to the last hop.
pub(super) struct Circuit {
    pub(super) link: Link,
    pub(super) id: u32,
    pub(super) hops: Vec<[Layer; 2]>,
    /// The last hop's KH.
    pub(super) binding: Vec<u8>,
    /// What the last hop added to its handshake.
    pub(super) extensions: Vec<u8>,
    /// The digest of the last message that was sent.
    pub(super) sent_digest: Vec<u8>,
}

impl Circuit {
    pub(super) fn create(link: Link, handshake: &Handshake) -> Self {
        Self::create_as(link, CIRCUIT, handshake, &handshake.request())
    }

    /// `request` holds `handshake`, in whatever form.
    pub(super) fn create_as(
        mut link: Link,
        id: u32,
        handshake: &Handshake,
        request: &[u8],
    ) -> Self {
        link.send(id, CREATE2, request);
        let reply = link.receive(PATIENCE).unwrap();
        assert_eq!(reply.command, CREATED2);
        let circuit = Self {
            link,
            id,
            hops: Vec::new(),
            binding: Vec::new(),
            extensions: Vec::new(),
            sent_digest: Vec::new(),
        };
        circuit.add_hop(handshake, &reply.body)
    }

    pub(super) fn extend(mut self, relay: &Relay, handshake: &Handshake) -> Self {
        self.send_early(
            EXTEND2,
            0,
            &extend2(&specifiers(relay), &handshake.request()),
        );
        let reply = self.expect(EXTENDED2);
        self.add_hop(handshake, &reply.data)
    }

    fn add_hop(mut self, handshake: &Handshake, reply: &[u8]) -> Self {
        let (keys, extensions) = handshake.finish(&reply[2..2 + be16(reply)]);
        self.hops.push(Layer::pair(&keys));
        (self.binding, self.extensions) = (keys[72..].into(), extensions);
        self
    }

    /// Adds the hop that is the other end of a rendezvous.
    pub(super) fn join(&mut self, keys: &Keys, is_service: bool) {
        let mut layers = Layer::pair(keys);
        layers.rotate_left(is_service.into());
        self.hops.push(layers);
    }

    pub(super) fn send(&mut self, command: u8, stream: u16, data: &[u8]) -> &mut Self {
        self.send_in(RELAY, command, stream, &counted(data))
    }

    pub(super) fn send_early(&mut self, command: u8, stream: u16, data: &[u8]) -> &mut Self {
        self.send_in(RELAY_EARLY, command, stream, &counted(data))
    }

    /// `rest` starts with the message's length, which need not be true.
    pub(super) fn send_in(&mut self, cell: u8, command: u8, stream: u16, rest: &[u8]) -> &mut Self {
        let mut body = [&[command, 0, 0], &stream.to_be_bytes()[..], &[0; 4], rest].concat();
        body.resize(BODY, 0);
        let [last, _] = self.hops.last_mut().unwrap();
        last.digest = last.digest_with(&body);
        self.sent_digest = last.digest.clone().finalize().to_vec();
        body[5..9].copy_from_slice(&self.sent_digest[..4]);
        for [forward, _] in &mut self.hops {
            forward.cipher.apply_keystream(&mut body);
        }
        self.link.send(self.id, cell, &body);
        self
    }

    /// The next message from any hop, or what came in its place.
    pub(super) fn next(&mut self, wait: Duration) -> Result<Message, String> {
        let mut cell = self.link.receive(wait).map_err(|it| format!("{it:?}"))?;
        if cell.command != RELAY {
            return Err(cell.name());
        }
        let body = &mut cell.body;
        for [_, backward] in &mut self.hops {
            backward.cipher.apply_keystream(body);
            let running = backward.digest_with(body);
            let digest = running.clone().finalize().to_vec();
            if body[1..3] == [0, 0] && body[5..9] == digest[..4] {
                backward.digest = running;
                return Ok(Message {
                    command: body[0],
                    stream: be16(&body[3..]) as u16,
                    data: body[11..11 + be16(&body[9..])].to_vec(),
                    digest,
                });
            }
        }
        Err("a cell from no hop".into())
    }

    #[track_caller]
    pub(super) fn expect(&mut self, command: u8) -> Message {
        let message = self.next(PATIENCE).unwrap();
        assert_eq!(message.command, command, "{}", message.name());
        message
    }

    /// The first thing that the relay does.
    pub(super) fn reply(&mut self) -> String {
        self.next(PATIENCE).map_or_else(|end| end, |it| it.name())
    }

    /// What the relay does about all that has been sent. It is `nothing` only if the circuit
    /// still opens streams.
    pub(super) fn outcome(&mut self) -> String {
        self.send(BEGIN_DIR, SENTINEL, &[]);
        let (mut seen, mut is_alive) = (Vec::new(), false);
        loop {
            match self.next(if is_alive { self.link.linger } else { PATIENCE }) {
                Ok(it) if (it.stream, it.command) == (SENTINEL, CONNECTED) => is_alive = true,
                Ok(message) => seen.push(message.name()),
                Err(end) if end == QUIET && is_alive => return summary(seen),
                Err(end) => return end,
            }
        }
    }
}
