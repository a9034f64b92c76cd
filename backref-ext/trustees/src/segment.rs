//! One slot of a relay's log, as it is published: a line of JSON, and then an encrypted body.

pub(crate) mod body;

use std::io::{BufRead as _, BufReader, Read as _};
use std::path::{Path, PathBuf};

use backref_proto::{ClaimKey, ClaimSecret, ClaimSignature, Network, RelayId, Timestamp};
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

use crate::files::{self, Stored};
use crate::labels::Label;
use crate::{Error, Fingerprint, Span};

const LONGEST_HEADER: u64 = 4096;
const LIMIT_MIB: u64 = 2048;

/// All that a segment shows the public.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Fields {
    pub(crate) relay: RelayId,
    pub(crate) claim_key: ClaimKey,
    /// Its place in the relay's chain, from 1.
    pub(crate) number: u32,
    /// The hash of the segment before it; zero in the first.
    pub(crate) previous: Fingerprint,
    /// The trustees' key file.
    pub(crate) keys: Fingerprint,
    pub(crate) slot: Span,
    /// The end of the slot, or an earlier time from which later segments will cover it again.
    pub(crate) complete_until: Timestamp,
    pub(crate) body_sha256: Fingerprint,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Header {
    pub(crate) signed: Fields,
    signature: ClaimSignature,
}

impl Stored for Header {
    const FORMAT: &str = "backref-segment";
    const WHAT: &str = "a segment";
}

pub(crate) fn sha256(body: &[u8]) -> Fingerprint {
    Fingerprint(Sha256::digest(body).into())
}

impl Fields {
    pub(crate) fn is_complete(&self) -> bool {
        self.slot.end <= self.complete_until
    }

    pub(crate) fn hash(&self) -> Fingerprint {
        Label::Segment.with_json(self).hash()
    }

    /// The bytes of the segment's file.
    pub(crate) fn sign(&self, network: &Network, key: &ClaimSecret, body: &[u8]) -> Vec<u8> {
        let statement = Label::Segment.with_json(self);
        let header = Header {
            signature: key.sign_statement(network, self.relay, statement.as_bytes()),
            signed: self.clone(),
        };
        [&files::to_line(&header), body].concat()
    }
}

impl Header {
    pub(crate) fn read(path: &Path) -> Result<Self, Error> {
        let mut line = Vec::new();
        let mut file = BufReader::new(files::open(path)?.take(LONGEST_HEADER));
        let read = file.read_until(b'\n', &mut line);
        read.map_err(Error::io("read", path))?;
        files::parse(path, &line)
    }

    /// Whether the key that it names signed it. Whose key that is, only the directory can say.
    pub(crate) fn is_signed(&self, network: &Network) -> bool {
        let Fields {
            claim_key, relay, ..
        } = &self.signed;
        let statement = Label::Segment.with_json(&self.signed);
        claim_key.verifies_statement(network, *relay, statement.as_bytes(), &self.signature)
    }
}

/// The file at `path` and where its body starts, if that body is the one that `fields` describes.
pub(crate) fn read(path: &Path, fields: &Fields) -> Result<Option<(Vec<u8>, usize)>, Error> {
    let bytes = files::read(path, Header::WHAT, LIMIT_MIB)?;
    let start = bytes
        .iter()
        .position(|&byte| byte == b'\n')
        .map(|end| end + 1);
    let start = start.filter(|&start| sha256(&bytes[start..]) == fields.body_sha256);
    Ok(start.map(|start| (bytes, start)))
}

pub(crate) fn path(folder: &Path, number: u32) -> PathBuf {
    folder.join(format!("segments/{number:08}.segment"))
}

/// The numbers of the segments in a published folder, in order.
pub(crate) fn numbers(folder: &Path) -> Result<Vec<u32>, Error> {
    let number = |file: &PathBuf| {
        let number = file.file_stem()?.to_str()?.parse().ok()?;
        (number > 0 && *file == path(folder, number)).then_some(number)
    };
    let files = files::list(&folder.join("segments"))?;
    let mut numbers: Vec<_> = files.iter().filter_map(number).collect();
    numbers.sort_unstable();
    Ok(numbers)
}
