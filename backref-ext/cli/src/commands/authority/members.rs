//! `backref authority card`, `admit` and `expel`: whom an authority lists.

use std::net::SocketAddr;
use std::path::PathBuf;

use backref_net::{AuthorityDir, Effect, RelayCard};
use clap::Args;
use serde_json::json;

use crate::output::{Output, counted};

/// Make the card of a relay that runs C tor
///
/// Run it on the relay's host, after `tor -f TORRC --list-fingerprint` has made its keys. A
/// BackRef relay makes its own card, with `backref relay --init --card`.
#[derive(Args)]
#[command(
    after_help = "Example:\n  backref authority card --data-dir /var/lib/tor --address 10.5.0.2:9001 --out stock.toml"
)]
pub(super) struct Card {
    /// The relay's DataDirectory
    #[arg(long, value_name = "D")]
    data_dir: PathBuf,
    /// Its ORPort, as the other hosts reach it; repeat it for IPv6
    #[arg(long, value_name = "IP:PORT", required = true)]
    address: Vec<SocketAddr>,
    /// How to reach its operator
    #[arg(long, value_name = "TEXT")]
    contact: Option<String>,
    /// The card
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

impl Card {
    pub(super) fn run(self, output: &Output) -> anyhow::Result<()> {
        let contact = self.contact.unwrap_or_default();
        RelayCard::of_tor(&self.data_dir, self.address, &contact)?.write(&self.out)?;
        let card = self.out.to_string_lossy();
        output.result(&json!({ "card": card }), || {
            format!("Send {card} to the operator of each authority.")
        })
    }
}

/// Have this authority list relays, before it starts or while it runs
///
/// A relay is in the network once more than half of the authorities have admitted it. Admit a
/// relay's new card when its nickname or IPv4 address changes.
#[derive(Args)]
#[command(after_help = "Example:\n  backref authority admit --dir north example.toml stock.toml")]
pub(super) struct Admit {
    /// The authority's folder
    #[arg(long, value_name = "D")]
    dir: PathBuf,
    /// What `backref relay --init --card` or `backref authority card` made
    #[arg(value_name = "CARD", required = true)]
    cards: Vec<PathBuf>,
}

impl Admit {
    pub(super) fn run(self, output: &Output) -> anyhow::Result<()> {
        let authority = AuthorityDir::open(self.dir)?;
        report(output, &authority, authority.admit(&self.cards)?)
    }
}

/// Have this authority stop listing relays, before it starts or while it runs
///
/// A relay leaves the network once at least half of the authorities have expelled it.
#[derive(Args)]
#[command(after_help = "Example:\n  backref authority expel --dir north example")]
pub(super) struct Expel {
    /// The authority's folder
    #[arg(long, value_name = "D")]
    dir: PathBuf,
    /// A relay that it has admitted
    #[arg(value_name = "NICKNAME", required = true)]
    nicknames: Vec<String>,
}

impl Expel {
    pub(super) fn run(self, output: &Output) -> anyhow::Result<()> {
        let authority = AuthorityDir::open(self.dir)?;
        report(output, &authority, authority.expel(&self.nicknames)?)
    }
}

fn report(output: &Output, authority: &AuthorityDir, effect: Effect) -> anyhow::Result<()> {
    let admitted = authority.admitted()?;
    let value = json!({ "admitted": admitted, "takes_effect": effect });
    output.result(&value, || {
        let from = match effect {
            Effect::NextVote => "from its next vote",
            Effect::AtStart => "when it starts",
            Effect::AfterConfigure => "once you run `backref authority configure` and start it",
        };
        format!("{}\nThis holds {from}.", summary(&admitted))
    })
}

pub(super) fn summary(admitted: &[String]) -> String {
    if admitted.is_empty() {
        return "This authority admits no relay; add some with `backref authority admit`.".into();
    }
    let count = counted(admitted.len(), "relay");
    format!("This authority admits {count}: {}.", admitted.join(", "))
}
