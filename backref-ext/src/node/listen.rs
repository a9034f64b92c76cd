//! A setting that says where to listen, in every form that Arti takes and a few more.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use arti_client::config::CfgPath;
use serde::Deserialize;
use toml::Value;

use super::config::expand;

const EXPECTED: &str = "expected a port, \"auto\", an address such as \"127.0.0.1:9150\" or \
     \"localhost:auto\", \"unix:PATH\", a list of those, or 0 for none";

/// Any number of places. Arti's `Listen` has neither `localhost` nor Unix sockets.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "Value")]
pub(super) struct Listen(pub(super) Vec<Place>);

/// One place to listen at. Port 0 leaves the choice to the system.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Place {
    Inet(SocketAddr),
    /// IPv6's half of `localhost`, which a machine may lack.
    InetIfPresent(SocketAddr),
    Unix(PathBuf),
}

impl Listen {
    pub(super) fn localhost(port: u16) -> Self {
        Self(vec![
            Place::Inet((Ipv4Addr::LOCALHOST, port).into()),
            Place::InetIfPresent((Ipv6Addr::LOCALHOST, port).into()),
        ])
    }

    fn item(item: &Value) -> Result<Self, String> {
        if let Some(path) = item.as_str().and_then(|text| text.strip_prefix("unix:")) {
            let path = expand(&CfgPath::new(path.into()))?;
            let unfit = |error| format!("{} cannot be a socket: {error}", path.display());
            std::os::unix::net::SocketAddr::from_pathname(&path).map_err(unfit)?;
            return Ok(Self(vec![Place::Unix(path)]));
        }
        let port = |port: i64| u16::try_from(port).ok().filter(|&port| port != 0);
        let places = match item {
            Value::Integer(number) => port(*number).map(Self::localhost),
            Value::String(text) => Self::inet(text),
            _ => None,
        };
        places.ok_or_else(|| EXPECTED.into())
    }

    fn inet(text: &str) -> Option<Self> {
        let one = |address| Self(vec![Place::Inet(address)]);
        let (host, port) = match text {
            "auto" => ("localhost", text),
            _ => text.rsplit_once(':')?,
        };
        let is_auto = port == "auto";
        if host.eq_ignore_ascii_case("localhost") {
            return Some(Self::localhost(if is_auto {
                0
            } else {
                port.parse().ok()?
            }));
        }
        if is_auto {
            let address: IpAddr = host.trim_matches(['[', ']']).parse().ok()?;
            return Some(one((address, 0).into()));
        }
        text.parse().ok().map(one)
    }
}

impl TryFrom<Value> for Listen {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        match value {
            Value::Boolean(false) | Value::Integer(0) => Ok(Self::default()),
            Value::String(text) if text.is_empty() => Ok(Self::default()),
            Value::Array(items) => items.iter().try_fold(Self::default(), |mut all, item| {
                all.0.extend(Self::item(item)?.0);
                Ok(all)
            }),
            item => Self::item(&item),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Inet(address) | Self::InetIfPresent(address) => address.fmt(f),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}

#[cfg(test)]
mod test {
    use super::*;

    fn places(text: &str) -> Result<String, String> {
        let Listen(places) = Listen::try_from(text.parse::<Value>().unwrap())?;
        Ok(Vec::from_iter(places.iter().map(Place::to_string)).join(" "))
    }

    #[test]
    fn every_form_means_what_it_does_in_arti() {
        for (text, meaning) in [
            ("9150", "127.0.0.1:9150 [::1]:9150"),
            ("'localhost:9150'", "127.0.0.1:9150 [::1]:9150"),
            ("'auto'", "127.0.0.1:0 [::1]:0"),
            ("'LocalHost:auto'", "127.0.0.1:0 [::1]:0"),
            ("'192.0.2.7:auto'", "192.0.2.7:0"),
            ("['::1:auto', '[::1]:auto']", "[::1]:0 [::1]:0"),
            ("'127.0.0.1:0'", "127.0.0.1:0"),
            ("['[::]:1', 'unix:/run/a:b']", "[::]:1 unix:/run/a:b"),
            ("0", ""),
            ("false", ""),
            ("''", ""),
            ("[]", ""),
        ] {
            assert_eq!(places(text).as_deref(), Ok(meaning), "{text}");
        }
    }

    #[test]
    fn anything_else_is_refused() {
        let long = format!("'unix:/{}'", "a".repeat(200));
        for text in "true -1 65536 [0] [[1]] '9150' 'example.com:1' 'localhost:' 'unix:'".split(' ')
        {
            assert!(places(text).is_err(), "{text}");
        }
        assert!(places(&long).unwrap_err().contains("cannot be a socket"));
    }
}
