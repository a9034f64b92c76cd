//! One module for each command.

mod complaint;
mod block;
mod log;

mod net;
#[cfg(feature = "node")]
mod node;

use clap::Subcommand;

use crate::output::{Outcome, Output};

#[derive(Subcommand)]
pub(crate) enum Command {
    Complaint(complaint::Complaint),
    Log(log::Log),
    Block(block::Block),
    Net(net::Net),
    #[cfg(feature = "node")]
    Relay(node::Relay),
    #[cfg(feature = "node")]
    Client(node::Client),
}

impl Command {
    pub(crate) fn run(self, output: &Output) -> anyhow::Result<Outcome> {
        match self {
            Self::Complaint(command) => command.run(output),
            Self::Log(command) => command.run(output),
            Self::Block(command) => command.run(output),
            Self::Net(command) => command.run(output),
            #[cfg(feature = "node")]
            Self::Relay(command) => command.run(output),
            #[cfg(feature = "node")]
            Self::Client(command) => command.run(output),
        }
    }
}
