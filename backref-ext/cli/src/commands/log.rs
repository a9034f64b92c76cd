//! `backref log`: looking after a relay's evidence log.

pub(super) mod audit;
mod report;

use std::path::PathBuf;

use backref_evidence::{Backup, BackupKeys, ClockTrust, Reader, RelayDir};
use clap::{ArgGroup, Args, Subcommand};
use indicatif::ProgressBar;
use serde::Serialize;
use serde_json::json;

pub(super) use self::report::doubt;
use crate::output::{Outcome, Output};

/// Look after a relay's evidence log, whether or not the relay runs
#[derive(Args)]
#[command(after_help = "Example:\n  backref log status --relay /var/lib/backref")]
pub(crate) struct Log {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(Subcommand)]
enum Verb {
    /// Show how many records the log holds, and its size
    #[command(after_help = "Example:\n  backref log status --relay /var/lib/backref")]
    Status(Place),

    /// Read everything, and say which records are damaged (exit status 1)
    #[command(after_help = "Example:\n  backref log check --relay /var/lib/backref")]
    Check(Place),

    /// Destroy the records that have expired, as a running relay does by itself
    #[command(after_help = "Example:\n  backref log prune --relay /var/lib/backref")]
    Prune {
        #[command(flatten)]
        place: Place,

        #[command(flatten)]
        trust: TrustArgs,
    },

    /// List past searches, disclosures, refusals and backups, and any edit to that list (exit status 1)
    #[command(after_help = "Example:\n  backref log audit --relay /var/lib/backref")]
    Audit {
        #[command(flatten)]
        place: Place,

        /// Also show the destination of each disclosed stream that has not expired
        #[arg(long)]
        destinations: bool,
    },

    /// Copy the log to a new folder, which every command accepts as --relay
    #[command(
        group = ArgGroup::new("which").required(true).args(["keys", "no_keys"]),
        after_help = "Example:\n  backref log backup --relay /var/lib/backref --no-keys --out /mnt/backup/monday"
    )]
    Backup {
        #[command(flatten)]
        place: Place,

        /// The folder to make the copy in
        #[arg(long, value_name = "DIR")]
        out: PathBuf,

        /// Put in the keys, so that the copy outlives the relay's disk. Whoever takes it can then
        /// read it, also after expiry, until you prune or delete it
        #[arg(long)]
        keys: bool,

        /// Leave out the keys, so that the copy opens only with the relay's and expires with them
        #[arg(long)]
        no_keys: bool,

        /// Your name for the case, which goes into the audit list
        #[arg(long, value_name = "TEXT")]
        case: Option<String>,
    },
}

#[derive(Args)]
pub(super) struct TrustArgs {
    /// Believe this machine's clock even if it is more than 26 hours past the last confirmed time
    #[arg(long)]
    trust_clock: bool,
}

impl TrustArgs {
    pub(super) fn trust(&self) -> ClockTrust {
        match self.trust_clock {
            true => ClockTrust::Trust,
            false => ClockTrust::Doubt,
        }
    }
}

#[derive(Args)]
struct Place {
    /// The relay's folder: its storage.state_dir
    #[arg(long, value_name = "DIR")]
    relay: PathBuf,
}

impl Place {
    fn open(&self) -> anyhow::Result<RelayDir> {
        Ok(RelayDir::open(&self.relay)?)
    }
}

impl Log {
    pub(crate) fn run(self, output: &Output) -> anyhow::Result<Outcome> {
        let sound = match self.verb {
            Verb::Status(place) => {
                let status = Reader::open(&place.open()?)?.status()?;
                output.result(&status, || report::status(&status))?;
                true
            }
            Verb::Check(place) => check(&place.open()?, output)?,
            Verb::Prune { place, trust } => prune(&place.open()?, trust.trust(), output)?,
            Verb::Audit {
                place,
                destinations,
            } => {
                let dir = place.open()?;
                let reader = destinations.then(|| Reader::open(&dir)).transpose()?;
                audit::show(&dir.audit()?, reader.as_ref(), output)?
            }
            Verb::Backup {
                place,
                out,
                keys,
                case,
                ..
            } => backup(&place.open()?, out, keys, case.as_deref(), output)?,
        };
        Ok(if sound { Outcome::Done } else { Outcome::No })
    }
}

/// A report, with its verdict beside its fields.
#[derive(Serialize)]
struct Verdict<T> {
    ok: bool,
    #[serde(flatten)]
    report: T,
}

fn check(dir: &RelayDir, output: &Output) -> anyhow::Result<bool> {
    let bar = ProgressBar::no_length();
    let check = dir.check(|done, total| {
        if done % 4096 == 0 {
            bar.set_length(total);
            bar.set_position(done);
        }
    });
    bar.finish_and_clear();
    let check = check?;
    let (ok, report) = (check.is_sound(), &check);
    output.result(&Verdict { ok, report }, || report::check(&check))?;
    Ok(ok)
}

fn prune(dir: &RelayDir, trust: ClockTrust, output: &Output) -> anyhow::Result<bool> {
    let pruned = dir.prune(trust)?;
    output.result(&pruned, || report::prune(&pruned, dir.now()))?;
    Ok(pruned.keys_held == 0)
}

fn backup(
    dir: &RelayDir,
    out: PathBuf,
    with_keys: bool,
    case: Option<&str>,
    output: &Output,
) -> anyhow::Result<bool> {
    let keys = if with_keys {
        BackupKeys::Include
    } else {
        BackupKeys::Omit
    };
    let Backup {
        status: copy,
        audited,
        ..
    } = dir.backup(&out, keys, case)?;
    let value = json!({
        "backup": out.to_string_lossy(),
        "keys": with_keys,
        "stream_records": copy.stream_records,
        "link_records": copy.link_records,
        "bytes": copy.bytes,
    });
    output.result(&value, || report::backup(&out, &copy))?;
    if !audited {
        eprintln!(
            "warning: the relay's folder is full or read-only, so only the copy's audit list records this"
        );
    }
    if with_keys {
        eprintln!(
            "warning: the copy holds the keys, so nothing in it is destroyed by itself. Delete it in \
             time, or run `backref log prune --trust-clock` on it."
        );
    }
    Ok(true)
}
