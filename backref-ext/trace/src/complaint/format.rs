//! The formats that events are read from, one to a file.
//!
//! Each reader takes an address only from a place that the logging program fills in. User names,
//! URLs and user agents are the attacker's, and may hold whole forged lines.

pub(super) mod access_log;
pub(super) mod acns;
pub(super) mod error_log;
pub(super) mod fail2ban;
mod firewall;
pub(super) mod labels;
pub(super) mod netscan;
mod sshd;
pub(super) mod syslog;
pub(super) mod table;
pub(super) mod xarf;
pub(super) mod xarf_legacy;

use std::fmt;
use std::net::IpAddr;

use super::findings::{Ends, Findings, Place, Sighting, Subject};
use super::stamp::Stamp;
use super::{Error, address};

/// A kind of log or report. `Display` gives its name, such as `access-log`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// An Apache or nginx access log.
    AccessLog,
    /// An Apache or nginx error log.
    ErrorLog,
    /// OpenSSH's lines in a system log.
    Sshd,
    /// Another service's lines in a system log.
    Syslog,
    /// fail2ban's own log.
    Fail2ban,
    /// Packets logged by iptables, nftables or UFW.
    Firewall,
    /// A hosting provider's list of scanned addresses.
    Netscan,
    /// X-ARF 0.1 or 0.2.
    XarfLegacy,
    /// XARF 3, and the two JSON versions before it.
    Xarf3,
    /// XARF 4.
    Xarf4,
    /// An ACNS copyright notice.
    Acns,
    /// A Shadowserver report.
    Shadowserver,
    /// Any other table whose columns are named.
    Table,
    /// A letter's own lines, such as `Source IP: 192.0.2.44`.
    Labels,
}

impl Format {
    /// Whether it is a report on one incident, which may come with a log as evidence.
    pub(super) fn is_report(self) -> bool {
        matches!(
            self,
            Self::XarfLegacy | Self::Xarf3 | Self::Xarf4 | Self::Acns
        )
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::AccessLog => "access-log",
            Self::ErrorLog => "error-log",
            Self::Sshd => "sshd",
            Self::Syslog => "syslog",
            Self::Fail2ban => "fail2ban",
            Self::Firewall => "firewall",
            Self::Netscan => "netscan",
            Self::XarfLegacy => "xarf-0.2",
            Self::Xarf3 => "xarf-3",
            Self::Xarf4 => "xarf-4",
            Self::Acns => "acns",
            Self::Shadowserver => "shadowserver",
            Self::Table => "table",
            Self::Labels => "labels",
        })
    }
}

/// How well a text fits a log's format, which tells how far a wrapped record goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fit {
    /// Every word is accounted for.
    Whole,
    /// The facts are in their places, and there is other text too.
    Partial,
    /// The facts could be anywhere, so the text must not be more than one line.
    Loose,
}

impl Fit {
    fn whole_if(whole: bool) -> Self {
        if whole { Self::Whole } else { Self::Partial }
    }
}

/// A log record that was understood.
pub(super) struct Reading {
    pub(super) fit: Fit,
    /// `None` for a record that has an address but is known not to be a connection.
    sighting: Option<Sighting>,
    /// A field that could not be read, such as a masked address, and its value.
    bad_value: Option<(&'static str, String)>,
}

impl Reading {
    const NO_EVENT: Self = Self {
        fit: Fit::Partial,
        sighting: None,
        bad_value: None,
    };

    fn new(fit: Fit, format: Format, stamp: Stamp, ends: Ends, subject: Subject) -> Self {
        Self {
            fit,
            sighting: Some(Sighting {
                format,
                stamp,
                ends,
                subject,
            }),
            bad_value: None,
        }
    }

    pub(super) fn source(&self) -> Option<IpAddr> {
        self.sighting.as_ref()?.ends.source_ip
    }

    pub(super) fn keep(self, place: Place, findings: &mut Findings) -> Result<(), Error> {
        if let Some((field, value)) = self.bad_value {
            findings.bad_value(place, field, &value);
        }
        self.sighting
            .map_or(Ok(()), |sighting| findings.add(place, sighting))
    }
}

/// The labelled values of a report or a table's row, as text. Empty where there is none.
#[derive(Clone, Copy, Default)]
struct Fields<'a> {
    time: &'a str,
    source_ip: &'a str,
    source_port: &'a str,
    destination_ip: &'a str,
    destination_port: &'a str,
}

impl Fields<'_> {
    /// Adds the event, and warns of each value that is there but cannot be read.
    fn keep(self, format: Format, place: Place, findings: &mut Findings) -> Result<(), Error> {
        let Some(mut stamp) = Stamp::whole(self.time) else {
            findings.bad_time(place, self.time);
            return Ok(());
        };
        if format == Format::Shadowserver {
            stamp.offset.get_or_insert(jiff::tz::Offset::UTC);
        }
        // Spreadsheets write 80 as 80.0.
        let port = |text: &str| address::port(text.strip_suffix(".0").unwrap_or(text));
        let mut field = Field { place, findings };
        let source = field.read("source address", self.source_ip, address::endpoint);
        let destination = field.read(
            "destination address",
            self.destination_ip,
            address::endpoint,
        );
        let ends = Ends {
            source_ip: source.map(|(ip, _)| ip),
            source_port: field
                .read("source port", self.source_port, port)
                .or(source.and_then(|s| s.1)),
            destination_ip: destination.map(|(ip, _)| ip),
            destination_port: field
                .read("destination port", self.destination_port, port)
                .or(destination.and_then(|d| d.1)),
            destination_host: None,
        };
        if self.source_ip.trim().is_empty() {
            findings.warn(place, || "has no source address".into());
        }
        findings.add(
            place,
            Sighting {
                format,
                stamp,
                ends,
                subject: Subject::Connection,
            },
        )
    }
}

struct Field<'a> {
    place: Place,
    findings: &'a mut Findings,
}

impl Field<'_> {
    fn read<T>(&mut self, name: &str, text: &str, parse: impl Fn(&str) -> Option<T>) -> Option<T> {
        let text = text.trim();
        if matches!(text, "" | "-") {
            return None;
        }
        let value = parse(text);
        if value.is_none() {
            self.findings.bad_value(self.place, name, text);
        }
        value
    }
}
