//! The command that runs a node with its configuration.

use std::path::Path;
use std::process::Command;

use crate::programs::{ARTI, TOR};
use crate::{Error, Launcher, Node, Software};

pub(crate) fn command(
    launcher: &Launcher,
    tor_defaults: &Path,
    node: &Node,
) -> Result<Command, Error> {
    let mut command;
    match node.software() {
        Software::Backref => {
            command = Command::new(launcher.backref_program()?);
            command.args([if node.kind.relay { "relay" } else { "client" }, "-c"]);
        }
        Software::Tor => {
            command = Command::new(TOR.find(node.program.as_deref())?);
            command.arg("--defaults-torrc").arg(tor_defaults).arg("-f");
        }
        Software::Arti => {
            command = Command::new(ARTI.find(node.program.as_deref())?);
            // The network's own folder is private, whatever holds it.
            command.args(["proxy", "--disable-fs-permission-checks", "--config"]);
        }
    }
    command.arg(node.config());
    Ok(command)
}
