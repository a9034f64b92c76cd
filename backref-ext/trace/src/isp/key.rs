//! The file that an ISP publishes: its name, its key, and the addresses that it speaks for.

use std::fmt;
use std::io::Write as _;
use std::net::IpAddr;
use std::os::unix::fs::PermissionsExt as _;
use std::path::Path;
use std::str::FromStr;

use backref_proto::ClaimKey;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::Error;
use super::error::read_text;
use crate::text::printable;

const FORMAT: &str = "backref-isp-key";
const VERSION: u64 = 1;
const MAX_NAME: usize = 80;

/// A range of addresses, written as `192.0.2.0/24`, `2001:db8::/32` or a single address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct AddressRange(IpNet);

impl FromStr for AddressRange {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.trim();
        let range = text
            .parse()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        match range {
            Ok(range) if range == range.trunc() => Ok(Self(range)),
            Ok(range) => Err(Error::BadSetting(format!(
                "{range} is not the start of its range; give {} or {}",
                range.trunc(),
                range.addr()
            ))),
            Err(_) => Err(Error::BadSetting(format!(
                "`{}` is not an address range; give one like 192.0.2.0/24 or 2001:db8::/32",
                printable(text)
            ))),
        }
    }
}

impl TryFrom<String> for AddressRange {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<AddressRange> for String {
    fn from(range: AddressRange) -> Self {
        range.to_string()
    }
}

impl fmt::Display for AddressRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// An ISP's public key. Whoever passes it to a verifier trusts that ISP for its own addresses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IspKey {
    name: String,
    pub(super) key: ClaimKey,
    subscribers: Vec<AddressRange>,
}

#[derive(Deserialize)]
struct Header {
    format: String,
    version: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct KeyFile {
    format: String,
    version: u64,
    name: String,
    key: ClaimKey,
    subscribers: Vec<AddressRange>,
}

/// The name goes into reports, so it may hold nothing that acts on a terminal or hides text.
pub(super) fn check_profile(name: &str, subscribers: &[AddressRange]) -> Result<(), String> {
    let plain = |c: char| c.is_alphanumeric() || c == ' ' || c.is_ascii_punctuation();
    if name.trim().is_empty() || name.chars().count() > MAX_NAME || !name.chars().all(plain) {
        return Err(format!(
            "an ISP's name must be 1 to {MAX_NAME} letters, digits, spaces or ASCII punctuation"
        ));
    }
    if subscribers.is_empty() {
        return Err("an ISP needs at least one range of subscribers' addresses".into());
    }
    Ok(())
}

impl IspKey {
    pub(super) fn new(name: &str, key: ClaimKey, subscribers: &[AddressRange]) -> Self {
        Self {
            name: name.to_owned(),
            key,
            subscribers: subscribers.to_vec(),
        }
    }

    /// Reads the file that `backref isp key` wrote.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let text = read_text(path, 1)?;
        let not_a_key = |why: &dyn fmt::Display| {
            let why = printable(why);
            Error::bad_file(
                path,
                format!("it is not an ISP's key ({why}); ask the ISP for its isp-key.json"),
            )
        };
        let header: Header = serde_json::from_str(&text).map_err(|e| not_a_key(&e))?;
        if header.format != FORMAT || header.version < VERSION {
            return Err(not_a_key(&"it has another format"));
        }
        if header.version > VERSION {
            return Err(Error::Newer {
                path: path.to_owned(),
                found: header.version,
            });
        }
        let file: KeyFile = serde_json::from_str(&text).map_err(|e| not_a_key(&e))?;
        check_profile(&file.name, &file.subscribers).map_err(|e| not_a_key(&e))?;
        Ok(Self::new(&file.name, file.key, &file.subscribers))
    }

    pub(super) fn write(&self, path: &Path) -> Result<(), Error> {
        let Self {
            name,
            key,
            subscribers,
        } = self.clone();
        let contents = KeyFile {
            format: FORMAT.into(),
            version: VERSION,
            name,
            key,
            subscribers,
        };
        let write = || {
            let mut file = tempfile::Builder::new()
                .permissions(std::fs::Permissions::from_mode(0o644))
                .tempfile_in(path.parent().unwrap_or(path))?;
            serde_json::to_writer_pretty(&mut file, &contents)?;
            file.write_all(b"\n")?;
            file.as_file().sync_all()?;
            file.persist(path).map(drop).map_err(|failed| failed.error)
        };
        write().map_err(Error::io("write", path))
    }

    /// What the ISP calls itself.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The Ed25519 key that signs its attestations.
    pub fn key(&self) -> &ClaimKey {
        &self.key
    }

    /// Its subscribers' addresses.
    pub fn subscribers(&self) -> &[AddressRange] {
        &self.subscribers
    }

    pub(super) fn serves(&self, address: IpAddr) -> bool {
        self.subscribers
            .iter()
            .any(|range| range.0.contains(&address))
    }
}
