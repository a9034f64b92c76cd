//! The flags that several of a trustee's verbs share.

use std::path::PathBuf;

use backref_evidence::ClockTrust;
use clap::Args;

#[derive(Args)]
pub(super) struct Home {
    /// Your private folder as a trustee
    #[arg(long, value_name = "DIR")]
    pub(super) dir: PathBuf,
}

impl Home {
    pub(super) fn open(&self) -> anyhow::Result<backref_trustees::Trustee> {
        Ok(backref_trustees::Trustee::open(&self.dir)?)
    }
}

/// The `--trust-clock` of a trustee.
#[derive(Args)]
pub(super) struct Trust {
    /// Go by the clock, which you have checked, although it has leapt since the last run
    #[arg(long)]
    trust_clock: bool,
}

impl Trust {
    pub(super) fn clock(&self) -> ClockTrust {
        match self.trust_clock {
            true => ClockTrust::Trust,
            false => ClockTrust::Doubt,
        }
    }
}
