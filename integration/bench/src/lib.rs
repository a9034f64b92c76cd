//! The benchmarks behind `backref bench`. `docs/performance.md` gives the method.
//!
//! They start real networks with `backref-net` and use them through SOCKS, so this crate does not
//! depend on Arti. It is a part of the program, and has no stable interface of its own.

#![cfg(target_os = "linux")]

mod report;
mod rig;
mod work;

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt as _;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use backref_net::Launcher;
use tempfile::TempDir;

pub use crate::report::Report;

type Work = fn(&Bench, &mut Report) -> Result<()>;

const WORK: [(&str, Work); 7] = [
    ("signatures", work::signatures),
    ("circuits", work::circuits),
    ("delay", work::delayed_circuits),
    ("bulk", work::bulk),
    ("streams", work::streams),
    ("memory", work::memory),
    ("starts", work::starts),
];

/// The names of the benchmarks, in the order in which they run.
pub fn names() -> impl Iterator<Item = &'static str> {
    WORK.into_iter().map(|(name, _)| name)
}

/// How to run the benchmarks.
#[derive(Debug)]
pub struct Bench {
    launcher: Launcher,
    interrupted: Arc<AtomicBool>,
    quick: bool,
    /// Holds the networks' folders, and is kept after a failure.
    folder: TempDir,
}

impl Bench {
    /// Setting `interrupted` ends the run early. A `quick` one takes few samples.
    pub fn new(launcher: Launcher, interrupted: Arc<AtomicBool>, quick: bool) -> Result<Self> {
        let mut folder = tempfile::Builder::new();
        let private = Permissions::from_mode(0o700);
        Ok(Self {
            launcher,
            interrupted,
            quick,
            folder: folder
                .prefix("backref-bench-")
                .permissions(private)
                .tempdir()?,
        })
    }

    /// Runs the benchmarks that are `wanted`, and tells `starting` of each.
    pub fn run(self, wanted: impl Fn(&str) -> bool, starting: impl Fn(&str)) -> Result<Report> {
        let mut report = Report::new(self.quick);
        for (name, work) in WORK.into_iter().filter(|(name, _)| wanted(name)) {
            starting(name);
            if let Err(error) = work(&self, &mut report) {
                // A Ctrl-C reaches the nodes too, and what fails then is of no interest.
                self.check_interrupt()?;
                let kept = self.folder.keep();
                let failed = format!("{name} failed, and its logs are in {}", kept.display());
                return Err(error.context(failed));
            }
        }
        Ok(report)
    }

    fn new_folder(&self) -> Result<PathBuf> {
        Ok(TempDir::new_in(&self.folder)?.keep())
    }

    /// `full`, or a tenth of it in a quick run.
    fn scaled(&self, full: usize) -> usize {
        if self.quick { full.div_ceil(10) } else { full }
    }

    /// Takes `rounds` samples of each of `N` sides. The sides take turns, and a different one goes
    /// first in each round, so that a change in the machine's speed falls on all alike.
    fn interleave<T, const N: usize>(
        &self,
        rounds: usize,
        mut sample: impl FnMut(usize) -> Result<T>,
    ) -> Result<[Vec<T>; N]> {
        let mut samples = std::array::from_fn(|_| Vec::new());
        for round in 0..self.scaled(rounds) {
            for side in (0..N).map(|turn| (round + turn) % N) {
                self.check_interrupt()?;
                samples[side].push(sample(side)?);
            }
        }
        Ok(samples)
    }

    fn check_interrupt(&self) -> Result<(), backref_net::Error> {
        if self.interrupted.load(Ordering::Relaxed) {
            return Err(backref_net::Error::Interrupted);
        }
        Ok(())
    }
}
