//! Serves clients the documents that Arti's own mirror does not hold.

use std::collections::BTreeSet;

use backref_documents::Digest;
use hex::FromHex as _;

use crate::directory::Directory;

pub(super) fn document(directory: &Directory, path: &str) -> Option<String> {
    if path == "/tor/status-vote/current/consensus" {
        return Some(directory.consensus.text.clone());
    }
    let digests = path.strip_prefix("/tor/server/d/")?.split('+');
    let digests: BTreeSet<Digest> = digests.flat_map(Digest::from_hex).collect();
    let held = digests.iter().filter_map(|d| directory.by_digest(d));
    let text: String = held.map(|descriptor| descriptor.text.as_str()).collect();
    (!text.is_empty()).then_some(text)
}
