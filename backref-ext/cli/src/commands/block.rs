//! `backref block`: the predecessors that a relay refuses.

use std::path::PathBuf;

use backref_evidence::RelayDir;
use backref_proto::RelayId;
use clap::{Args, Subcommand};
use serde_json::json;

use crate::output::{Outcome, Output};

/// Refuse signed circuits from a relay
#[derive(Args)]
#[command(after_help = "Example:\n  backref block list --relay /var/lib/backref")]
pub(crate) struct Block {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(Subcommand)]
enum Verb {
    /// Refuse signed requests that come through a relay, from now on
    #[command(after_help = "Example:\n  backref block add --relay /var/lib/backref \
                            0Vt3hIuVqSrcVXa+JnKpDh1CM7tY8kQw/2LxGfBzN9E")]
    Add(Change),

    /// Accept a relay again
    #[command(
        after_help = "Example:\n  backref block remove --relay /var/lib/backref \
                            0Vt3hIuVqSrcVXa+JnKpDh1CM7tY8kQw/2LxGfBzN9E"
    )]
    Remove(Change),

    /// List the relays that are refused
    #[command(after_help = "Example:\n  backref block list --relay /var/lib/backref")]
    List(Place),
}

#[derive(Args)]
struct Place {
    /// Your relay's folder: its storage.state_dir
    #[arg(long, value_name = "DIR")]
    relay: PathBuf,
}

#[derive(Args)]
struct Change {
    #[command(flatten)]
    place: Place,

    /// The other relay's Ed25519 identity in base64, as `backref verify` prints it
    #[arg(value_parser = |text: &str| text.trim().parse::<RelayId>())]
    id: RelayId,
}

impl Block {
    pub(crate) fn run(self, output: &Output) -> anyhow::Result<Outcome> {
        match self.verb {
            Verb::Add(Change { place, id }) => {
                let dir = RelayDir::open(place.relay)?;
                let changed = dir.block(id)?;
                let text = if changed { "now" } else { "already" };
                report(output, &dir, changed, format!("{id} is {text} blocked."))
            }
            Verb::Remove(Change { place, id }) => {
                let dir = RelayDir::open(place.relay)?;
                let changed = dir.unblock(id)?;
                let text = if changed { "is no longer" } else { "was not" };
                report(output, &dir, changed, format!("{id} {text} blocked."))
            }
            Verb::List(place) => {
                let blocked = RelayDir::open(place.relay)?.blocked()?;
                output.result(&json!({ "blocked": blocked }), || match &blocked[..] {
                    [] => "No relay is blocked.".to_owned(),
                    ids => ids.iter().map(|id| format!("{id}\n")).collect(),
                })?;
                Ok(Outcome::Done)
            }
        }
    }
}

fn report(output: &Output, dir: &RelayDir, changed: bool, text: String) -> anyhow::Result<Outcome> {
    let value = json!({ "changed": changed, "blocked": dir.blocked()? });
    output.result(&value, || text)?;
    Ok(Outcome::Done)
}
