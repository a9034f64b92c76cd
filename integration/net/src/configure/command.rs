//! The command that runs a node with its configuration.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use crate::error::IoContext as _;
use crate::programs::{ARTI, TOR};
use crate::{Error, Launcher, Node, Software, Watch, voting};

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

/// The arguments with which an authority drops relays that have stopped. They are not in its
/// torrc, since the program may have moved since that was written.
pub(crate) fn watcher(launcher: &Launcher, node: &Node) -> Result<Vec<String>, Error> {
    // A network of stock nodes runs without our program.
    let port = node.ports.dir.filter(|_| node.kind.authority);
    let Some((port, program)) = port.zip(launcher.backref_program().ok()) else {
        return Ok(Vec::new());
    };
    // The program's own path may have a space in it, and tor runs in the node's folder.
    let link = node.dir.join("watcher");
    let _ = fs::remove_file(&link);
    symlink(program, &link).doing("create", &link)?;
    let watch = Watch {
        directory: node.at(port),
        voting_interval: Duration::from_secs(voting::INTERVAL),
        single_host: true,
    };
    let plugin = watch.plugin("./watcher".as_ref())?;
    Ok(vec!["--ServerTransportPlugin".into(), plugin])
}
