//! The `backref` program: argument parsing and printing. The work is done in the libraries.

#![allow(clippy::print_stdout, clippy::print_stderr)]

mod ask;
mod commands;
mod input;
mod output;
mod session;
mod terms;
mod time;

use std::process::ExitCode;

use clap::Parser as _;

use crate::commands::Cli;
use crate::output::Output;

/// A cell is often freed on another thread than the one that made it, which glibc is slow at.
#[cfg(feature = "node")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let cli = Cli::parse();
    let output = Output::new(cli.json);
    output.exit(cli.command.run(&output))
}
