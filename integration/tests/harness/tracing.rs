//! Follows a connection back through the relays, with the commands that operators use.

use std::path::{Path, PathBuf};
use std::process::Command;

use backref_net::{Node, Role};
use serde_json::Value;

use super::{TestNet, Visit, backref, eventually, run};

/// The flag for a test of what is recorded, whose matches need not be sure.
pub(crate) const EVERY_MATCH: &str = "--min-certainty ambiguous";

/// A chain that has been followed as far as it goes.
pub(crate) struct Traced {
    pub(crate) bundle: PathBuf,
    /// The names of the relays that gave a record, from the exit backward.
    pub(crate) path: Vec<String>,
    /// What `backref verify --json` says of the bundle.
    pub(crate) report: Value,
}

impl TestNet {
    /// The bundles that our exits can make for a visit, which the client asked for as `host`.
    pub(crate) fn bundles_for(&self, host: &str, visit: Visit) -> Vec<PathBuf> {
        let (port, at, source_port) = (visit.to.port(), visit.at, visit.from.port());
        let words = format!("trace --to {host}:{port} --at {at} --source-port {source_port}");
        let exits = self.our_relays().into_iter();
        exits
            .filter(|relay| relay.role() == Role::Exit)
            .flat_map(|exit| self.disclose(exit, &mut backref(&words)))
            .collect()
    }

    /// Traces a visit that the client asked for by address.
    #[track_caller]
    pub(crate) fn trace(&self, visit: Visit) -> Traced {
        let to = visit.to.to_string();
        self.trace_as(to.rsplit_once(':').unwrap().0, visit)
    }

    /// Traces a visit from its exit, for as long as responsibility rests with another relay.
    #[track_caller]
    pub(crate) fn trace_as(&self, host: &str, visit: Visit) -> Traced {
        // A stream fits any source port until its own is noted, a moment after it connects.
        let bundles = eventually("no other stream fits", || {
            Some(self.bundles_for(host, visit)).filter(|bundles| bundles.len() < 2)
        });
        let [bundle] = &bundles[..] else {
            panic!("the exits did not make exactly one bundle for {visit:?}");
        };
        self.follow(bundle)
    }

    /// Takes an exit's bundle to each relay with which responsibility rests.
    #[track_caller]
    pub(crate) fn follow(&self, bundle: &Path) -> Traced {
        self.follow_with("", bundle)
    }

    /// The same with more `flags` for each relay.
    #[track_caller]
    pub(crate) fn follow_with(&self, flags: &str, bundle: &Path) -> Traced {
        let mut traced = self.verify_bundle(bundle);
        while traced.report["rests_with"]["kind"] == "relay" {
            let identity = traced.report["rests_with"]["identity"].as_str().unwrap();
            let mut command = backref(&format!("trace {flags} --bundle"));
            let longer = self.disclose(self.with_identity(identity), command.arg(&traced.bundle));
            match longer.first().map(|bundle| self.verify_bundle(bundle)) {
                Some(longer) if longer.path.len() > traced.path.len() => traced = longer,
                _ => break,
            }
        }
        traced
    }

    /// Verifies a bundle, which must be valid.
    #[track_caller]
    pub(crate) fn verify_bundle(&self, bundle: &Path) -> Traced {
        let mut command = backref("verify --json --network");
        let report = run(command.arg(self.network_file()).arg(bundle));
        let report = report.exits(0).json();
        assert_eq!(report["valid"], true);
        let name = |id: &Value| self.with_identity(id.as_str().unwrap()).name().to_owned();
        Traced {
            bundle: bundle.into(),
            path: report["path"]
                .as_array()
                .unwrap()
                .iter()
                .map(name)
                .collect(),
            report,
        }
    }

    /// Runs a `backref trace` at `relay`. No bundles means that its answer was no.
    pub(crate) fn disclose(&self, relay: &Node, trace: &mut Command) -> Vec<PathBuf> {
        trace.args(["--yes", "--json", "--relay"]).arg(relay.dir());
        let ran = run(trace.arg("--out").arg(self.scratch.new_dir()));
        if ran.status == Some(1) {
            return Vec::new();
        }
        serde_json::from_value(ran.exits(0).json()["bundles"].take()).unwrap()
    }
}
