//! Each node's parent, which sees that the node outlives neither its folder nor its job.
//!
//! It is `backref net guard`. Being there before the node is, it leaves no moment at which a
//! launcher that is killed would leave a node behind. It also holds up a relay's
//! [links](crate::links), and is an authority's [watcher](crate::authority::watch).

use std::io::{BufRead as _, BufReader, Write};
use std::os::unix::process::{CommandExt as _, ExitStatusExt as _};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{env, thread};

use rustix::process::Signal;

use crate::authority::watch;
use crate::error::{Error, IoContext as _, unusable};
use crate::process::{self, Process};
use crate::{LocalNetwork, Node, configure, links};

const POLL: Duration = Duration::from_millis(200);
const STARTED: &str = "started";
/// Names the process with which the node must end.
const JOB: &str = "BACKREF_GUARD_JOB";

/// Starts `nodes`, and returns when each has a process.
pub(crate) fn spawn_all(network: &LocalNetwork, nodes: &[&Node]) -> Result<(), Error> {
    let (mut guards, mut failure) = (Vec::new(), None);
    for &node in nodes {
        match network
            .launcher
            .check_interrupt()
            .and_then(|()| spawn(network, node))
        {
            Ok(child) => guards.push((node, child)),
            Err(error) => {
                failure = Some(error);
                break;
            }
        }
    }
    // Even after a failure, since a node cannot be stopped before its guard has started it.
    for (node, mut child) in guards {
        let said = (child.stdout.take()).map(|it| BufReader::new(it).lines().next());
        if said.is_some_and(|line| !matches!(line, Some(Ok(line)) if line == STARTED)) {
            failure.get_or_insert(node.failed("could not be started by `backref net guard`"));
        }
        thread::spawn(move || child.wait());
    }
    failure.map_or(Ok(()), Err)
}

fn spawn(network: &LocalNetwork, node: &Node) -> Result<Child, Error> {
    let (launcher, command) = (&network.launcher, command(network, node)?);
    let program = match launcher.backref_program() {
        // A network of stock nodes runs without our program.
        Err(_) if node.kind.delay.is_none() => {
            return process::spawn(node, command, launcher.detached);
        }
        found => found?,
    };
    let mut guard = Command::new(&program);
    guard
        .args(["net", "guard", node.name()])
        .arg(network.dir())
        .arg(&program);
    guard.env(
        JOB,
        network
            .job
            .as_ref()
            .map(Process::to_string)
            .unwrap_or_default(),
    );
    guard
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(process::log_to(node)?);
    if launcher.detached {
        guard.process_group(0);
    }
    guard.spawn().doing("run", &program)
}

fn command(network: &LocalNetwork, node: &Node) -> Result<Command, Error> {
    if let Some(keeper) = node.kind.keeper {
        let mut command = Command::new(network.launcher.backref_program()?);
        command.args([keeper.command(), "serve", "--network"]);
        command
            .arg(network.network_file())
            .arg("--dir")
            .arg(node.keeper_dir());
        return Ok(command);
    }
    configure::command(&network.launcher, &network.folder.tor_defaults(), node)
}

impl LocalNetwork {
    /// Has every node that anyone starts here end when this process does, however that ends.
    #[doc(hidden)]
    pub fn tie_to_this_process(&mut self) -> Result<(), Error> {
        let _lock = crate::start::lock(self)?;
        if self.job_is_alive() || self.nodes.iter().any(|node| node.pid().is_some()) {
            let problem = "its network is running; stop it, or choose another folder";
            return Err(unusable(self.dir(), problem));
        }
        self.launcher.backref_program()?;
        let job = self.job.insert(Process::with_pid(std::process::id()));
        job.record(&self.folder.job())
    }

    fn job_is_alive(&self) -> bool {
        Process::read(&self.folder.job()).is_some_and(|job| job.is_alive())
    }

    /// Is the guard of a node: starts it, says so to `starter`, and returns when it has ended.
    #[doc(hidden)]
    pub fn guard(&self, name: &str, mut starter: impl Write) -> Result<(), Error> {
        let node = self.node(name)?;
        let job = env::var(JOB).ok().and_then(|job| Process::parse(&job));
        links::delay(node, &self.nodes)?;
        let mut child = process::spawn(node, command(self, node)?, false)?;
        let own = Process::with_pid(child.id());
        // The folder may be on a disk that someone wants to unmount, and the starter may be gone.
        let _ = (env::set_current_dir("/"), writeln!(starter, "{STARTED}"));

        let (watched, tor) = (node.clone(), own.clone());
        thread::spawn(move || watch::beside(&watched, &tor));
        let (report, ended) = mpsc::channel();
        thread::spawn(move || report.send(child.wait()));
        let status = loop {
            match ended.recv_timeout(POLL) {
                Err(RecvTimeoutError::Timeout) => {}
                other => break other.ok().and_then(Result::ok),
            }
            let job_has_ended = job.as_ref().is_some_and(|job| !job.is_alive());
            if own.is_lost_to(node) {
                // An orderly end would write files, and so bring back a part of the folder.
                return own.signal(Signal::KILL).doing("stop", &node.dir);
            } else if job_has_ended || self.launcher.check_interrupt().is_err() {
                return process::stop(&[node]);
            }
        };
        // The node itself could not say this.
        let is_killed = |it: &std::process::ExitStatus| {
            it.signal().is_some_and(|it| it != Signal::TERM.as_raw())
        };
        if let Some(status) = status.filter(is_killed) {
            let logged = writeln!(process::log_to(node)?, "-- it has ended by {status}");
            logged.doing("write", &node.log())?;
        }
        Ok(())
    }
}
