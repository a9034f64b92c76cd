//! `backref complaint`: shows the events read from a complaint.

use std::fmt::Write as _;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::Context as _;
use backref_trace::complaint::{self, Event, Options, Zone};
use clap::Args;
use serde::Serialize;

use crate::output::{Outcome, Output};

/// Show the connections that an abuse complaint is about
///
/// Reads a saved mail or pasted text that holds web server, sshd, syslog, fail2ban or firewall
/// lines, a netscan table, an X-ARF, XARF or ACNS report, or a Shadowserver CSV.
#[derive(Args)]
#[command(after_help = "Examples:\n  backref complaint abuse.eml\n  \
    backref complaint ufw.log --year 2026 --tz Europe/Berlin")]
pub(crate) struct Complaint {
    /// The mail or text as it was saved, or - for standard input
    file: PathBuf,

    #[command(flatten)]
    reading: Reading,
}

/// What the operator can add to a complaint.
#[derive(Args)]
pub(crate) struct Reading {
    /// The year of the first log line, if the complaint gives none
    #[arg(long, value_name = "Y", value_parser = clap::value_parser!(i16).range(1970..=2199))]
    year: Option<i16>,

    /// The zone of the complainant's log, if the complaint gives none: UTC, +02:00, Europe/Berlin
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    tz: Option<Zone>,
}

impl Reading {
    /// Reads a complaint, and prints its warnings.
    pub(crate) fn read(&self, file: &Path) -> anyhow::Result<complaint::Complaint> {
        let mut options = Options::default();
        options.year = self.year;
        options.zone.clone_from(&self.tz);
        let complaint = if file == "-" {
            complaint::read(io::stdin().lock(), &options)
        } else {
            complaint::read_file(file, &options)
        }
        // Quoted, since a saved mail is named after its subject, which a stranger wrote.
        .with_context(|| format!("cannot read {file:?}"))?;
        for warning in &complaint.warnings {
            eprintln!("warning: {warning}");
        }
        Ok(complaint)
    }
}

#[derive(Serialize)]
struct Shown<'a> {
    format: String,
    events: &'a [Event],
    warnings: Vec<String>,
}

impl Complaint {
    pub(crate) fn run(self, output: &Output) -> anyhow::Result<Outcome> {
        let complaint = self.reading.read(&self.file)?;
        let formats: Vec<_> = complaint.formats.iter().map(ToString::to_string).collect();
        let shown = Shown {
            format: formats.join("+"),
            events: &complaint.events,
            warnings: complaint.warnings.iter().map(ToString::to_string).collect(),
        };
        output.result(&shown, || table(&shown))?;
        Ok(Outcome::Done)
    }
}

fn table(shown: &Shown<'_>) -> String {
    let source = |event: &Event| end(event.source_ip, None, event.source_port);
    let width = shown
        .events
        .iter()
        .map(|event| source(event).len())
        .fold("FROM".len(), usize::max);
    let count = shown.events.len();
    let plural = if count == 1 { "" } else { "s" };
    let mut text = format!(
        "{count} event{plural} ({})\n\n{:20}  {:width$}  TO\n",
        shown.format, "TIME", "FROM"
    );
    for event in shown.events {
        let to = end(
            event.destination_ip,
            event.destination_host.as_deref(),
            event.destination_port,
        );
        let _ = writeln!(text, "{:.0}  {:width$}  {to}", event.time, source(event));
    }
    text
}

/// One end of a connection, with `?` for an unknown host.
fn end(ip: Option<IpAddr>, name: Option<&str>, port: Option<u16>) -> String {
    let name = name.unwrap_or("?");
    match (ip, port) {
        (Some(ip), Some(port)) => SocketAddr::new(ip, port).to_string(),
        (Some(ip), None) => ip.to_string(),
        (None, Some(port)) => format!("{name}:{port}"),
        (None, None) => name.to_owned(),
    }
}
