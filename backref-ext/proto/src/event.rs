//! The event that an exit's judgement is about.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

use crate::codec::{Reader, read_ip, serde_as_text, write_ip, write_optional};
use crate::{DecodeError, Timestamp};

/// The facts by which an exit searched its log, which it signs with its [`Judgement`].
///
/// [`Judgement`]: crate::Judgement
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct JudgedEvent {
    /// When it happened, by the complainant's clock.
    pub time: Timestamp,
    /// Its end, if it is a period.
    pub until: Option<Timestamp>,
    /// The seconds that were allowed on either side.
    pub window: u32,
    /// The address that it came from.
    pub source_ip: Option<IpAddr>,
    /// The port that it came from.
    pub source_port: Option<u16>,
    /// The name that it went to.
    pub destination_host: Option<String>,
    /// The address that it went to.
    pub destination_ip: Option<IpAddr>,
    /// The port that it went to.
    pub destination_port: Option<u16>,
    /// How many events, this one among them, were taken as one visitor's.
    pub together: u32,
    /// Of the text that it was read from. There is none if the operator typed the facts.
    pub text_sha256: Option<TextHash>,
}

impl JudgedEvent {
    /// A moment of which nothing else is known. Set the other fields where more is.
    pub fn new(time: Timestamp, window: u32) -> Self {
        Self {
            time,
            until: None,
            window,
            source_ip: None,
            source_port: None,
            destination_host: None,
            destination_ip: None,
            destination_port: None,
            together: 1,
            text_sha256: None,
        }
    }

    pub(crate) fn write(&self, bytes: &mut Vec<u8>) {
        bytes.extend(self.time.to_bytes());
        write_optional(bytes, self.until.map(Timestamp::to_bytes));
        bytes.extend(self.window.to_be_bytes());
        write_ip(bytes, self.source_ip);
        write_optional(bytes, self.source_port.map(u16::to_be_bytes));
        let sized = |host: &String| [&(host.len() as u32).to_be_bytes(), host.as_bytes()].concat();
        write_optional(bytes, self.destination_host.as_ref().map(sized));
        write_ip(bytes, self.destination_ip);
        write_optional(bytes, self.destination_port.map(u16::to_be_bytes));
        bytes.extend(self.together.to_be_bytes());
        write_optional(bytes, self.text_sha256.map(|hash| hash.0));
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        const WHAT: &str = "event";
        let host = |reader: &mut Reader<'_>| {
            let length = reader.u32()? as usize;
            String::from_utf8(reader.take(length)?.into()).map_err(|_| DecodeError::Invalid(WHAT))
        };
        Ok(Self {
            time: Timestamp::from_unix(reader.u32()?),
            until: (reader.optional(WHAT, Reader::u32)?).map(Timestamp::from_unix),
            window: reader.u32()?,
            source_ip: read_ip(reader)?,
            source_port: reader.optional(WHAT, Reader::u16)?,
            destination_host: reader.optional(WHAT, host)?,
            destination_ip: read_ip(reader)?,
            destination_port: reader.optional(WHAT, Reader::u16)?,
            together: reader.u32()?,
            text_sha256: reader.optional(WHAT, Reader::array)?.map(TextHash),
        })
    }
}

/// The SHA-256 of a text without its white space, which mail programs change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TextHash([u8; 32]);

impl TextHash {
    /// The hash of `text`.
    pub fn of(text: &str) -> Self {
        let words = text.split_whitespace();
        Self(
            words
                .fold(Sha256::new(), Sha256::chain_update)
                .finalize()
                .into(),
        )
    }
}

impl fmt::Display for TextHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

impl FromStr for TextHash {
    type Err = DecodeError;

    fn from_str(text: &str) -> Result<Self, DecodeError> {
        let hash = hex::FromHex::from_hex(text).map_err(|_| DecodeError::Invalid("hash"))?;
        Ok(Self(hash))
    }
}

serde_as_text!(TextHash);
