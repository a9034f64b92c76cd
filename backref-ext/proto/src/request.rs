//! What a client asks of an exit.

use serde::{Deserialize, Serialize};

use crate::DecodeError;
use crate::codec::Reader;

/// The relay command that opens a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Command {
    /// A TCP connection.
    Begin,
    /// A DNS lookup.
    Resolve,
}

// Tor's own numbers for the two commands.
const BEGIN: u8 = 1;
const RESOLVE: u8 = 11;

/// The fields of a BEGIN or RESOLVE message that a stream signature covers.
///
/// The host is 1 to 255 characters of printable ASCII in lower case, with no brackets around an
/// IPv6 address.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "Fields", into = "Fields")]
pub struct StreamRequest(Fields);
crate::codec::redacted_debug!(StreamRequest);

#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Fields {
    command: Command,
    host: String,
    port: u16,
    flags: u32,
}

const BAD_HOST: DecodeError =
    DecodeError::Invalid("host: expected 1 to 255 characters of printable ASCII in lower case");

impl TryFrom<Fields> for StreamRequest {
    type Error = DecodeError;

    fn try_from(fields: Fields) -> Result<Self, DecodeError> {
        let allowed = |byte: u8| byte.is_ascii_graphic() && !byte.is_ascii_uppercase();
        if !(1..=255).contains(&fields.host.len()) || !fields.host.bytes().all(allowed) {
            return Err(BAD_HOST);
        }
        Ok(Self(fields))
    }
}

impl From<StreamRequest> for Fields {
    fn from(request: StreamRequest) -> Self {
        request.0
    }
}

impl StreamRequest {
    /// A BEGIN message, with its FLAGS field. The host is folded to lower case.
    pub fn begin(host: impl AsRef<[u8]>, port: u16, flags: u32) -> Result<Self, DecodeError> {
        Self::new(Command::Begin, host.as_ref(), port, flags)
    }

    /// A RESOLVE message. The name is folded to lower case.
    pub fn resolve(name: impl AsRef<[u8]>) -> Result<Self, DecodeError> {
        Self::new(Command::Resolve, name.as_ref(), 0, 0)
    }

    fn new(command: Command, host: &[u8], port: u16, flags: u32) -> Result<Self, DecodeError> {
        let host = String::from_utf8(host.to_ascii_lowercase()).map_err(|_| BAD_HOST)?;
        Self::try_from(Fields {
            command,
            host,
            port,
            flags,
        })
    }

    /// Whether this is a connection or a lookup.
    pub fn command(&self) -> Command {
        self.0.command
    }

    /// The name or address asked for.
    pub fn host(&self) -> &str {
        &self.0.host
    }

    /// The port asked for; 0 in a lookup.
    pub fn port(&self) -> u16 {
        self.0.port
    }

    /// BEGIN's flags; 0 in a lookup.
    pub fn flags(&self) -> u32 {
        self.0.flags
    }

    /// The form that is signed and stored.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let command = match self.command() {
            Command::Begin => BEGIN,
            Command::Resolve => RESOLVE,
        };
        let host = self.host().as_bytes();
        let (port, flags) = (self.port().to_be_bytes(), self.flags().to_be_bytes());
        [&[command, host.len() as u8], host, &port, &flags].concat()
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let command = match reader.u8()? {
            BEGIN => Command::Begin,
            RESOLVE => Command::Resolve,
            _ => return Err(DecodeError::Invalid("stream command")),
        };
        let len = reader.u8()?;
        let host = str::from_utf8(reader.take(len.into())?).map_err(|_| BAD_HOST)?;
        Self::try_from(Fields {
            command,
            host: host.to_owned(),
            port: reader.u16()?,
            flags: reader.u32()?,
        })
    }
}
