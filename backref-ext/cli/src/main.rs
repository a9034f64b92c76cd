//! The `backref` program: argument parsing and printing. The work is done in the libraries.

#![allow(clippy::print_stdout, clippy::print_stderr)]

mod commands;
mod output;

use std::process::ExitCode;

use clap::Parser;

use crate::commands::Command;
use crate::output::Output;

/// Accountability for private Tor networks: prove where a connection came from, one hop at a time.
#[derive(Parser)]
#[command(name = "backref", version, after_help = "Example:\n  backref demo")]
struct Cli {
    /// Print one JSON value, and nothing else, on standard output
    #[arg(long, global = true)]
    json: bool,

    #[command(subcommand)]
    command: Command,
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let output = Output::new(cli.json);
    output.exit(cli.command.run(&output))
}
