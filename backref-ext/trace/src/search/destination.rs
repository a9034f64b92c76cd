//! A destination as an operator types it.

use std::net::IpAddr;
use std::str::FromStr;

use backref_complaint::read_address;
use backref_proto::fold_host;

/// The port that a URL means if it gives none.
const SCHEMES: [(&str, u16); 6] = [
    ("http", 80),
    ("https", 443),
    ("ws", 80),
    ("wss", 443),
    ("ftp", 21),
    ("ssh", 22),
];

/// A host, a port or both, written `HOST:PORT`, `HOST`, `PORT`, `:PORT` or as a URL.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Destination {
    /// A name or an address, as [`fold_host`] spells it.
    pub host: Option<String>,
    /// Port 0 stands for DNS lookups.
    pub port: Option<u16>,
}

impl Destination {
    pub(super) fn address(&self) -> Option<IpAddr> {
        self.host.as_ref()?.parse().ok()
    }

    pub(super) fn name(&self) -> Option<&str> {
        self.host.as_deref().filter(|_| self.address().is_none())
    }
}

/// Text that is not a [`Destination`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected HOST:PORT, HOST, :PORT or a URL, such as example.com:443 or [2001:db8::1]:22")]
#[non_exhaustive]
pub struct BadDestination;

impl FromStr for Destination {
    type Err = BadDestination;

    fn from_str(text: &str) -> Result<Self, BadDestination> {
        let text = text.trim().trim_matches(['<', '>', '"']);
        // Reports write `hxxps://example[.]com`, so that nobody follows the link.
        let text = &text.replace("[.]", ".").replace("[:]", ":");
        let (text, usual_port) = match text.split_once("://") {
            Some((scheme, rest)) => {
                let authority = rest.split(['/', '?', '#']).next().unwrap_or_default();
                let scheme = scheme.to_ascii_lowercase().replace("xx", "tt");
                let port = SCHEMES.iter().find(|(name, _)| *name == scheme);
                (
                    authority.rsplit('@').next().unwrap_or_default(),
                    port.map(|it| it.1),
                )
            }
            None => (&**text, None),
        };
        let is_number = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
        let (host, port) = match (read_address(text), text.rsplit_once(':')) {
            (Some((ip, port)), _) => {
                return Ok(Self {
                    host: Some(ip.to_string()),
                    port: port.or(usual_port),
                });
            }
            (None, Some((host, port))) => (host, Some(port)),
            (None, None) if is_number(text) => ("", Some(text)),
            (None, None) => (text, None),
        };
        let port = port
            .map(|port| port.parse().map_err(|_| BadDestination))
            .transpose()?;
        let host = Some(fold_host(host)).filter(|host| !matches!(&**host, "" | "*"));
        // Anything else would be searched for as a name, and silently match nothing.
        let is_name = |host: &String| {
            let is_masked = |label: &str| {
                label
                    .bytes()
                    .all(|byte| byte.is_ascii_digit() || byte == b'x')
            };
            host.bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
                && !host.split('.').all(is_masked)
        };
        if host.as_ref().map_or(port.is_none(), |host| !is_name(host)) {
            return Err(BadDestination);
        }
        Ok(Self {
            host,
            port: port.or(usual_port),
        })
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
            ("443", None, Some(443)),
            ("*:443", None, Some(443)),
            ("192.0.2[.]1", Some("192.0.2.1"), None),
            (
                "https://me@example.com/a?b=c:1",
                Some("example.com"),
                Some(443),
            ),
            ("hxxp://example[.]com:8080", Some("example.com"), Some(8080)),
            ("http://[2001:db8::1]/", Some("2001:db8::1"), Some(80)),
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
        for text in [
            "",
            ":",
            "a:",
            "a:65536",
            "a:http",
            "a b:1",
            "65536",
            "*",
            "*.example.com",
            "192.0.2.x",
            "192.0.2.0/24",
            "192.0.2",
            "a/b",
            "https://",
        ] {
            assert_eq!(text.parse::<Destination>(), Err(BadDestination), "{text}");
        }
    }
}
