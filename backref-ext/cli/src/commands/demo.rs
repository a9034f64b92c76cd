//! `backref demo`: one connection, from the user's request to a verified bundle.

mod folder;
mod isp;
mod steps;
mod story;
mod trustees;

use std::path::{Path, PathBuf};

use backref_net::{Description, LocalNetwork};
use backref_proto::Suite;
use clap::Args;
use serde::Serialize;

use self::folder::Folder;
use self::story::Story;
use self::trustees::Panel;
use super::net::Session;
use crate::output::{Outcome, Output};

const NETWORK: &str = include_str!("../../../../chutney-configs/minimal");

/// Watch one connection being made, traced and verified, in a private network on this machine
///
/// Needs C tor (the package `tor`) on the PATH. Nothing leaves the machine, and nothing is left
/// running.
#[derive(Args)]
#[command(after_help = "Examples:\n  backref demo\n  backref demo --suite ed25519 --dir my-demo")]
pub(crate) struct Demo {
    /// The signature suite: bls or ed25519
    #[arg(long, value_name = "S", default_value_t)]
    suite: Suite,

    /// Go on to the user's Internet provider; needs tcpdump, and the right to capture packets
    #[arg(long)]
    isp: bool,

    /// Switch the relays off, and have trustees open their published logs instead
    #[arg(long)]
    trustees: bool,

    /// Keep the network, the server's log and the bundles in this folder
    #[arg(long, value_name = "D")]
    dir: Option<PathBuf>,
}

/// What every step works with.
struct Stage<'a> {
    story: &'a Story<'a>,
    session: &'a Session,
    network: LocalNetwork,
}

impl Stage<'_> {
    /// The demo's folder, as an absolute path.
    fn dir(&self) -> &Path {
        self.network.dir()
    }

    /// Opens the next step of the story, unless the user has pressed Ctrl-C.
    fn step(&self, title: &str) -> anyhow::Result<()> {
        self.session.check_interrupt()?;
        self.story.step(title);
        Ok(())
    }
}

/// The files that the final check used. Without `--dir` they are gone, and so are not named.
#[derive(Default, Serialize)]
struct Made {
    bundle: Option<PathBuf>,
    network_file: Option<PathBuf>,
    isp_key: Option<PathBuf>,
}

impl Demo {
    pub(crate) fn run(self, output: &Output) -> anyhow::Result<Outcome> {
        if self.isp {
            isp::check_right_to_capture()?;
        }
        let (session, story) = (Session::new()?, Story::new(output));
        let folder = Folder::new(self.dir.as_deref())?;
        let made = self
            .play(&story, &session, folder.path())
            .or_else(|error| {
                // Ctrl-C reaches the nodes too, so it can show first as some other failure.
                session.check_interrupt()?;
                Err(folder.keep_for(error))
            })?;

        let (made, ending) = match self.dir {
            Some(_) => {
                let ending = steps::what_is_kept(folder.path(), &made);
                (made, ending)
            }
            None => (Made::default(), steps::NOTHING_IS_KEPT.into()),
        };
        drop(folder);
        output.result(&made, || format!("\n{ending}"))?;
        Ok(Outcome::Done)
    }

    /// However this ends, the network has stopped when it returns.
    fn play(&self, story: &Story<'_>, session: &Session, dir: &Path) -> anyhow::Result<Made> {
        steps::introduce(story, self.suite);
        let launcher = session.launcher()?.suite(self.suite);
        let stage = Stage {
            network: launcher.configure(&NETWORK.parse::<Description>()?, dir)?,
            story,
            session,
        };

        let tap = self.isp.then(|| isp::tap(&stage)).transpose()?;
        steps::start(&stage)?;
        let panel = self.trustees.then(|| Panel::convene(&stage)).transpose()?;
        let log = steps::visit(&stage)?;
        let bundle = if let Some(panel) = panel {
            steps::stop(&stage)?;
            panel.publish(&stage)?;
            panel.trace(&stage, &log)?
        } else {
            let bundle = steps::trace_at_exit(&stage, &log)?;
            let bundle = steps::trace_to_entry(&stage, bundle)?;
            steps::stop(&stage)?;
            bundle
        };

        let (bundle, isp_key) = match tap {
            Some(tap) => {
                isp::attest(&stage, tap, &bundle).map(|(bundle, key)| (bundle, Some(key)))?
            }
            None => (bundle, None),
        };

        steps::verify(&stage, &bundle, isp_key.as_deref())?;
        Ok(Made {
            bundle: Some(bundle),
            network_file: Some(stage.network.network_file()),
            isp_key,
        })
    }
}
