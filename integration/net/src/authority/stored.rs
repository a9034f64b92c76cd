//! The versioned TOML of cards and of the list of members.

use std::fs::File;
use std::io::Read as _;
use std::path::Path;

use backref_proto::decode_text;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::{Error, IoContext as _, unusable};
use crate::files::replace;

const VERSION: u32 = 1;
/// Room for tens of thousands of members.
const MAX_BYTES: u64 = 16 << 20;

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    body: T,
}

/// `what` names the kind of file in an error.
pub(super) fn read<T: DeserializeOwned>(path: &Path, what: &str) -> Result<T, Error> {
    let mut bytes = Vec::new();
    let file = File::open(path).doing("read", path)?;
    (file.take(MAX_BYTES + 1).read_to_end(&mut bytes)).doing("read", path)?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(unusable(path, format!("it is too large to be {what}")));
    }
    let text = decode_text(&bytes).map_err(|e| unusable(path, e))?;
    let is_another = |error: toml::de::Error| {
        let reason = error.message().replace(char::is_control, " ");
        unusable(path, format!("it is not {what} ({reason})"))
    };
    let Versioned::<toml::Table> { version, body } = toml::from_str(&text).map_err(is_another)?;
    if version != VERSION {
        let problem = format!("it has version {version}; upgrade backref");
        return Err(unusable(path, problem));
    }
    body.try_into().map_err(is_another)
}

pub(super) fn write(path: &Path, body: &impl Serialize) -> Result<(), Error> {
    let version = VERSION;
    let text = toml::to_string(&Versioned { version, body });
    replace(path, &text.map_err(|e| unusable(path, e))?)
}
