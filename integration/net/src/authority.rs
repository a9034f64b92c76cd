//! A directory authority on a host of its own, for a network that spans several.

mod certificate;
mod marks;
mod members;
mod relay_card;
mod stored;
mod torrc;
pub(crate) mod watch;

use std::fs::{self, File, TryLockError};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use backref_files::Access;
use backref_proto::{Authority, Network, NetworkId, Suite};
use backref_text::printable;
use serde::{Deserialize, Serialize};

pub(crate) use self::marks::is_marked_down;
use self::members::Members;
pub use self::relay_card::RelayCard;
pub use self::torrc::AuthoritySettings;
pub use self::watch::Watch;
use crate::configure::{keys, network_file};
use crate::description::NodeKind;
use crate::error::{Error, IoContext as _, unusable};
use crate::files::{create_private_dir, replace};
use crate::node::Node;
use crate::site::Site;

/// What an authority's operator sends to the others. It holds no secret.
#[derive(Serialize, Deserialize)]
struct Card {
    authority: Authority,
}

/// When a change of members takes effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Effect {
    /// The authority is running, and has it for its next vote.
    NextVote,
    /// The authority is stopped.
    AtStart,
    /// The authority has no torrc that reads the list of members.
    AfterConfigure,
}

/// The folder of one directory authority, which C tor runs. Its private keys never leave it.
#[derive(Clone, Debug)]
pub struct AuthorityDir {
    dir: PathBuf,
    authority: Authority,
}

impl AuthorityDir {
    /// Makes the keys and the card of an authority that others will reach at `address`.
    ///
    /// Keys that are there already are never replaced. This does not use the network.
    pub fn create(
        dir: impl AsRef<Path>,
        nickname: &str,
        address: Ipv4Addr,
        or_port: u16,
        dir_port: u16,
    ) -> Result<Self, Error> {
        Self::create_with_ipv6(dir, nickname, (address, None), or_port, dir_port)
    }

    /// The same for an authority that may take Tor connections at an IPv6 address too.
    pub fn create_with_ipv6(
        dir: impl AsRef<Path>,
        nickname: &str,
        (address, ipv6): (Ipv4Addr, Option<Ipv6Addr>),
        or_port: u16,
        dir_port: u16,
    ) -> Result<Self, Error> {
        let dir = dir.as_ref();
        let mut or_addresses = vec![SocketAddr::from((address, or_port))];
        or_addresses.extend(ipv6.map(|ip| SocketAddr::from((ip, or_port))));
        let dir_address = SocketAddr::from((address, dir_port));
        let (no_rsa, no_ed25519) = ([0; 20].into(), [0; 32].into());
        let keyless = Authority::new(
            nickname,
            no_rsa,
            no_rsa,
            no_ed25519,
            or_addresses,
            dir_address,
        );
        let checked = Network::new([0; 32].into(), Suite::default(), vec![keyless.clone()]);
        checked.map_err(|problem| unusable(dir, problem))?;
        if or_port == dir_port || (keyless.or_addresses.iter()).any(|it| it.ip().is_unspecified()) {
            let problem = "an authority needs the address that others reach, and two ports";
            return Err(unusable(dir, problem));
        }
        create_private_dir(dir)?;
        if dir.read_dir().doing("read", dir)?.next().is_some() {
            return Err(unusable(dir, "it is not empty; choose a new folder"));
        }

        let own = dir.canonicalize().doing("open", dir)?;
        let mut node = Node::new(nickname.to_owned(), own, NodeKind::default());
        (node.kind.authority, node.address, node.ports.dir) = (true, address, Some(dir_port));
        node.identities = Some(keys::tor(Site::Machine, &node)?);
        // Started with an empty one, tor would join the public network.
        fs::remove_file(node.config()).doing("remove", &node.config())?;
        let authority = network_file::authority(&node, keyless.or_addresses, dir_address)?;
        let this = Self {
            dir: node.dir,
            authority: authority.clone(),
        };
        stored::write(&this.card(), &Card { authority })?;
        Ok(this)
    }

    /// Opens a folder that [`create`](Self::create) made.
    pub fn open(dir: impl AsRef<Path>) -> Result<Self, Error> {
        let dir = dir.as_ref().canonicalize().doing("open", dir.as_ref())?;
        let authority = read_card(&dir.join("authority.toml"))?;
        Ok(Self { dir, authority })
    }

    /// The authority's public part, to send to whoever makes the network file.
    pub fn card(&self) -> PathBuf {
        self.dir.join("authority.toml")
    }

    /// Makes a new network file from the authorities' cards. It replaces no file.
    pub fn gather(cards: &[PathBuf], suite: Suite, file: &Path) -> Result<Network, Error> {
        Self::gather_with(cards, suite, file, Ok)
    }

    /// The same, with what `change` makes of the network, such as one with a ledger.
    #[doc(hidden)]
    pub fn gather_with<E: From<Error>>(
        cards: &[PathBuf],
        suite: Suite,
        file: &Path,
        change: impl FnOnce(Network) -> Result<Network, E>,
    ) -> Result<Network, E> {
        let (id, mut authorities) = (NetworkId::generate(&mut rand::rng()), Vec::new());
        for card in cards {
            authorities.push(read_card(card)?);
            // Checked as it grows, so that an error names the card at fault.
            Network::new(id, suite, authorities.clone()).map_err(|e| unusable(card, e))?;
        }
        let network = change(Network::new(id, suite, authorities).map_err(|e| unusable(file, e))?)?;
        let text = network.to_toml();
        backref_files::create(file, text.as_bytes(), Access::Public).doing("create", file)?;
        Ok(network)
    }

    /// Reads what the operator of an authority has sent.
    pub fn read_card(card: &Path) -> Result<Authority, Error> {
        read_card(card)
    }

    /// Writes the torrc for this authority's place in a network's last period, and gives its path.
    ///
    /// It has the defaults of [`AuthoritySettings`], so only admitted relays are listed.
    pub fn configure(
        &self,
        network_file: &Path,
        voting_interval: Duration,
    ) -> Result<PathBuf, Error> {
        self.configure_with(network_file, &AuthoritySettings::new(voting_interval))
    }

    /// The same with other settings.
    pub fn configure_with(
        &self,
        network_file: &Path,
        settings: &AuthoritySettings,
    ) -> Result<PathBuf, Error> {
        let network = network_file::read(network_file)?;
        if !network.authorities().contains(&self.authority) {
            let problem = "it does not list this authority as its card has it; gather them again";
            return Err(unusable(network_file, problem));
        }
        let _lock = marks::lock(&self.dir)?;
        let mut members = Members::read_or_begin(&self.dir)?;
        members.open = settings.open;
        let authorities = network.authorities().iter();
        members.authorities = authorities.map(RelayCard::of_authority).collect();
        let text = torrc::text(self, &network, settings, &members.contact)?;
        members.write(&self.dir)?;
        watch::require(&self.dir)?;
        let path = self.dir.join("torrc");
        replace(&path, &text)?;
        Ok(path)
    }

    /// How to reach this authority's operator. It is empty if that was never set.
    pub fn contact(&self) -> Result<String, Error> {
        Ok(Members::read_or_begin(&self.dir)?.contact)
    }

    /// Sets the contact that each later [`configure`](Self::configure) puts in the torrc.
    pub fn set_contact(&self, contact: &str) -> Result<(), Error> {
        let _lock = marks::lock(&self.dir)?;
        let mut members = Members::read_or_begin(&self.dir)?;
        members.contact = printable(contact.trim());
        members.write(&self.dir)
    }

    /// The nicknames of the relays that this authority has admitted.
    pub fn admitted(&self) -> Result<Vec<String>, Error> {
        Ok(Members::read_or_begin(&self.dir)?.nicknames())
    }

    /// Admits the relays of all these [cards](RelayCard), or of none.
    ///
    /// A relay is in the network once most of the authorities have admitted it.
    pub fn admit(&self, cards: &[PathBuf]) -> Result<Effect, Error> {
        self.change(|members| {
            cards.iter().try_for_each(|path| {
                (members.admit(RelayCard::read(path)?)).map_err(|problem| unusable(path, problem))
            })
        })
    }

    /// Expels all of these relays, or none. Their keys are refused until they are admitted again.
    pub fn expel(&self, nicknames: &[String]) -> Result<Effect, Error> {
        self.change(|members| members.expel(nicknames))
    }

    fn change(&self, how: impl FnOnce(&mut Members) -> Result<(), Error>) -> Result<Effect, Error> {
        let lock = marks::lock(&self.dir)?;
        let mut members = Members::read_or_begin(&self.dir)?;
        how(&mut members)?;
        members.write(&self.dir)?;
        if members.authorities.is_empty() {
            return Ok(Effect::AfterConfigure);
        }
        // C tor holds this lock while it runs.
        let tried = File::open(self.dir.join("lock")).map(|file| file.try_lock_shared());
        if !matches!(tried, Ok(Err(TryLockError::WouldBlock))) {
            return Ok(Effect::AtStart);
        }
        watch::ask_for_reload(&self.dir)?;
        drop(lock);
        watch::wait_for_reload(&self.dir).map(|()| Effect::NextVote)
    }
}

fn read_card(path: &Path) -> Result<Authority, Error> {
    stored::read(path, "an authority's card").map(|Card { authority }| authority)
}

#[cfg(test)]
mod tests {
    use super::*;

    const CARD: &str = include_str!("../fixtures/v1/authority.toml");

    #[test]
    fn cards_are_gathered_as_people_save_them_and_nothing_is_replaced() {
        let dir = tempfile::tempdir().unwrap();
        let gather = |card: &[u8], name: &str| {
            let path = dir.path().join("card");
            fs::write(&path, card).unwrap();
            let made = AuthorityDir::gather(&[path], Suite::Bls, &dir.path().join(name));
            made.map_err(|error| error.to_string())
        };
        let network = gather(CARD.as_bytes(), "first").unwrap();
        assert_eq!(network.authorities()[0].nickname, "north");
        assert!(!network.single_host());
        let from_windows = format!("\u{feff}{}", CARD.replace('\n', "\r\n"));
        let again = gather(from_windows.as_bytes(), "second").unwrap();
        assert_eq!(again.authorities(), network.authorities());

        assert!(gather(CARD.as_bytes(), "first").is_err());
        let kept = fs::read(dir.path().join("first")).unwrap();
        assert_eq!(Network::from_bytes(&kept).unwrap(), network);
        for (card, words) in [
            ("version = 2\nauthority = 1", "version 2"),
            (&CARD[..100], "not an authority's card"),
            (&CARD.replace("north", "no north"), "/card"),
        ] {
            let error = gather(card.as_bytes(), "third").unwrap_err();
            assert!(error.contains(words), "{error}");
        }
    }
}
