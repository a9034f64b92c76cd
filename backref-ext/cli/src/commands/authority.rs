//! `backref authority`: the steps from nothing to a network on several hosts.

mod amend;
mod configure;
mod members;

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use backref_net::{AuthorityDir, Watch};
use backref_proto::{NetworkFingerprint, Suite};
use clap::{Args, Subcommand};
use serde_json::json;

use crate::commands::ledger::naming::{self, Naming};
use crate::output::{Outcome, Output};
use crate::time::when;

/// Set up the directory authorities of a network on several hosts
#[derive(Args)]
#[command(
    after_help = "Example:\n  backref authority init --dir north --nickname north --address 10.1.0.2"
)]
pub(crate) struct Authority {
    #[command(subcommand)]
    step: Step,
}

#[derive(Subcommand)]
enum Step {
    /// Make this host's keys, and a card to send to the other operators
    #[command(
        after_help = "Example:\n  backref authority init --dir north --nickname north --address 10.1.0.2"
    )]
    Init {
        /// A new folder, for the keys and for C tor's state
        #[arg(long, value_name = "D")]
        dir: PathBuf,
        /// Up to 19 letters and digits
        #[arg(long, value_name = "NAME")]
        nickname: String,
        /// This host's IPv4 address, as the other hosts reach it
        #[arg(long, value_name = "IP")]
        address: Ipv4Addr,
        /// This host's IPv6 address, if it is to take Tor connections there too
        #[arg(long, value_name = "IP")]
        ipv6: Option<Ipv6Addr>,
        /// How to reach you, such as a mail address; it is published
        #[arg(long, value_name = "TEXT")]
        contact: Option<String>,
        /// The port for Tor connections
        #[arg(long, value_name = "PORT", default_value_t = 9001)]
        or_port: u16,
        /// The port for the directory
        #[arg(long, value_name = "PORT", default_value_t = 9030)]
        dir_port: u16,
    },

    /// Make the network file from every authority's card
    #[command(
        after_help = "Example:\n  backref authority gather north.toml south.toml west.toml --out network.toml"
    )]
    Gather {
        /// The files that `init` made
        #[arg(value_name = "CARD", required = true)]
        cards: Vec<PathBuf>,
        /// The network file, which must not exist yet
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// The signature suite, which can never be changed: bls or ed25519
        ///
        /// Choose ed25519 unless you are studying the paper, whose scheme is bls. Both prove the
        /// same and take about as much disk, but with bls an exit needs three times the CPU for
        /// each stream.
        #[arg(long, value_name = "S", default_value_t)]
        suite: Suite,
        #[command(flatten)]
        ledger: Naming,
    },

    Amend(amend::Amend),

    Configure(configure::Configure),
    Card(members::Card),
    Admit(members::Admit),
    Expel(members::Expel),

    /// Give this authority a new signing key and certificate, for two years
    #[command(after_help = "Example:\n  backref authority renew --dir north")]
    Renew {
        /// The authority's folder
        #[arg(long, value_name = "D")]
        dir: PathBuf,
    },

    /// Leave out relays that are down or were not admitted; an authority's tor starts this
    #[command(hide = true)]
    Watch {
        #[arg(long)]
        directory: SocketAddr,
        #[arg(long, value_parser = humantime::parse_duration)]
        voting_interval: Duration,
    },
}

impl Authority {
    pub(crate) fn run(self, output: &Output) -> anyhow::Result<Outcome> {
        match self.step {
            Step::Init {
                dir,
                nickname,
                address,
                ipv6,
                contact,
                or_port,
                dir_port,
            } => {
                let made = AuthorityDir::create_with_ipv6(
                    dir,
                    &nickname,
                    (address, ipv6),
                    or_port,
                    dir_port,
                )?;
                made.set_contact(&contact.unwrap_or_default())?;
                let card = made.card();
                output.result(&json!({ "card": card.to_string_lossy() }), || {
                    let card = card.display();
                    format!("Send {card} to whoever makes the network file, and nothing else.")
                })?;
            }
            Step::Gather {
                cards,
                out,
                suite,
                ledger,
            } => {
                let network =
                    AuthorityDir::gather_with(&cards, suite, &out, |it| ledger.apply(it))?;
                let (ledger, line) = naming::describe(&network);
                let (file, fingerprint) = (out.to_string_lossy(), NetworkFingerprint::of(&network));
                let value = json!({
                    "network_file": file,
                    "id": network.id(),
                    "network_fingerprint": fingerprint,
                    "ledger": ledger,
                });
                output.result(&value, || {
                    format!(
                        "{line}Give {file} to every authority, relay, client and verifier.\n\
                         Fingerprint of the network file: {fingerprint}"
                    )
                })?;
            }
            Step::Amend(step) => step.run(output)?,
            Step::Configure(step) => step.run(output)?,
            Step::Card(step) => step.run(output)?,
            Step::Admit(step) => step.run(output)?,
            Step::Expel(step) => step.run(output)?,
            Step::Renew { dir } => {
                let authority = AuthorityDir::open(dir)?;
                authority.renew()?;
                let ends = authority.certificate_ends()?;
                output.result(&json!({ "certificate_ends": ends }), || {
                    let ends = when(ends);
                    format!("The new certificate ends at {ends}. Restart the authority to use it.")
                })?;
            }
            Step::Watch {
                directory,
                voting_interval,
            } => {
                let watch = Watch {
                    directory,
                    voting_interval,
                };
                watch.run(io::stdout())?;
            }
        }
        Ok(Outcome::Done)
    }
}
