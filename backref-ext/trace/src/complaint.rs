//! Reads an abuse complaint, as it was saved, into the connections that it is about.
//!
//! Mail and archives are opened down to their texts (`container`), each text is cleaned (`text`)
//! and offered line by line to the formats (`scan`, `format`), and only then are the times fixed
//! (`clock`), since a zone may be stated after the log or in another part of the mail.
//!
//! Nothing is guessed. A time that cannot be fixed is an [`Error`], and whatever may hold an event
//! but was not read is a [`Warning`].

mod address;
mod clock;
mod container;
mod distinct;
mod error;
mod findings;
mod format;
mod html;
mod mail;
mod record;
mod scan;
mod stamp;
mod text;
mod zone;

use std::fs::File;
use std::io::Read;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;
use serde::Serialize;

pub use self::error::{Error, Warning};
pub use self::format::Format;
pub use self::zone::Zone;

/// The size of the largest complaint, and of all that its archives may unpack to.
const MAX_BYTES: u64 = 256 << 20;
/// How deep mail, archives, JSON and XML may be nested.
const MAX_DEPTH: usize = 32;
/// The most events that reports may list. With lists of ports, a small file can name millions.
const MAX_REPORTED: usize = 250_000;

/// What the operator knows that the complaint may leave out. What the complaint states comes first.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The year of the first log line that has none.
    pub year: Option<i16>,
    /// The zone of the times that have none.
    pub zone: Option<Zone>,
}

/// What was read from a complaint.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Complaint {
    /// The formats in which events were found, in the order of their first use.
    pub formats: Vec<Format>,
    /// One event for each distinct connection or request, in the file's order. Never empty.
    pub events: Vec<Event>,
    /// What the operator should know before relying on the events.
    pub warnings: Vec<Warning>,
}

/// A connection or request, as the complainant logged it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Event {
    /// When it was logged, by the complainant's clock.
    pub time: Timestamp,
    /// The address that it came from. An IPv4-mapped address is given as IPv4.
    pub source_ip: Option<IpAddr>,
    /// The port that it came from.
    pub source_port: Option<u16>,
    /// The address that it went to.
    pub destination_ip: Option<IpAddr>,
    /// The port that it went to.
    pub destination_port: Option<u16>,
    /// The web server's name for itself, in lower case. The client may have asked for an alias.
    #[serde(
        skip_serializing_if = "Option::is_none",
        serialize_with = "serialize_host"
    )]
    pub destination_host: Option<Arc<str>>,
}

fn serialize_host<S: serde::Serializer>(host: &Option<Arc<str>>, to: S) -> Result<S::Ok, S::Error> {
    host.as_deref().serialize(to)
}

impl Event {
    /// An event of which only the time is known.
    pub fn at(time: Timestamp) -> Self {
        Self {
            time,
            source_ip: None,
            source_port: None,
            destination_ip: None,
            destination_port: None,
            destination_host: None,
        }
    }
}

/// Reads the complaint in a file. One that is too large is refused unread.
pub fn read_file(path: &Path, options: &Options) -> Result<Complaint, Error> {
    let file = File::open(path).map_err(Error::Io)?;
    let size = file.metadata().map_err(Error::Io)?.len();
    if size > MAX_BYTES {
        return Err(Error::TooLarge);
    }
    read_sized(file, size, options)
}

/// Reads a complaint: a saved mail, an archive, or text in any usual encoding.
///
/// ```
/// use backref_trace::complaint::{Options, read};
///
/// let line = r#"192.0.2.44 - - [12/Oct/2026:23:58:01 -0700] "GET / HTTP/1.1" 200 312"#;
/// let complaint = read(line.as_bytes(), &Options::default())?;
/// assert_eq!(complaint.events[0].time.to_string(), "2026-10-13T06:58:01Z");
/// # Ok::<(), backref_trace::complaint::Error>(())
/// ```
pub fn read(input: impl Read, options: &Options) -> Result<Complaint, Error> {
    read_sized(input, 0, options)
}

fn read_sized(input: impl Read, expected: u64, options: &Options) -> Result<Complaint, Error> {
    let mut bytes = Vec::with_capacity(usize::try_from(expected).unwrap_or_default());
    let mut input = input.take(MAX_BYTES);
    input.read_to_end(&mut bytes).map_err(Error::Io)?;
    input.set_limit(1);
    if input.read_to_end(&mut Vec::new()).map_err(Error::Io)? > 0 {
        return Err(Error::TooLarge);
    }
    let findings = container::open(&bytes)?;
    drop(bytes);
    findings.conclude(options)
}
