//! A destination as an operator types it.

use std::net::IpAddr;
use std::str::FromStr;

use backref_proto::fold_host;

/// A host, a port or both, written `HOST:PORT`, `HOST` or `:PORT`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Destination {
    /// A name or an address, as [`fold_host`] spells it.
    pub host: Option<String>,
    /// Port 0 stands for DNS lookups.
    pub port: Option<u16>,
}

/// Text that is not a [`Destination`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected HOST:PORT, HOST or :PORT, such as example.com:443 or [2001:db8::1]:22")]
#[non_exhaustive]
pub struct BadDestination;

impl FromStr for Destination {
    type Err = BadDestination;

    fn from_str(text: &str) -> Result<Self, BadDestination> {
        let text = text.trim();
        let is_address = |host: &str| fold_host(host).parse::<IpAddr>().is_ok();
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if !is_address(text) => {
                (host, Some(port.parse().map_err(|_| BadDestination)?))
            }
            _ => (text, None),
        };
        let host = Some(fold_host(host)).filter(|host| !host.is_empty());
        let readable = |host: &String| host.bytes().all(|byte| byte.is_ascii_graphic());
        // A pasted URL would otherwise be searched for as a name, and silently match nothing.
        if text.is_empty() || text.contains("://") || !host.iter().all(readable) {
            return Err(BadDestination);
        }
        Ok(Self { host, port })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_each_form() {
        for (text, host, port) in [
            ("Example.COM.:443", Some("example.com"), Some(443)),
            (" bücher.example ", Some("xn--bcher-kva.example"), None),
            (":22", None, Some(22)),
            ("192.0.2.1", Some("192.0.2.1"), None),
            ("2001:DB8::1:22", Some("2001:db8::1:22"), None),
            ("[2001:db8::1]", Some("2001:db8::1"), None),
            ("[2001:db8::1]:22", Some("2001:db8::1"), Some(22)),
            ("[::ffff:192.0.2.1]:22", Some("192.0.2.1"), Some(22)),
        ] {
            let read: Destination = text.parse().expect(text);
            assert_eq!((read.host.as_deref(), read.port), (host, port), "{text}");
        }
    }

    #[test]
    fn refuses_what_no_stream_could_have() {
        for text in ["", ":", "a:", "a:65536", "a:http", "a b:1", "https://a:1"] {
            assert_eq!(text.parse::<Destination>(), Err(BadDestination), "{text}");
        }
    }
}
