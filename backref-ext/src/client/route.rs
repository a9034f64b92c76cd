//! Chooses between a plain circuit and a signed one.

use backref_proto::{RelayId, Timestamp, Whitelist};
use tor_circmgr::TargetPort;
use tor_linkspec::{CircTarget as _, RelayIdSet};
use tor_netdir::{NetDir, Relay};

use crate::directory::{Directory, PROTOCOL, has_backref};
use crate::{Error, Mode, relay_id};

/// The relays on a circuit.
const HOPS: usize = 3;

/// What is asked of an exit.
#[derive(Clone, Copy)]
pub(super) enum Target<'a> {
    Stream(&'a str, TargetPort),
    Lookup(&'a str),
}

impl Target<'_> {
    fn may_leave_from(self, relay: &Relay<'_>) -> bool {
        let details = relay.low_level_details();
        match self {
            Self::Stream(_, port) => port.is_supported_by(&details),
            Self::Lookup(_) => details.policies_allow_some_port(),
        }
    }

    fn is_on(self, whitelist: &Whitelist) -> bool {
        match self {
            Self::Stream(host, port) => whitelist.allows(host, port.port),
            Self::Lookup(query) => whitelist.allows_resolve(query),
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Route {
    /// Through one of these exits.
    Plain(RelayIdSet),
    Signed,
}

/// What the directory says of the exits for one target.
#[derive(Default)]
pub(super) struct Exits {
    /// Those that take it unsigned.
    listing: RelayIdSet,
    /// Those whose whitelist has not come.
    unknown: usize,
    /// Those that take it signed.
    signing: usize,
    all: usize,
    /// The relays, exits or not, that can be on a signed circuit.
    backref_relays: usize,
}

/// What a relay does with unsigned requests.
enum Listing<'a> {
    /// It has no BackRef, and serves them all.
    Stock,
    Whitelist(&'a Whitelist),
    Unknown,
    /// It has left the network, or its descriptor cannot be used.
    Unusable,
}

impl<'a> Listing<'a> {
    /// Arti's consensus and ours are fetched apart, so either may be the newer.
    fn of(relay: &Relay<'_>, netdir: &NetDir, directory: &'a Directory) -> Self {
        if let Some(lines) = directory.lines(&relay_id(relay.id())) {
            return Self::Whitelist(lines.whitelist());
        }
        let consensus = &directory.consensus;
        let entries = &consensus.relays;
        let found = entries.binary_search_by_key(relay.rsa_id(), |entry| *entry.rsa_identity());
        match found.ok().and_then(|index| entries.get(index)) {
            Some(entry) if directory.lacks(entry) => Self::Unknown,
            Some(entry) if has_backref(entry) => Self::Unusable,
            _ if !relay.protovers().supports_subver(PROTOCOL.0, PROTOCOL.1) => Self::Stock,
            _ if consensus.validity.from < Timestamp::from(netdir.lifetime().valid_after()) => {
                Self::Unknown
            }
            _ => Self::Unusable,
        }
    }
}

impl Exits {
    pub(super) fn survey(
        netdir: &NetDir,
        directory: &Directory,
        own_relay: Option<RelayId>,
        target: Target<'_>,
    ) -> Self {
        let mut exits = Self::default();
        let others = (netdir.relays()).filter(|relay| Some(relay_id(relay.id())) != own_relay);
        for relay in others {
            let listing = Listing::of(&relay, netdir, directory);
            let signs = usize::from(matches!(listing, Listing::Whitelist(_)));
            exits.backref_relays += signs;
            if !target.may_leave_from(&relay) {
                continue;
            }
            match listing {
                Listing::Unusable => continue,
                Listing::Unknown => exits.unknown += 1,
                Listing::Whitelist(whitelist) if !target.is_on(whitelist) => {}
                Listing::Whitelist(_) | Listing::Stock => {
                    exits.listing.insert(*relay.id());
                }
            }
            exits.signing += signs;
            exits.all += 1;
        }
        exits
    }

    pub(super) fn route(self, mode: Mode, min_share: f64) -> Result<Route, Error> {
        if self.all == 0 {
            return Err(Error::NoExit);
        }
        let listing = self.listing.len();
        let enough = |listing: usize| listing > 0 && listing as f64 / self.all as f64 >= min_share;
        match mode {
            Mode::Never | Mode::AsNeeded if enough(listing) => Ok(Route::Plain(self.listing)),
            Mode::Never | Mode::AsNeeded if enough(listing + self.unknown) => {
                Err(Error::DirectoryIncomplete)
            }
            Mode::Never => Err(Error::ConsentNeeded {
                listing,
                exits: self.all,
            }),
            _ if self.backref_relays < HOPS || self.signing == 0 => Err(Error::TooFewRelays {
                relays: self.backref_relays,
                exits: self.signing,
            }),
            Mode::AsNeeded | Mode::Always => Ok(Route::Signed),
        }
    }
}

#[cfg(test)]
mod test {
    use tor_llcrypto::pk::ed25519::Ed25519Identity;

    use super::*;

    /// Four BackRef exits, of which some list the target and some are not known.
    fn exits(listing: u8, unknown: usize) -> Exits {
        let mut ids = RelayIdSet::new();
        ids.extend((0..listing).map(|n| Ed25519Identity::from([n; 32])));
        Exits {
            listing: ids,
            unknown,
            signing: 4 - unknown,
            all: 4,
            backref_relays: 6,
        }
    }

    #[test]
    fn only_consent_and_a_whole_directory_lead_to_signing() {
        for (listing, unknown) in [(0, 0), (0, 1), (1, 0), (1, 1), (2, 0), (4, 0)] {
            for share in [0.0, 0.5, 1.0] {
                let signs = |mode| {
                    let route = exits(listing, unknown).route(mode, share);
                    matches!(route, Ok(Route::Signed))
                };
                let could_list = f64::from(listing) + unknown as f64;
                let needed = could_list == 0.0 || could_list < share * 4.0;
                assert!(!signs(Mode::Never));
                assert_eq!(signs(Mode::AsNeeded), needed, "{listing} {unknown} {share}");
                assert!(signs(Mode::Always));
            }
        }
    }

    #[test]
    fn a_plain_route_uses_only_exits_that_list_the_target() {
        let route = exits(2, 1).route(Mode::Never, 0.5).unwrap();
        assert_eq!(route, Route::Plain(exits(2, 0).listing));
    }

    #[test]
    fn a_refusal_names_the_setting() {
        let refusal = |listing| exits(listing, 0).route(Mode::Never, 0.5).unwrap_err();
        assert!(refusal(0).to_string().contains("mode = \"as-needed\""));
        assert!(refusal(1).to_string().contains("min_whitelist_share"));
    }

    #[test]
    fn a_signed_route_needs_three_relays_and_an_exit() {
        for (backref_relays, signing) in [(2, 1), (6, 0)] {
            let few = Exits {
                backref_relays,
                signing,
                ..exits(0, 0)
            };
            let route = few.route(Mode::Always, 0.0);
            assert!(matches!(route, Err(Error::TooFewRelays { .. })));
        }
    }
}
