//! The relays whose descriptors an authority holds.

use std::net::{Ipv4Addr, SocketAddr};

use crate::node::loopback;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Held {
    /// Ed25519, as its descriptor spells it. The RSA fingerprint's line is optional.
    pub(super) key: String,
    pub(super) nickname: String,
    pub(super) address: SocketAddr,
}

/// Reads descriptors that tor has checked, as leniently as tor does: a relay that was missed
/// would stay listed. Each has one `router` line and then one `master-key-ed25519`.
pub(super) fn held(descriptors: &str) -> Vec<Held> {
    let (mut held, mut router) = (Vec::new(), None);
    for line in descriptors.lines() {
        let words = line.split([' ', '\t', '\r']).filter(|it| !it.is_empty());
        match Vec::from_iter(words.skip_while(|it| *it == "opt").take(4))[..] {
            ["router", nickname, ip, port] => {
                let ip = ip.parse().unwrap_or(Ipv4Addr::LOCALHOST);
                router = Some((nickname, SocketAddr::from((ip, port.parse().unwrap_or(0)))));
            }
            ["master-key-ed25519", key, ..] => {
                let (nickname, address) = router.take().unwrap_or(("", loopback(0)));
                let key = key.chars().take_while(|it| !"=#".contains(*it));
                held.push(Held {
                    key: key.filter(char::is_ascii_graphic).collect(),
                    nickname: nickname.into(),
                    address,
                });
            }
            _ => {}
        }
    }
    held
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_spelling_that_tor_takes_hides_a_key() {
        for line in [
            "master-key-ed25519 KEY",
            "opt  master-key-ed25519\tKEY= more",
            " \tmaster-key-ed25519 K\x0cEY#words\r",
        ] {
            let text = format!("router m 10.4.0.2 9001 0 0\n# master-key-ed25519 NO\n{line}\n");
            let expected = Held {
                key: "KEY".into(),
                nickname: "m".into(),
                address: ([10, 4, 0, 2], 9001).into(),
            };
            assert_eq!(held(&text), [expected], "{line}");
        }
    }
}
