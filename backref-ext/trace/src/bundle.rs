//! The file that is handed from relay to relay. `docs/verifying.md` describes its format.

mod assemble;
mod read;
mod verify;

use backref_proto::{DisclosedLink, DisclosedStream, NetworkId};
use serde::Serialize;

pub use self::read::BundleError;
pub use self::verify::{Invalid, VerifiedBundle};
use crate::isp::Attestation;

const FORMAT: &str = "backref-bundle";
const VERSION: u64 = 1;

/// A bundle as it was read. It shows nothing of its contents until [`Bundle::verify`] accepts it.
#[derive(Clone, Debug, Serialize)]
pub struct Bundle {
    format: &'static str,
    version: u64,
    network: NetworkId,
    stream: Entry<DisclosedStream>,
    links: Vec<Entry<DisclosedLink>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    attestation: Option<Attestation>,
}

/// What one relay added.
#[derive(Clone, Debug, Serialize)]
struct Entry<T> {
    disclosure: T,
    documents: Documents,
}

/// The directory documents that a record needs and no earlier entry holds.
#[derive(Clone, Debug, Default, Serialize)]
struct Documents {
    certificates: Vec<String>,
    consensuses: Vec<String>,
    descriptors: Vec<String>,
}

impl Bundle {
    fn new(network: NetworkId, disclosure: DisclosedStream, documents: Documents) -> Self {
        Self {
            format: FORMAT,
            version: VERSION,
            network,
            stream: Entry {
                disclosure,
                documents,
            },
            links: Vec::new(),
            attestation: None,
        }
    }

    fn with_link(mut self, disclosure: DisclosedLink, documents: Documents) -> Self {
        self.links.push(Entry {
            disclosure,
            documents,
        });
        self
    }

    pub(crate) fn with_attestation(mut self, attestation: Attestation) -> Self {
        self.attestation = Some(attestation);
        self
    }

    pub(crate) fn attestation(&self) -> Option<&Attestation> {
        self.attestation.as_ref()
    }

    /// The text of the bundle's file.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a bundle has only string keys") + "\n"
    }
}
