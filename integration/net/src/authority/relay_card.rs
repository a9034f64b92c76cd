//! What a relay's operator sends to the authorities, to be admitted.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;

use backref_proto::{Authority, RelayId, RsaId};
use serde::{Deserialize, Serialize};

use super::stored;
use crate::error::{Error, unusable};

/// A relay's identities, addresses and contact. It holds no secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RelayCard {
    pub(super) nickname: String,
    pub(super) identity: RelayId,
    pub(super) rsa_identity: RsaId,
    pub(super) addresses: Vec<SocketAddr>,
    #[serde(default)]
    contact: String,
}

#[derive(Serialize, Deserialize)]
struct File<R> {
    relay: R,
}

impl RelayCard {
    /// Describes a relay that others reach at `addresses`, of which one must be IPv4.
    pub fn new(
        nickname: &str,
        identity: RelayId,
        rsa_identity: RsaId,
        addresses: Vec<SocketAddr>,
        contact: &str,
    ) -> Result<Self, Error> {
        let card = Self {
            nickname: nickname.into(),
            identity,
            rsa_identity,
            addresses,
            contact: contact.into(),
        };
        card.check().map_err(|problem| Error::Card { problem })?;
        Ok(card)
    }

    /// The card of a C tor relay that has made its keys in `data_dir`.
    pub fn of_tor(
        data_dir: &Path,
        addresses: Vec<SocketAddr>,
        contact: &str,
    ) -> Result<Self, Error> {
        let read = || {
            let line = |name| fs::read_to_string(data_dir.join(name)).ok();
            let (rsa, ed25519) = (line("fingerprint")?, line("fingerprint-ed25519")?);
            let (nickname, rsa) = rsa.trim().split_once(' ')?;
            let identity = ed25519.trim().split_once(' ')?.1.parse().ok()?;
            Some((nickname.to_owned(), identity, rsa.parse().ok()?))
        };
        let problem = "its files fingerprint and fingerprint-ed25519 cannot be read; \
                       run `tor -f TORRC --list-fingerprint`, and then this as the same user";
        let (nickname, identity, rsa) = read().ok_or_else(|| unusable(data_dir, problem))?;
        Self::new(&nickname, identity, rsa, addresses, contact)
    }

    /// Reads what a relay's operator has sent.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let File::<Self> { relay } = stored::read(path, "a relay's card")?;
        relay.check().map_err(|problem| unusable(path, problem))?;
        Ok(relay)
    }

    /// Writes the card. It replaces an earlier card, and no other file.
    pub fn write(&self, path: &Path) -> Result<(), Error> {
        if path.exists() && Self::read(path).is_err() {
            let problem = "it exists, and is not a relay's card; choose another name";
            return Err(unusable(path, problem));
        }
        stored::write(path, &File { relay: self })
    }

    /// The name under which the relay is listed, and is expelled.
    pub fn nickname(&self) -> &str {
        &self.nickname
    }

    /// An authority is a relay too.
    pub(super) fn of_authority(authority: &Authority) -> Self {
        Self {
            nickname: authority.nickname.clone(),
            identity: authority.ed25519_identity,
            rsa_identity: authority.rsa_identity,
            addresses: [&*authority.or_addresses, &[authority.dir_address]].concat(),
            contact: String::new(),
        }
    }

    fn check(&self) -> Result<(), &'static str> {
        let name = &self.nickname;
        let is_reachable = |it: &SocketAddr| !it.ip().is_unspecified() && it.port() != 0;
        if !(1..=19).contains(&name.len()) || !name.bytes().all(|it| it.is_ascii_alphanumeric()) {
            Err("a relay needs a nickname of 1 to 19 letters and digits")
        } else if !self.addresses.iter().any(SocketAddr::is_ipv4) {
            Err("a relay needs an IPv4 address, with its port")
        } else if !self.addresses.iter().all(is_reachable) {
            Err("a relay needs the addresses and ports at which others reach it")
        } else {
            Ok(())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CARD: &str = include_str!("../../fixtures/v1/relay.toml");

    #[test]
    fn a_card_reads_as_people_save_it_and_replaces_only_a_card() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("card");
        let read = |text: &str| {
            fs::write(&path, text).unwrap();
            RelayCard::read(&path).map_err(|error| error.to_string())
        };
        let card = read(CARD).unwrap();
        assert_eq!(
            (card.nickname(), card.identity),
            ("example", [4; 32].into())
        );
        let from_windows = format!("\u{feff}{}", CARD.replace('\n', "\r\n"));
        assert_eq!(read(&from_windows).unwrap(), card);
        card.write(&path).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), CARD);

        let authority = include_str!("../../fixtures/v1/authority.toml");
        for (text, words) in [
            ("version = 2\nrelay = 1", "version 2"),
            (&CARD.replace("\"example", "\"a\\nLog x"), "nickname"),
            (&CARD.replace("10.4.0.2", "0.0.0.0"), "others reach it"),
            (&CARD.replace("10.4.0.2", "[::1]"), "IPv4"),
            (authority, "not a relay's card"),
        ] {
            let error = read(text).unwrap_err();
            assert!(error.contains(words), "{error}");
        }
        assert!(card.write(&path).is_err());
        assert_eq!(fs::read_to_string(&path).unwrap(), authority);
    }
}
