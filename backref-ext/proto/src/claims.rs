//! What a relay observed for itself. Nobody else has signed it, so it is claimed and not proved.

use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

use crate::codec::{Reader, read_ip, redacted_debug, write_ip, write_optional};
use crate::{DecodeError, JudgedEvent, Judgement, Timestamp};

const VERSION: u8 = 1;
/// Stream claims of version 1, and then a judgement.
const JUDGED: u8 = 2;
/// Those of version 2, and then the event that was judged.
const WITH_EVENT: u8 = 3;

/// What a relay claims beside a link record.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LinkClaims {
    /// At the entry, the address and port that the client connected from.
    pub client: Option<SocketAddr>,
}

impl LinkClaims {
    /// The claims of an entry, with the client's address, or of a later hop, with none.
    pub fn new(client: Option<SocketAddr>) -> Self {
        Self { client }
    }

    /// The versioned form that is stored and signed: 8 bytes with an IPv4 address.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = vec![VERSION];
        write_socket(&mut bytes, self.client);
        bytes
    }

    /// Reads what [`Self::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, DecodeError> {
        Reader::whole(bytes, |reader| {
            reader.version(VERSION)?;
            read_socket(reader).map(Self::new)
        })
    }
}

/// What an exit claims beside a stream record.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct StreamClaims {
    /// The address that the exit connected to, or answered a lookup with.
    pub resolved: Option<IpAddr>,
    /// The address and port that the exit connected from, or tried to.
    pub source: Option<SocketAddr>,
    /// When the exit accepted the request.
    pub opened: Timestamp,
    /// When the stream ended, if that is known.
    pub closed: Option<Timestamp>,
    /// Whether this is the stream that a complaint means. The exit adds it when it discloses.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub judgement: Option<Judgement>,
    /// What the judgement is about. There is none without a judgement.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub event: Option<Box<JudgedEvent>>,
}

redacted_debug!(LinkClaims, StreamClaims);

impl StreamClaims {
    /// What is known before connecting. Set the other fields as they become known.
    pub fn new(opened: Timestamp, resolved: Option<IpAddr>) -> Self {
        Self {
            resolved,
            source: None,
            opened,
            closed: None,
            judgement: None,
            event: None,
        }
    }

    /// The versioned form that is stored and signed: at most 22 bytes with IPv4 addresses, until
    /// a judgement is added.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = vec![match (self.judgement, &self.event) {
            (None, None) => VERSION,
            (Some(_), None) => JUDGED,
            (Some(_), Some(_)) => WITH_EVENT,
            // No relay signs this, so an event that is added to a bundle with no word spoils it.
            (None, Some(_)) => 0,
        }];
        write_ip(&mut bytes, self.resolved);
        write_socket(&mut bytes, self.source);
        bytes.extend(self.opened.to_bytes());
        write_optional(&mut bytes, self.closed.map(Timestamp::to_bytes));
        self.judgement.inspect(|it| it.write(&mut bytes));
        self.event.as_ref().inspect(|it| it.write(&mut bytes));
        bytes
    }

    /// Reads what [`Self::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, DecodeError> {
        Reader::whole(bytes, |reader| {
            let version = reader.u8()?;
            if !(VERSION..=WITH_EVENT).contains(&version) {
                return Err(DecodeError::Version(version));
            }
            Ok(Self {
                resolved: read_ip(reader)?,
                source: read_socket(reader)?,
                opened: Timestamp::from_unix(reader.u32()?),
                closed: (reader.optional("close time", Reader::u32)?).map(Timestamp::from_unix),
                judgement: (version >= JUDGED)
                    .then(|| Judgement::read(reader))
                    .transpose()?,
                event: (version == WITH_EVENT)
                    .then(|| JudgedEvent::read(reader).map(Box::new))
                    .transpose()?,
            })
        })
    }
}

fn write_socket(bytes: &mut Vec<u8>, socket: Option<SocketAddr>) {
    write_ip(bytes, socket.map(|socket| socket.ip()));
    bytes.extend(socket.iter().flat_map(|socket| socket.port().to_be_bytes()));
    // The scope shows in an address's text, so a signature has to cover it.
    if let Some(SocketAddr::V6(socket)) = socket {
        bytes.extend(socket.scope_id().to_be_bytes());
    }
}

fn read_socket(reader: &mut Reader<'_>) -> Result<Option<SocketAddr>, DecodeError> {
    let Some(ip) = read_ip(reader)? else {
        return Ok(None);
    };
    let mut socket = SocketAddr::new(ip, reader.u16()?);
    if let SocketAddr::V6(socket) = &mut socket {
        socket.set_scope_id(reader.u32()?);
    }
    Ok(Some(socket))
}
