//! An ISP's signed record of a connection, and what a verifier may conclude from it.

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;

use backref_evidence::Connection;
use backref_proto::{
    ChannelCommitment, ClaimKey, ClaimSecret, ClaimSignature, Network, RelayId, Responsibility,
    Timestamp,
};
use serde::{Deserialize, Serialize};

use super::IspKey;
use crate::{Relay, VerifiedBundle};

const VERSION: u8 = 1;

/// What the connection behind a chain that has reached its entry must look like.
pub(super) struct Wanted<'a> {
    pub(super) random: ChannelCommitment,
    pub(super) entry: &'a Relay,
    pub(super) claimed_address: Option<SocketAddr>,
    pub(super) times: RangeInclusive<Timestamp>,
}

impl<'a> Wanted<'a> {
    /// Fails with the relay that the chain stops at.
    pub(super) fn of(bundle: &'a VerifiedBundle) -> Result<Self, &'a Relay> {
        let (chain, network) = (bundle.chain(), bundle.network());
        let last = bundle
            .relays()
            .last()
            .expect("a chain has at least its exit");
        let Responsibility::Client {
            commitment,
            claimed_address,
            ..
        } = *chain.rests_with()
        else {
            return Err(last);
        };
        let first_hop = chain
            .links()
            .last()
            .map_or(chain.stream().record().hop(), |link| link.record().hop());
        let seconds = |span: std::time::Duration| span.as_secs().try_into().unwrap_or(u32::MAX);
        // The client's time may be a tolerance from the entry's, and that as far from the ISP's.
        let slack = seconds(2 * network.clock_tolerance());
        let endorsed = first_hop.endorsed_at().unix();
        let earliest = endorsed
            .saturating_sub(seconds(network.max_circuit_age()))
            .saturating_sub(slack);
        Ok(Self {
            random: commitment,
            entry: last,
            claimed_address,
            times: Timestamp::from_unix(earliest)
                ..=Timestamp::from_unix(endorsed.saturating_add(slack)),
        })
    }

    /// Says why `connection` cannot be the one, if it cannot.
    pub(super) fn check(&self, connection: &Connection) -> Result<(), &'static str> {
        if connection.random != self.random {
            Err("its ClientHello does not commit to the client's channel key")
        } else if !self.entry.addresses.contains(&connection.relay) {
            Err("it did not go to the entry relay")
        } else if !self.times.contains(&connection.time) {
            Err("it was not made at a time when it could have carried the circuit")
        } else {
            Ok(())
        }
    }
}

/// The last part of a bundle. Anyone can make a key, so it proves nothing without an [`IspKey`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Attestation {
    connection: Connection,
    key: ClaimKey,
    signature: ClaimSignature,
}

/// What an ISP signs, as a statement about the entry relay.
fn statement(network: &Network, connection: &Connection) -> Vec<u8> {
    let mut bytes = vec![VERSION];
    bytes.extend(connection.time.unix().to_be_bytes());
    bytes.extend(connection.random.as_bytes());
    for end in [connection.subscriber, connection.relay] {
        bytes.extend(match end.ip() {
            IpAddr::V4(ip) => ip.to_ipv6_mapped().octets(),
            IpAddr::V6(ip) => ip.octets(),
        });
        bytes.extend(end.port().to_be_bytes());
    }
    network.attestation_message(&bytes)
}

impl Attestation {
    pub(super) fn sign(
        secret: &ClaimSecret,
        network: &Network,
        entry: RelayId,
        connection: Connection,
    ) -> Self {
        let signature = secret.sign_statement(network, entry, &statement(network, &connection));
        Self {
            connection,
            key: secret.public(),
            signature,
        }
    }

    /// The address that it names, on nobody's authority.
    pub(crate) fn claimed_address(&self) -> SocketAddr {
        self.connection.subscriber
    }

    /// Checks that it is signed by the key that it names, and is about this bundle's client.
    pub(crate) fn check(&self, bundle: &VerifiedBundle) -> Result<(), String> {
        let wanted =
            Wanted::of(bundle).map_err(|_| "the chain before it does not reach an entry relay")?;
        wanted
            .check(&self.connection)
            .map_err(|why| format!("it is about another connection: {why}"))?;
        // The signed bytes have one form of an address, and no scope.
        let from = self.connection.subscriber;
        let (network, entry) = (bundle.network(), wanted.entry.identity);
        if from != SocketAddr::new(from.ip().to_canonical(), from.port())
            || !self.key.verifies_statement(
                network,
                entry,
                &statement(network, &self.connection),
                &self.signature,
            )
        {
            return Err("its signature does not match it".into());
        }
        Ok(())
    }
}

/// The line from which a circuit was made, as a trusted ISP attests it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Subscriber {
    /// The address and port that the connection came from.
    pub address: SocketAddr,
    /// When it was made. With the address, this finds the customer in the ISP's own books.
    pub connected: Timestamp,
    /// Whether a consensus in the bundle lists a relay at that address.
    pub address_is_a_relay: bool,
    /// The ISP's name, from its key file.
    pub isp: String,
    /// The ISP's key.
    pub isp_key: ClaimKey,
}

/// Why a valid bundle does not end at a subscriber of a given ISP.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NotAttested {
    /// No ISP has added to the bundle.
    #[error(
        "the bundle holds no attestation; once it has reached the entry relay, the client's ISP adds \
         one with `backref isp attest`"
    )]
    NoAttestation,
    /// Someone else has.
    #[error(
        "the bundle's attestation is not signed by this ISP's key; check that it is the right key file"
    )]
    OtherKey,
    /// The ISP has attested an address that its key does not list.
    #[error(
        "the attested address is not among those in this ISP's key file; ask the ISP for its current one"
    )]
    OtherAddresses,
}

impl VerifiedBundle {
    /// The subscriber, if the ISP with this key has attested the client's connection.
    pub fn subscriber(&self, isp: &IspKey) -> Result<Subscriber, NotAttested> {
        let Attestation {
            connection, key, ..
        } = self
            .bundle()
            .attestation()
            .ok_or(NotAttested::NoAttestation)?;
        if *key != isp.key {
            return Err(NotAttested::OtherKey);
        }
        if !isp.serves(connection.subscriber.ip()) {
            return Err(NotAttested::OtherAddresses);
        }
        Ok(Subscriber {
            address: connection.subscriber,
            connected: connection.time,
            address_is_a_relay: self.is_relay_address(connection.subscriber.ip()),
            isp: isp.name().to_owned(),
            isp_key: key.clone(),
        })
    }
}
