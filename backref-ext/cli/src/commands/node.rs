//! `backref relay` and `backref client`.

mod logging;
mod progress;

use std::io;
use std::path::PathBuf;

use backref_ext::node::{ClientNode, Logging, NodeError, RelayNode, Running};
use clap::Args;
use futures::StreamExt as _;
use serde_json::json;
use tokio::runtime::Runtime;
use tokio::signal::unix::{Signal, SignalKind, signal};

use self::logging::start_logging;
use self::progress::Progress;
use crate::output::{Outcome, Output};

/// Run a relay, until SIGTERM or Ctrl-C; SIGHUP reloads its settings
#[derive(Args)]
#[command(after_help = "Example:\n  backref relay -c relay.toml")]
pub(crate) struct Relay {
    /// Arti's TOML, with a [backref] section
    #[arg(short, long, value_name = "FILE")]
    config: PathBuf,
    /// Check the settings, make the relay's identity if it has none, print it, and stop
    #[arg(long)]
    init: bool,
    /// Check the settings and the network file, change nothing, and stop
    #[arg(long, conflicts_with = "init")]
    check: bool,
}

impl Relay {
    pub(crate) fn run(self, output: &Output) -> anyhow::Result<Outcome> {
        let node = RelayNode::from_file(&self.config)?;
        if self.check {
            return checked(output, &node.warnings());
        }
        if self.init {
            let names = node.identities()?;
            let (ed25519, rsa) = (names.identity, names.rsa_identity);
            output.result(&names, || {
                format!("Identity: {ed25519}\nRSA fingerprint: {rsa}")
            })?;
            return Ok(Outcome::Done);
        }
        let log = (node.log_filter().map(String::from), node.logging().clone());
        serve(output, log, node.start())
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
            return checked(output, &node.warnings());
        }
        let log = (node.log_filter().map(String::from), node.logging().clone());
        serve(output, log, node.start())
    }
}

/// Runs a node until it fails or a signal stops it.
fn serve(
    output: &Output,
    (filter, logging): (Option<String>, Logging),
    start: impl Future<Output = Result<Running, NodeError>>,
) -> anyhow::Result<Outcome> {
    let progress = Progress::new();
    let set_log_filter = start_logging(filter.as_deref(), &logging, progress.console())?;
    Runtime::new()?.block_on(async {
        let mut signals = Signals::listen()?;
        let mut node = start.await?;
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
                    Err(error) => tracing::error!("The old settings stay in force: {error}"),
                },
            }
        }
        node.stop().await;
        Ok(())
    })?;
    output.result(&json!({ "stopped": true }), || "Stopped.".into())?;
    Ok(Outcome::Done)
}

fn checked(output: &Output, warnings: &[String]) -> anyhow::Result<Outcome> {
    let mut value = json!({ "valid": true });
    if !warnings.is_empty() {
        value["warnings"] = json!(warnings);
    }
    output.result(&value, || {
        let warnings = warnings.iter().map(|it| format!("\nWarning: {it}"));
        format!("The settings can be used.{}", String::from_iter(warnings))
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
