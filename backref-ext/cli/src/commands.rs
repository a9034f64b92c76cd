//! One module for each command.

mod net;

use clap::Subcommand;

use crate::output::{Outcome, Output};

#[derive(Subcommand)]
pub(crate) enum Command {
    Net(net::Net),
}

impl Command {
    pub(crate) fn run(self, output: &Output) -> anyhow::Result<Outcome> {
        match self {
            Self::Net(command) => command.run(output),
        }
    }
}
