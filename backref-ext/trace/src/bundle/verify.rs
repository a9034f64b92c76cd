//! Verifies a bundle against the network file, and trusts nothing else.

use std::collections::HashMap;
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use backref_documents::{Certificate, Consensus, Descriptor};
use backref_proto::{
    ChainError, ClaimKey, DescriptorLines, EndorsementKey, Fault, HopRecord, KeyDirectory, Network,
    Predecessor, RelayId, Timestamp, UncheckedChain, VerifiedChain,
};

use super::{Bundle, Documents};
use crate::directory::{Directory, Listing, Relay};

/// Why a bundle is not evidence. The message is safe to print on a terminal.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invalid {
    link: Option<usize>,
    message: String,
    fault: Option<Fault>,
}

impl Invalid {
    pub(super) fn whole(why: impl fmt::Display) -> Self {
        Self {
            link: None,
            message: format!("the bundle as a whole: {why}"),
            fault: None,
        }
    }

    pub(super) fn in_attestation(why: impl fmt::Display) -> Self {
        Self {
            link: None,
            message: format!("the ISP's attestation: {why}"),
            fault: None,
        }
    }

    pub(super) fn at(link: usize, why: impl fmt::Display) -> Self {
        let kind = if link == 1 { "stream" } else { "link" };
        Self {
            link: Some(link),
            message: format!("link {link} (a {kind} record): {why}"),
            fault: None,
        }
    }

    /// The link that fails, counting from 1 at the exit, unless the fault is in no one link.
    pub fn link(&self) -> Option<usize> {
        self.link
    }

    pub(super) fn fault(&self) -> Option<&Fault> {
        self.fault.as_ref()
    }
}

impl From<ChainError> for Invalid {
    fn from(error: ChainError) -> Self {
        Self {
            link: Some(error.link),
            message: error.to_string(),
            fault: Some(error.fault),
        }
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Invalid {}

/// The listings that a bundle's documents give for each relay and time in its records.
#[derive(Default)]
struct Listings(HashMap<(RelayId, Timestamp), Vec<Listing>>);

impl Listings {
    fn at(&self, relay: RelayId, at: Timestamp) -> &[Listing] {
        self.0.get(&(relay, at)).map_or(&[], Vec::as_slice)
    }

    fn lines(&self, relay: RelayId, at: Timestamp) -> impl Iterator<Item = &DescriptorLines> {
        self.at(relay, at).iter().filter_map(Listing::lines)
    }
}

impl KeyDirectory for Listings {
    fn endorsement_keys(&self, relay: RelayId, at: Timestamp) -> Vec<EndorsementKey> {
        let mut keys = Vec::new();
        for key in self.lines(relay, at).flat_map(|l| l.endorsement_keys()) {
            if !keys.contains(key) {
                keys.push(key.clone());
            }
        }
        keys
    }

    fn claim_keys(&self, relay: RelayId, at: Timestamp) -> Vec<ClaimKey> {
        let mut keys: Vec<_> = (self.lines(relay, at).map(|l| l.claim_key().clone())).collect();
        keys.dedup();
        keys
    }
}

/// The relays that a record names, each with the time at which its keys count.
fn named_by(hop: &HopRecord, time: Timestamp) -> Vec<(RelayId, Timestamp)> {
    let mut named = vec![(hop.relay(), time)];
    if let Predecessor::Relay(relay) = hop.predecessor() {
        named.push((relay, hop.endorsed_at()));
    }
    named
}

impl Bundle {
    /// Checks every document, signature and time, as they stood when each record was made.
    pub fn verify(self, network: &Network) -> Result<VerifiedBundle, Invalid> {
        if self.network != network.id() {
            return Err(Invalid::whole(format_args!(
                "it is from network {}, and the network file is for {}; check that the network \
                 file is the right one",
                self.network,
                network.id()
            )));
        }
        let stream = self.stream.disclosure.record();
        let mut chain = UncheckedChain::new(self.stream.disclosure.clone());
        let mut entries = vec![(
            named_by(stream.hop(), stream.time()),
            &self.stream.documents,
        )];
        for entry in &self.links {
            let link = entry.disclosure.record();
            chain.push(entry.disclosure.clone());
            entries.push((named_by(link.hop(), link.time()), &entry.documents));
        }

        let mut directory = Directory::default();
        let mut listings = Listings::default();
        let mut unneeded = None;
        for (link, (named, documents)) in (1..).zip(&entries) {
            let added = (add_documents(&mut directory, documents, network))
                .map_err(|why| Invalid::at(link, why))?;
            let mut used = Vec::new();
            for &(relay, at) in named {
                let found = directory.listings(network, relay, at);
                used.extend(found.iter().cloned());
                listings.0.insert((relay, at), found);
            }
            if let Some(kind) = unused(&added, &used) {
                let why = format_args!("it holds {kind} that its record does not need");
                unneeded.get_or_insert(Invalid::at(link, why));
            }
        }
        // A fault in the chain comes first: it is also why a document would seem to be spare.
        let chain = chain.verify(network, &listings)?;
        if let Some(invalid) = unneeded {
            return Err(invalid);
        }

        let own = entries.iter().filter_map(|(named, _)| named.first());
        let last_predecessor = entries.last().and_then(|(named, _)| named.get(1));
        let relays = (own.chain(last_predecessor))
            // The chain verified, so each of these has a listing.
            .filter_map(|&(relay, at)| listings.at(relay, at).first())
            .map(|listing| listing.relay.clone())
            .collect();
        let verified = VerifiedBundle {
            bundle: self,
            network: network.clone(),
            chain,
            directory,
            relays,
        };
        if let Some(attestation) = &verified.bundle.attestation {
            (attestation.check(&verified)).map_err(Invalid::in_attestation)?;
        }
        Ok(verified)
    }
}

/// Checks one entry's documents, adds them to `directory`, and returns them.
fn add_documents(
    directory: &mut Directory,
    documents: &Documents,
    network: &Network,
) -> Result<Directory, String> {
    let as_written = |kind: &str, given: &str, fixed: &str, repeated: bool| {
        if repeated {
            return Err(format!("{kind} is in the bundle twice"));
        }
        if given != fixed {
            return Err(format!(
                "{kind} has a signature that was changed, or whose certificate is missing"
            ));
        }
        Ok(())
    };
    let mut added = Directory::default();
    for text in &documents.certificates {
        let kind = "an authority certificate";
        let checked = Certificate::check(text).map_err(|e| format!("{kind} {e}"))?;
        let repeated = directory.certificates.iter().any(|c| c.text == *text);
        as_written(kind, text, &checked.text, repeated)?;
        let checked = Arc::new(checked);
        directory.certificates.push(Arc::clone(&checked));
        added.certificates.push(checked);
    }
    for text in &documents.consensuses {
        let kind = "a consensus";
        let checked = Consensus::check(text, network, &directory.certificates)
            .map_err(|e| format!("{kind} {e}"))?;
        let repeated = (directory.consensuses.iter()).any(|c| c.digest == checked.digest);
        as_written(kind, text, &checked.text, repeated)?;
        let checked = Arc::new(checked);
        directory.consensuses.push(Arc::clone(&checked));
        added.consensuses.push(checked);
    }
    for text in &documents.descriptors {
        let kind = "a descriptor";
        let checked = Descriptor::check(text, network).map_err(|e| format!("{kind} {e}"))?;
        let repeated = (directory.descriptors.iter()).any(|d| d.digest == checked.digest);
        as_written(kind, text, &checked.text, repeated)?;
        let checked = Arc::new(checked);
        directory.descriptors.push(Arc::clone(&checked));
        added.descriptors.push(checked);
    }
    Ok(added)
}

/// The kind of a document in `added` that none of the listings rests on.
fn unused(added: &Directory, used: &[Listing]) -> Option<&'static str> {
    let signers = || added.consensuses.iter().flat_map(|c| &c.signers);
    if !(added.consensuses.iter()).all(|c| used.iter().any(|l| Arc::ptr_eq(c, &l.consensus))) {
        Some("a consensus")
    } else if !(added.descriptors.iter())
        .all(|d| used.iter().any(|l| Arc::ptr_eq(d, &l.descriptor)))
    {
        Some("a descriptor")
    } else if !(added.certificates.iter()).all(|c| signers().any(|signer| Arc::ptr_eq(c, signer))) {
        Some("an authority certificate")
    } else {
        None
    }
}

/// A bundle in which every check held. Only [`Bundle::verify`] makes one.
#[derive(Clone, Debug)]
pub struct VerifiedBundle {
    bundle: Bundle,
    network: Network,
    chain: VerifiedChain,
    directory: Directory,
    relays: Vec<Relay>,
}

impl VerifiedBundle {
    /// The records, and where responsibility now rests.
    pub fn chain(&self) -> &VerifiedChain {
        &self.chain
    }

    /// The relays of [`VerifiedChain::path`], followed by the relay with which responsibility
    /// rests, if it rests with one. Each is as it was listed at the time.
    pub fn relays(&self) -> &[Relay] {
        &self.relays
    }

    /// Whether a consensus in the bundle lists a relay at `address`.
    pub(crate) fn is_relay_address(&self, address: IpAddr) -> bool {
        self.directory.has_relay_at(address)
    }

    /// The network against which the bundle was verified.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The bundle, to be written out.
    pub fn bundle(&self) -> &Bundle {
        &self.bundle
    }

    pub(super) fn directory(&self) -> &Directory {
        &self.directory
    }
}
