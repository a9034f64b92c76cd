//! The settings of `[relay]` that are ours and not Arti's.

use std::net::{IpAddr, UdpSocket};

use backref_proto::{DescriptorLines, RsaId, Whitelist};
use serde::Deserialize;

use super::NodeError;
use super::config::ConfigFile;
use crate::relay::Declared;
use crate::traffic::Limits;

/// A reload applies them all.
pub(super) const KEYS: &[&str] = &[
    "relay.accounting_max",
    "relay.accounting_period",
    "relay.bandwidth_burst",
    "relay.bandwidth_rate",
    "relay.circuit_burst_per_address",
    "relay.circuit_rate_per_address",
    "relay.family",
    "relay.max_circuits_per_address",
    "relay.max_connections_per_address",
    "relay.outbound_address",
];

/// The authorities take no descriptor over 20,000 bytes. This much is for the whitelist and family.
const ROOM: usize = 16_000;
const MEMBER_BYTES: usize = 42;

#[derive(Deserialize)]
struct Section<T> {
    relay: T,
}

#[derive(Deserialize)]
struct Published {
    #[serde(default)]
    family: Vec<Fingerprint>,
    #[serde(default)]
    outbound_address: Vec<IpAddr>,
}

/// As `--init` prints it, or as C tor writes it: after a `$`, or in groups of four.
#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Fingerprint(RsaId);

impl TryFrom<String> for Fingerprint {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let digits = text.trim_start_matches('$').replace(' ', "");
        (digits.to_uppercase().parse().map(Self)).map_err(
            |_| "expected an RSA fingerprint of 40 hexadecimal digits, as `relay --init` prints it",
        )
    }
}

pub(super) fn read(
    file: &ConfigFile,
    whitelist: Whitelist,
) -> Result<(Limits, Declared), NodeError> {
    // As one struct with `flatten`, a bad value would lose its line.
    let (limits, published): (Section<Limits>, Section<Published>) = (file.parse()?, file.parse()?);
    (limits.relay.check()).map_err(|(key, problem)| file.error_at(key, problem))?;

    let mut family = Vec::from_iter(published.relay.family.iter().map(|it| it.0));
    family.sort_unstable();
    family.dedup();
    let most = ROOM.saturating_sub(whitelist.to_string().len()) / MEMBER_BYTES;
    if family.len() > most {
        let problem = format!("beside this whitelist, a descriptor has room for {most} relays");
        return Err(file.error_at("relay.family", problem));
    }

    let sources = Vec::from_iter(
        published
            .relay
            .outbound_address
            .iter()
            .map(IpAddr::to_canonical),
    );
    let most = DescriptorLines::MAX_OUTBOUND_ADDRESSES;
    if sources.len() > most || (sources.iter()).any(|it| it.is_unspecified() || it.is_multicast()) {
        let problem = format!("expected at most {most} addresses, each one of this machine's own");
        return Err(file.error_at("relay.outbound_address", problem));
    }
    let declared = Declared {
        whitelist,
        family,
        outbound_addresses: sources,
    };
    Ok((limits.relay, declared))
}

/// Refuses a source address that this machine does not have. It sends nothing.
pub(super) fn check_sources(file: &ConfigFile, declared: &Declared) -> Result<(), NodeError> {
    declared.outbound_addresses.iter().try_for_each(|&source| {
        UdpSocket::bind((source, 0)).map(drop).map_err(|error| {
            let problem = format!("cannot connect from {source}: {error}");
            file.error_at("relay.outbound_address", problem)
        })
    })
}
