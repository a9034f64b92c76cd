//! Folds the many spellings of a host into one.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// A destination, in the form in which it is matched.
pub(super) enum Host {
    Name(String),
    Address(IpAddr),
    /// Neither a name nor an address. Only `*` matches it.
    Other,
}

impl From<IpAddr> for Host {
    fn from(address: IpAddr) -> Self {
        Self::Address(address.to_canonical())
    }
}

impl Host {
    pub(super) fn new(text: &str) -> Self {
        let bare = text.strip_prefix('[').and_then(|t| t.strip_suffix(']'));
        match bare.unwrap_or(text).parse::<IpAddr>() {
            Ok(address) => address.into(),
            Err(_) => fold_name(text).map_or(Self::Other, Self::Name),
        }
    }

    /// The address that a reverse lookup asks about; any other host is unchanged.
    pub(super) fn reversed(self) -> Self {
        let Self::Name(name) = &self else {
            return self;
        };
        let address = if let Some(octets) = name.strip_suffix(".in-addr.arpa") {
            let backward = octets.parse::<Ipv4Addr>().ok();
            backward.map(|ip| Ipv4Addr::from_bits(ip.to_bits().swap_bytes()).into())
        } else if let Some(nibbles) = name.strip_suffix(".ip6.arpa") {
            let digits: Vec<_> = nibbles.rsplit('.').collect();
            let bits = u128::from_str_radix(&digits.concat(), 16).ok();
            bits.filter(|_| digits.len() == 32 && digits.iter().all(|digit| digit.len() == 1))
                .map(|bits| Ipv6Addr::from_bits(bits).into())
        } else {
            None
        };
        address.map_or(self, <Self as From<IpAddr>>::from)
    }
}

/// The one spelling of a host that all its others fold to, for comparing or indexing.
///
/// A name loses its case, trailing dot and Unicode form; an address its brackets and IPv4 mapping.
pub fn fold_host(host: &str) -> String {
    match Host::new(host) {
        Host::Name(name) => name,
        Host::Address(address) => address.to_string(),
        Host::Other => host.to_ascii_lowercase(),
    }
}

/// A domain name in lower-case ASCII with no trailing dot, or `None` if `text` is not one.
pub(super) fn fold_name(text: &str) -> Option<String> {
    let ascii = idna::domain_to_ascii_cow(text.as_bytes(), idna::AsciiDenyList::URL).ok()?;
    let name = ascii.strip_suffix('.').unwrap_or(&ascii);
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    let is_label = |label: &str| (1..=63).contains(&label.len()) && label.bytes().all(allowed);
    // Resolvers read `127.1` and `0x7f000001` as addresses, so they must not pass as names.
    let last = name.rsplit('.').next()?;
    let is_number = match last.strip_prefix("0x") {
        Some(digits) => digits.bytes().all(|byte| byte.is_ascii_hexdigit()),
        None => last.bytes().all(|byte| byte.is_ascii_digit()),
    };
    (name.len() <= 253 && name.split('.').all(is_label) && !is_number).then(|| name.to_owned())
}
