//! The verbs with which a trustee decides on requests.

use std::path::PathBuf;

use backref_trustees::{Consent, Request};
use clap::Args;
use serde_json::json;

use super::home::Home;
use super::report;
use crate::ask::confirm;
use crate::output::{Outcome, Output};
use crate::terms::TermsArgs;
use crate::time::now;

/// Show what a request would open, and give nothing
#[derive(Args)]
#[command(after_help = "Example:\n  backref trustee show --dir ~/trustee request.json")]
pub(super) struct Show {
    #[command(flatten)]
    home: Home,

    /// The request
    request: PathBuf,
}

impl Show {
    pub(super) fn run(self, output: &Output) -> anyhow::Result<Outcome> {
        let request = self
            .home
            .open()?
            .examine(&Request::read(&self.request)?, now())?;
        output.result(request.summary(), || report::examined(&request, now()))?;
        Ok(Outcome::Done)
    }
}

/// See what a request would open and, if you agree, give your shares for it
///
/// Your answer, yes or no, goes into your audit list first. What no exit has judged counts as
/// ambiguous: a request for streams, and each link of a stream that trustees opened.
#[derive(Args)]
#[command(after_help = "Example:\n  \
    backref trustee approve --dir ~/trustee request.json --out north.json")]
pub(super) struct Approve {
    #[command(flatten)]
    home: Home,

    /// The request
    request: PathBuf,

    /// The new file for your shares, which only the requester can read
    #[arg(long, value_name = "FILE")]
    out: PathBuf,

    /// Allow a request for every stream of an exit, whatever its destination
    #[arg(long)]
    whole_slots: bool,

    #[command(flatten)]
    terms: TermsArgs,

    /// Approve without being asked
    #[arg(long)]
    yes: bool,
}

impl Approve {
    pub(super) fn run(self, output: &Output) -> anyhow::Result<Outcome> {
        let (trustee, terms) = (self.home.open()?, self.terms.terms());
        let request = trustee.receive(&Request::read(&self.request)?, &terms, now())?;
        eprintln!("{}", report::examined(&request, now()));
        let consent = match self.whole_slots {
            true => Consent::WholeSlots,
            false => Consent::Targeted,
        };
        trustee.admit(&request, consent, &terms, now())?;
        let question = "Have you compared the fingerprint with the requester, and do you approve?";
        if !confirm(question, self.yes)? {
            let entry = trustee.refuse(&request, &terms, now())?;
            output.result(&json!({ "answer": null, "audit_entry": entry }), || {
                format!("Refused, as entry {entry} of your audit list.")
            })?;
            return Ok(Outcome::No);
        }
        let entry = trustee.approve(&request, consent, &terms, &self.out, now())?;
        output.result(&json!({ "answer": self.out, "audit_entry": entry }), || {
            let out = self.out.display();
            format!("Approved, as entry {entry} of your audit list. Give {out} to the requester.")
        })?;
        Ok(Outcome::Done)
    }
}

/// Check your audit list, and show it
#[derive(Args)]
#[command(after_help = "Example:\n  backref trustee audit --dir ~/trustee")]
pub(super) struct Audit {
    #[command(flatten)]
    home: Home,
}

impl Audit {
    pub(super) fn run(self, output: &Output) -> anyhow::Result<Outcome> {
        let entries = self.home.open()?.audit()?;
        output.result(&json!({ "entries": entries }), || {
            entries.iter().map(report::audit_entry).collect()
        })?;
        Ok(Outcome::Done)
    }
}
