//! `backref relay` and `backref client`.

use std::io::{self, IsTerminal as _};
use std::path::PathBuf;

use anyhow::Context as _;
use backref_ext::node::{ClientNode, RelayNode};
use clap::Args;
use tokio::runtime::Runtime;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing_subscriber::EnvFilter;

use crate::output::{Outcome, Output};

/// Arti's own lines below `warn` can name a circuit's next hop. Its path selection warns at every
/// circuit that a network is small, and of circuits that nobody has asked for.
const DEFAULT_FILTER: &str =
    "warn,backref_ext=info,backref_evidence=info,tor_circmgr=error,tor_netdir=error";

/// Run a relay, until SIGTERM or Ctrl-C; SIGHUP reloads its whitelist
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
            return checked(output, node.log_filter());
        }
        if self.init {
            let names = node.identities()?;
            let (ed25519, rsa) = (names.identity, names.rsa_identity);
            output.result(&names, || {
                format!("Identity: {ed25519}\nRSA fingerprint: {rsa}")
            })?;
            return Ok(Outcome::Done);
        }
        start_logging(node.log_filter())?;
        Runtime::new()?.block_on(async {
            let mut signals = Signals::listen()?;
            let mut relay = node.start().await?;
            loop {
                tokio::select! {
                    error = relay.failure() => return Err(anyhow::Error::from(error)),
                    request = signals.next() => match request {
                        Request::Stop => break,
                        Request::Reload => if let Err(error) = relay.reload() {
                            tracing::error!("The old settings stay in force: {error}");
                        },
                    },
                }
            }
            relay.stop().await;
            Ok(())
        })?;
        stopped(output)
    }
}

/// Run a SOCKS5 client, until SIGTERM or Ctrl-C; it signs only if its mode allows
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
            return checked(output, node.log_filter());
        }
        start_logging(node.log_filter())?;
        Runtime::new()?.block_on(async {
            let (mut signals, mut client) = (Signals::listen()?, node.run());
            loop {
                tokio::select! {
                    Err(error) = &mut client => return Err(anyhow::Error::from(error)),
                    request = signals.next() => match request {
                        Request::Stop => return Ok(()),
                        Request::Reload => {
                            tracing::warn!("A client's settings change only at a restart");
                        }
                    },
                }
            }
        })?;
        stopped(output)
    }
}

fn stopped(output: &Output) -> anyhow::Result<Outcome> {
    output.result(&serde_json::json!({ "stopped": true }), || {
        "Stopped.".into()
    })?;
    Ok(Outcome::Done)
}

fn checked(output: &Output, log_setting: Option<&str>) -> anyhow::Result<Outcome> {
    log_filter(log_setting)?;
    output.result(&serde_json::json!({ "valid": true }), || {
        "The settings can be used.".into()
    })?;
    Ok(Outcome::Done)
}

fn log_filter(setting: Option<&str>) -> anyhow::Result<EnvFilter> {
    let filter = EnvFilter::try_new(setting.unwrap_or(DEFAULT_FILTER));
    filter.context("`console` in [logging] is not a filter such as \"info\"")
}

fn start_logging(setting: Option<&str>) -> anyhow::Result<()> {
    tracing_subscriber::fmt()
        .with_env_filter(log_filter(setting)?)
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        // A full disk must not make logging panic.
        .log_internal_errors(false)
        .init();
    Ok(())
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
