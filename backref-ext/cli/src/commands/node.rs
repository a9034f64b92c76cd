//! `backref relay` and `backref client`.

mod logging;
mod progress;
mod watchdog;

use std::io;
use std::path::PathBuf;

use anyhow::Context as _;
use backref_ext::Network;
use backref_ext::node::{ClientNode, Logging, NodeError, RelayNode, Running};
use backref_net::RelayCard;
use backref_proto::NetworkFingerprint;
use clap::Args;
use futures::StreamExt as _;
use serde_json::json;
use tokio::runtime::Builder;
use tokio::signal::unix::{Signal, SignalKind, signal};

use self::logging::start_logging;
use self::progress::Progress;
use self::watchdog::Watchdog;
use crate::output::{Outcome, Output};

/// Run a relay, until SIGTERM or Ctrl-C; SIGHUP reloads its settings
#[derive(Args)]
#[command(after_help = "Examples:
  backref relay -c relay.toml --init --card card.toml
  backref relay -c relay.toml")]
pub(crate) struct Relay {
    /// Arti's TOML, with a [backref] section
    #[arg(short, long, value_name = "FILE")]
    config: PathBuf,
    /// Check the settings, make the relay's identity if it has none, print it, and stop
    #[arg(long, group = "identity")]
    init: bool,
    /// Give a stopped relay a new identity and new keys, and stop; its old records stay traceable
    #[arg(long, group = "identity")]
    rekey: bool,
    /// Also write the relay's card, which each authority needs to admit it
    #[arg(long, value_name = "OUT", requires = "identity")]
    card: Option<PathBuf>,
    /// Check the settings, the network file and the relay's folder, change nothing, and stop
    #[arg(long, conflicts_with = "identity")]
    check: bool,
}

impl Relay {
    pub(crate) fn run(self, output: &Output) -> anyhow::Result<Outcome> {
        let node = RelayNode::from_file(&self.config)?;
        if self.check {
            return checked(output, &node.check()?, &node.warnings());
        }
        if self.init || self.rekey {
            return self.identify(&node, output);
        }
        let log = (node.log_filter().map(String::from), node.logging().clone());
        serve(output, log, Builder::new_multi_thread(), node.start())
    }

    fn identify(&self, node: &RelayNode, output: &Output) -> anyhow::Result<Outcome> {
        let rekeyed = self.rekey.then(|| node.rekey()).transpose()?;
        let network = NetworkFingerprint::of(&node.check()?);
        let names = node.identities()?;
        let (ed25519, rsa) = (names.identity, names.rsa_identity);
        let mut value = json!(names);
        value["network_fingerprint"] = json!(network);
        let mut text = format!(
            "Identity: {ed25519}\nRSA fingerprint: {rsa}\nNetwork fingerprint: {network}\n"
        );
        if let Some(rekeyed) = rekeyed {
            value["old_key_lost"] = json!(rekeyed.old_key_lost);
            text += if rekeyed.old_key_lost {
                "The old claim key is missing, so the records made so far cannot be disclosed.\n\
                 If you find it, put it in backref/retired-keys.\n"
            } else {
                "The relay has new keys, and its old records stay traceable.\n"
            };
            text += "Each authority must expel the old relay, and admit the new one.\n";
        }
        if let Some(path) = &self.card {
            let it = node.listing()?;
            let card = RelayCard::new(&it.nickname, ed25519, rsa, it.addresses, &it.contact);
            let advice = "the relay has its keys but no card; run it with --init and --card";
            card.and_then(|card| card.write(path)).context(advice)?;
            text += &format!("Send {} to the operator of each authority.", path.display());
        }
        output.result(&value, || text)?;
        Ok(Outcome::Done)
    }
}

/// Run a SOCKS, HTTP and DNS proxy, until stopped; it signs only if its mode allows
#[derive(Args)]
#[command(after_help = "Example:\n  backref client -c client.toml")]
pub(crate) struct Client {
    /// Arti's TOML, with a [backref] section
    #[arg(short, long, value_name = "FILE")]
    config: PathBuf,
    /// Check the settings and the network file, change nothing, and stop
    #[arg(long)]
    check: bool,
}

impl Client {
    pub(crate) fn run(self, output: &Output) -> anyhow::Result<Outcome> {
        let node = ClientNode::from_file(&self.config)?;
        if self.check {
            return checked(output, &node.check()?, &node.warnings());
        }
        let log = (node.log_filter().map(String::from), node.logging().clone());
        let mut threads = Builder::new_multi_thread();
        // A client's cells all pass its guard's channel, and cost more if they change cores.
        if std::env::var_os("TOKIO_WORKER_THREADS").is_none() {
            threads.worker_threads(1);
        }
        serve(output, log, threads, node.start())
    }
}

/// Runs a node until it fails or a signal stops it.
fn serve(
    output: &Output,
    (filter, logging): (Option<String>, Logging),
    mut threads: Builder,
    start: impl Future<Output = Result<Running, NodeError>>,
) -> anyhow::Result<Outcome> {
    let progress = Progress::new();
    let set_log_filter = start_logging(filter.as_deref(), &logging, progress.console())?;
    threads.enable_all().build()?.block_on(async {
        let mut signals = Signals::listen()?;
        // A large log takes a while to open.
        let starting = Watchdog::feed(|| ());
        let mut node = start.await?;
        let _watchdog = Watchdog::feed(node.pulse());
        drop(starting);
        let mut edits = node.edits();
        tokio::spawn(progress.show(node.bootstrap_events()));
        loop {
            let request = tokio::select! {
                error = node.failure() => return Err(anyhow::Error::from(error)),
                request = signals.next() => request,
                _ = edits.next() => Request::Reload,
            };
            match request {
                Request::Stop => break,
                Request::Reload => match node.reload() {
                    Ok(()) => set_log_filter(node.log_filter()),
                    Err(error) => tracing::error!(
                        "The old settings stay in force, but this node signs no stream of its own \
                         until a reload succeeds: {error}"
                    ),
                },
            }
        }
        node.stop().await;
        Ok(())
    })?;
    output.result(&json!({ "stopped": true }), || "Stopped.".into())?;
    Ok(Outcome::Done)
}

fn checked(output: &Output, network: &Network, warnings: &[String]) -> anyhow::Result<Outcome> {
    let network = NetworkFingerprint::of(network);
    let mut value = json!({ "valid": true, "network_fingerprint": network });
    if !warnings.is_empty() {
        value["warnings"] = json!(warnings);
    }
    output.result(&value, || {
        let warnings = warnings.iter().map(|it| format!("\nWarning: {it}"));
        let warnings = String::from_iter(warnings);
        format!("The settings can be used.\nNetwork fingerprint: {network}{warnings}")
    })?;
    Ok(Outcome::Done)
}

enum Request {
    Stop,
    Reload,
}

struct Signals {
    terminate: Signal,
    interrupt: Signal,
    hangup: Signal,
}

impl Signals {
    fn listen() -> io::Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            hangup: signal(SignalKind::hangup())?,
        })
    }

    async fn next(&mut self) -> Request {
        tokio::select! {
            _ = self.terminate.recv() => Request::Stop,
            _ = self.interrupt.recv() => Request::Stop,
            _ = self.hangup.recv() => Request::Reload,
        }
    }
}
