//! `backref net export`: a network for the Shadow simulator.

use std::path::PathBuf;
use std::time::Duration;

use backref_net::{Launcher, Scenario, Simulation};
use clap::Args;
use serde_json::json;

use super::Variant;
use crate::output::{Outcome, Output, counted, filled};

#[derive(Args)]
pub(super) struct Export {
    /// A network description in Chutney's syntax, or a network's name, such as basic-min
    file: PathBuf,

    /// Write for the Shadow simulator
    #[arg(long, required = true)]
    shadow: bool,

    /// A new folder, for shadow.yaml and the hosts' folders
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// The simulated time [default: 30m]
    #[arg(long, value_name = "D", value_parser = humantime::parse_duration)]
    duration: Option<Duration>,

    /// How many pages each client fetches in that time [default: 10]
    #[arg(long, value_name = "N")]
    fetches: Option<u16>,

    /// The time between consensuses, from 20s to 30m [default: 5m]
    #[arg(long, value_name = "D", value_parser = humantime::parse_duration)]
    voting_interval: Option<Duration>,

    #[command(flatten)]
    variant: Variant,
}

impl Export {
    pub(super) fn write(self, launcher: Launcher) -> anyhow::Result<Simulation> {
        let (launcher, description) = self.variant.of(launcher, self.file)?;
        let mut scenario = Scenario::default();
        scenario.duration = self.duration.unwrap_or(scenario.duration);
        scenario.fetches = self.fetches.unwrap_or(scenario.fetches);
        scenario.voting_interval = self.voting_interval.unwrap_or(scenario.voting_interval);
        Ok(launcher.export_to_shadow(&description, &scenario, self.out)?)
    }
}

pub(super) fn report(output: &Output, simulation: &Simulation) -> anyhow::Result<Outcome> {
    let nodes = simulation.nodes.iter().map(|(node, address)| {
        json!({
            "name": node.name(),
            "role": node.role(),
            "software": node.software(),
            "identity": node.identity(),
            "address": address,
            "dir": node.dir(),
        })
    });
    let fingerprint = super::report::fingerprint(&simulation.network_file);
    let value = json!({
        "config": simulation.config,
        "network_file": simulation.network_file,
        "network_fingerprint": fingerprint,
        "nodes": Vec::from_iter(nodes),
        "web_server": simulation.web_server,
        "access_log": simulation.access_log,
        "fetches": simulation.fetches,
        "warnings": simulation.warnings,
    });
    output.result(&value, || {
        let config = simulation.config.to_string_lossy();
        let warnings = simulation.warnings.iter();
        format!(
            "Wrote a simulation of {}, in which clients fetch {}.\n\
             Run it with:   shadow {}\nNetwork file:  {}\nFingerprint:   {}\nAccess log:    {}\n{}",
            counted(simulation.nodes.len(), "node"),
            counted(simulation.fetches, "page"),
            shlex::try_quote(&config).unwrap_or_default(),
            simulation.network_file.display(),
            fingerprint.unwrap_or_default(),
            simulation.access_log.display(),
            String::from_iter(warnings.map(|it| filled(&format!("\nWarning: {it}")))),
        )
    })?;
    Ok(Outcome::Done)
}

/// Whether this program's nodes run in Shadow. An export asks the program that it is given.
pub(super) fn built_for_shadow(output: &Output) -> anyhow::Result<Outcome> {
    let is_built =
        cfg!(feature = "node") && option_env!("AWS_LC_SYS_NO_JITTER_ENTROPY") == Some("1");
    output.result(&is_built, || is_built.to_string())?;
    Ok(if is_built { Outcome::Done } else { Outcome::No })
}
