//! Whom an authority lists.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use backref_proto::RelayId;
use serde::{Deserialize, Serialize};

use super::marks::{Mark, Marks};
use super::{RelayCard, stored};
use crate::Error;
use crate::files::replace;

/// The part of the torrc that `admit` and `expel` change.
pub(super) const TORRC: &str = "members.torrc";

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Members {
    /// That of the authority's own operator.
    pub(super) contact: String,
    /// Whether any relay is listed that has not been expelled.
    pub(super) open: bool,
    expelled: BTreeSet<RelayId>,
    /// Those of the network file. There are none until the authority is configured.
    pub(super) authorities: Vec<RelayCard>,
    pub(super) relays: Vec<RelayCard>,
}

fn path(dir: &Path) -> PathBuf {
    dir.join("members.toml")
}

impl Members {
    pub(super) fn read(dir: &Path) -> Result<Self, Error> {
        stored::read(&path(dir), "an authority's list of members")
    }

    /// An authority that has no list yet has admitted nobody.
    pub(super) fn read_or_begin(dir: &Path) -> Result<Self, Error> {
        if path(dir).exists() {
            Self::read(dir)
        } else {
            Ok(Self::default())
        }
    }

    /// Writes the list, and the two files in which C tor reads it.
    pub(super) fn write(&self, dir: &Path) -> Result<(), Error> {
        stored::write(&path(dir), self)?;
        replace(&dir.join(TORRC), &self.torrc())?;
        let mut marks = Marks::read(dir)?;
        marks.ours.retain(|(key, mark)| match mark {
            Mark::Expelled => false,
            Mark::Stranger => !self.open && self.with_key(key).is_none(),
            Mark::Misnamed | Mark::Down => true,
        });
        let expelled = self.expelled.iter();
        (marks.ours).extend(expelled.map(|key| (key.to_string(), Mark::Expelled)));
        marks.write(dir)
    }

    /// A card with the keys of an earlier one takes its place.
    pub(super) fn admit(&mut self, card: RelayCard) -> Result<(), String> {
        let keys = |it: &RelayCard| (it.identity, it.rsa_identity);
        let clashes = |it: &&RelayCard| {
            it.nickname.eq_ignore_ascii_case(&card.nickname)
                || it.identity == card.identity
                || it.rsa_identity == card.rsa_identity
        };
        if let Some(RelayCard { nickname, .. }) = self.authorities.iter().find(clashes) {
            return Err(format!(
                "it has the nickname or a key of the authority {nickname}; a relay needs its own"
            ));
        }
        let mut others = self.relays.iter().filter(|it| keys(it) != keys(&card));
        if let Some(RelayCard { nickname, .. }) = others.find(clashes) {
            return Err(format!(
                "it has the nickname or one key of {nickname}, who is admitted with other keys; \
                 if it is to take that relay's place, expel {nickname} first"
            ));
        }
        self.relays.retain(|it| keys(it) != keys(&card));
        self.expelled.remove(&card.identity);
        self.relays.push(card);
        Ok(())
    }

    pub(super) fn expel(&mut self, nicknames: &[String]) -> Result<(), Error> {
        let is = |card: &RelayCard, name: &String| card.nickname.eq_ignore_ascii_case(name);
        let is_unknown = |name: &&String| !self.relays.iter().any(|card| is(card, name));
        if let Some(unknown) = nicknames.iter().find(is_unknown) {
            return Err(Error::NotAdmitted {
                nickname: unknown.clone(),
                admitted: self.nicknames(),
            });
        }
        let is_named = |card: &mut RelayCard| nicknames.iter().any(|name| is(card, name));
        let named = self.relays.extract_if(.., is_named);
        self.expelled.extend(named.map(|card| card.identity));
        Ok(())
    }

    pub(super) fn nicknames(&self) -> Vec<String> {
        self.relays.iter().map(|it| it.nickname.clone()).collect()
    }

    /// What stands against a relay whose descriptor has this Ed25519 key and nickname.
    pub(super) fn objection(&self, key: &str, nickname: &str) -> Option<Mark> {
        match self.with_key(key) {
            _ if self.open => None,
            None => Some(Mark::Stranger),
            Some(card) if !card.nickname.eq_ignore_ascii_case(nickname) => Some(Mark::Misnamed),
            Some(_) => None,
        }
    }

    fn all(&self) -> impl Iterator<Item = &RelayCard> {
        self.authorities.iter().chain(&self.relays)
    }

    fn with_key(&self, key: &str) -> Option<&RelayCard> {
        let key: RelayId = key.parse().ok()?;
        self.all().find(|card| card.identity == key)
    }

    /// C tor holds only a descriptor's IPv4 address to these lines, and ignores any port in them.
    fn torrc(&self) -> String {
        let mut text = String::from("# Written by `backref authority`, which replaces it.\n");
        if !self.open {
            let addresses = self.all().flat_map(|card| &card.addresses);
            let addresses = addresses.filter(|it| it.is_ipv4()).map(SocketAddr::ip);
            for address in BTreeSet::from_iter(addresses) {
                text += &format!("AuthDirReject accept {address}\n");
            }
            text += "AuthDirReject reject *4\n";
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn card(nickname: &str, key: u8) -> RelayCard {
        let address = vec![([10, key, 0, 2], 9001).into()];
        RelayCard::new(nickname, [key; 32].into(), [key; 20].into(), address, "").unwrap()
    }

    fn key(key: u8) -> String {
        RelayId::from([key; 32]).to_string()
    }

    #[test]
    fn the_list_of_version_1_says_who_is_in_and_keeps_the_operators_own_lines() {
        let dir = tempfile::tempdir().unwrap();
        let dir = dir.path();
        fs::write(path(dir), include_str!("../../fixtures/v1/members.toml")).unwrap();
        let marked = format!(
            "!badexit ABCD\n!reject {} # backref: not admitted\n",
            key(7)
        );
        fs::write(dir.join("approved-routers"), marked).unwrap();
        let mut members = Members::read(dir).unwrap();
        assert_eq!(members.objection(&key(3), "north"), None);
        assert_eq!(members.objection(&key(4), "EXAMPLE"), None);
        assert_eq!(members.objection(&key(4), "north"), Some(Mark::Misnamed));
        assert_eq!(members.objection(&key(7), "example"), Some(Mark::Stranger));

        for taken in [card("Example", 7), card("north", 7), card("other", 4)] {
            members.admit(taken).unwrap_err();
        }
        members.expel(&["north".into()]).unwrap_err();
        members.expel(&["example".into()]).unwrap();
        for card in [card("early", 7), card("example", 7), card("back", 6)] {
            members.admit(card).unwrap();
        }
        members.write(dir).unwrap();
        assert_eq!(Members::read(dir).unwrap().nicknames(), ["example", "back"]);
        let read = |name| fs::read_to_string(dir.join(name)).unwrap();
        let marked = format!("!badexit ABCD\n!reject {} # backref: expelled\n", key(4));
        assert_eq!(read("approved-routers"), marked);
        let rules = Vec::from_iter(read(TORRC).lines().skip(1).map(|it| it[14..].to_owned()));
        let accepted = ["accept 10.1.0.2", "accept 10.6.0.2", "accept 10.7.0.2"];
        assert_eq!(rules, [&accepted[..], &["reject *4"]].concat());

        members.open = true;
        members.write(dir).unwrap();
        assert!(!read(TORRC).contains("AuthDirReject"));
        assert_eq!(read("approved-routers"), marked);
    }
}
