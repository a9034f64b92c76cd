//! One entry of a whitelist: its syntax, and what it matches.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::ops::RangeInclusive;

use ipnet::IpNet;

use super::host::{Host, fold_name};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Entry {
    pattern: Pattern,
    /// Empty for every port.
    ports: Vec<RangeInclusive<u16>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Pattern {
    Any,
    Name(String),
    Suffix(String),
    Range(IpNet),
}

/// What is wrong with an entry, and how to write it.
type Problem = &'static str;

impl Entry {
    pub(super) fn everything() -> Self {
        Self {
            pattern: Pattern::Any,
            ports: Vec::new(),
        }
    }

    pub(super) fn parse(text: &str) -> Result<Self, Problem> {
        if text.contains("://") {
            return Err("give the host and port, not a URL, as in example.com:443");
        }
        let (pattern, ports) = match text.rsplit_once(':') {
            // In an IPv6 address without brackets, the last colon is part of the address.
            Some((host, ports))
                if !host.contains(':') || (host.contains(']') && !ports.contains(']')) =>
            {
                (host, ports)
            }
            _ => (text, "*"),
        };
        Ok(Self {
            pattern: Pattern::parse(pattern)?,
            ports: match ports {
                "*" => Vec::new(),
                _ => ports
                    .split(',')
                    .map(parse_ports)
                    .collect::<Result<_, _>>()?,
            },
        })
    }

    /// Whether the entry holds `port`. Every entry holds `None`, which stands for any port.
    pub(super) fn covers(&self, port: Option<u16>) -> bool {
        self.ports.is_empty()
            || port.is_none_or(|port| self.ports.iter().any(|range| range.contains(&port)))
    }

    pub(super) fn names(&self, host: &Host) -> bool {
        match (&self.pattern, host) {
            (Pattern::Any, _) => true,
            (Pattern::Name(listed), Host::Name(name)) => name == listed,
            (Pattern::Suffix(suffix), Host::Name(name)) => name
                .strip_suffix(suffix)
                .is_some_and(|rest| rest.is_empty() || rest.ends_with('.')),
            (Pattern::Range(range), Host::Address(address)) => range.contains(address),
            _ => false,
        }
    }

    pub(super) fn is_range(&self) -> bool {
        matches!(self.pattern, Pattern::Range(_) | Pattern::Any)
    }
}

impl Pattern {
    fn parse(text: &str) -> Result<Self, Problem> {
        const EXPECTED: Problem = "expected a name (example.com), a suffix (.edu), an address or \
             range (192.0.2.0/24, [2001:db8::]/32) or *, with optional ports (:80,443)";
        if text == "*" {
            return Ok(Self::Any);
        }
        if text.contains('*') {
            return Err("write a suffix with a leading dot and no star, as in .example.com");
        }
        let (host, prefix) = match text.split_once('/') {
            Some((host, prefix)) => (host, Some(prefix)),
            None => (text, None),
        };
        let address = match host.strip_prefix('[').and_then(|h| h.strip_suffix(']')) {
            Some(inner) => inner.parse::<Ipv6Addr>().map(IpAddr::from),
            None => host.parse(),
        };
        match (address, text.strip_prefix('.')) {
            (Ok(address), _) => parse_range(address, prefix).map(Self::Range),
            (Err(_), Some(suffix)) => fold_name(suffix).map(Self::Suffix).ok_or(EXPECTED),
            (Err(_), None) => fold_name(text).map(Self::Name).ok_or(EXPECTED),
        }
    }
}

fn parse_range(address: IpAddr, prefix: Option<&str>) -> Result<IpNet, Problem> {
    const BAD_PREFIX: Problem = "a prefix length is at most 32 for IPv4 and 128 for IPv6";
    let range = match prefix {
        Some(prefix) => {
            IpNet::new(address, prefix.parse().map_err(|_| BAD_PREFIX)?).map_err(|_| BAD_PREFIX)?
        }
        None => address.into(),
    };
    if range.network() != address {
        return Err("the address has bits set beyond its prefix; give the range's first address");
    }
    // A mapped address has its 96th bit set, so the check above leaves no shorter prefix.
    match address.to_canonical() {
        canonical if canonical == address => Ok(range),
        mapped => IpNet::new(mapped, range.prefix_len() - 96).map_err(|_| BAD_PREFIX),
    }
}

fn parse_ports(text: &str) -> Result<RangeInclusive<u16>, Problem> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match (first.trim().parse(), last.trim().parse()) {
        (Ok(first @ 1..), Ok(last)) if first <= last => Ok(first..=last),
        _ => Err("ports run from 1 to 65535, and are written as in :80,443,8000-8999"),
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.pattern {
            Pattern::Any => f.write_str("*")?,
            Pattern::Name(name) => f.write_str(name)?,
            Pattern::Suffix(suffix) => write!(f, ".{suffix}")?,
            Pattern::Range(range) => {
                match range.addr() {
                    IpAddr::V4(address) => write!(f, "{address}")?,
                    IpAddr::V6(address) => write!(f, "[{address}]")?,
                }
                if range.prefix_len() < range.max_prefix_len() {
                    write!(f, "/{}", range.prefix_len())?;
                }
            }
        }
        for (index, range) in self.ports.iter().enumerate() {
            write!(f, "{}{}", if index == 0 { ':' } else { ',' }, range.start())?;
            if range.end() != range.start() {
                write!(f, "-{}", range.end())?;
            }
        }
        Ok(())
    }
}
