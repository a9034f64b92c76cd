//! Has an onion service's own program make its key, and tell its name.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

use super::{arti_toml, keys};
use crate::error::{Error, IoContext as _};
use crate::programs::{ARTI, TOR};
use crate::{Launcher, Node, process};

/// Where C tor keeps a service's keys.
pub(super) fn dir(node: &Node) -> PathBuf {
    node.dir.join("hidden_service")
}

/// Needs the node's configuration.
pub(super) fn name(launcher: &Launcher, node: &Node) -> Result<String, Error> {
    let printed = if node.kind.arti {
        arti(node)?
    } else {
        tor(launcher, node)?
    };
    let name = printed
        .split_whitespace()
        .rfind(|it| it.ends_with(".onion"));
    (name.map(String::from)).ok_or_else(|| node.failed("did not give its onion address"))
}

fn arti(node: &Node) -> Result<String, Error> {
    let mut command = Command::new(ARTI.find(None)?);
    command.args(["--disable-fs-permission-checks", "--config"]);
    command.arg(node.config());
    command.args(["hss", "--nickname", arti_toml::SERVICE]);
    command.args(["onion-address", "--generate=if-needed"]);
    Ok(String::from_utf8_lossy(&keys::run(node, &mut command)?).into_owned())
}

/// C tor makes the key only when it starts, so it is started off the network and ended.
fn tor(launcher: &Launcher, node: &Node) -> Result<String, Error> {
    let program = TOR.find(None)?;
    let mut command = Command::new(&program);
    command.args(["--defaults-torrc", "/dev/null", "-f"]);
    command.arg(node.config());
    command.args(["--DisableNetwork", "1", "--ControlPort", "0", "--hush"]);
    command.stdin(Stdio::null());
    command.stdout(process::log_to(node)?);
    command.stderr(process::log_to(node)?);
    let mut child = command.spawn().doing("run", &program)?;
    let named = loop {
        thread::sleep(Duration::from_millis(20));
        // It writes this file last, and whole.
        if let Ok(name) = fs::read_to_string(dir(node).join("hostname")) {
            break Ok(name);
        } else if !matches!(child.try_wait(), Ok(None)) {
            break Err(node.failed("could not make its keys"));
        } else if let Err(interrupted) = launcher.check_interrupt() {
            break Err(interrupted);
        }
    };
    (child.kill().and_then(|()| child.wait())).doing("stop", &program)?;
    // It holds only the time of this start, which a simulation would take for the future.
    let _ = fs::remove_file(node.dir.join("state"));
    named
}
