//! A configured network, and Chutney's verbs on it.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::Signal;

use crate::manifest::Folder;
use crate::ports::PortClaim;
use crate::process::{self, Process};
use crate::{Check, Error, Launcher, Node, ready, start, verify};

const POLL: Duration = Duration::from_millis(100);

/// A network in a folder on this machine.
///
/// Methods that take node names act on every node when given none. If this value has started
/// any node, dropping it stops them all, unless its launcher is [detached](Launcher::detached).
#[derive(Debug)]
pub struct LocalNetwork {
    pub(crate) launcher: Launcher,
    pub(crate) folder: Folder,
    nodes: Vec<Node>,
    has_started: AtomicBool,
    _ports: Option<PortClaim>,
}

impl LocalNetwork {
    pub(crate) fn new(
        launcher: Launcher,
        folder: Folder,
        nodes: Vec<Node>,
        ports: Option<PortClaim>,
    ) -> Self {
        Self {
            launcher,
            folder,
            nodes,
            has_started: AtomicBool::new(false),
            _ports: ports,
        }
    }

    /// The network's folder, as an absolute path.
    pub fn dir(&self) -> &Path {
        &self.folder.0
    }

    /// The network file, which clients, relays and verifiers all need.
    pub fn network_file(&self) -> PathBuf {
        self.folder.network_file()
    }

    /// The nodes, in the description's order.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The node with this name.
    pub fn node(&self, name: &str) -> Result<&Node, Error> {
        let found = self.nodes.iter().find(|node| node.name == name);
        found.ok_or_else(|| Error::UnknownNode {
            name: name.to_owned(),
            known: self.nodes.iter().map(|node| node.name.clone()).collect(),
        })
    }

    /// Starts those of the nodes that are not running, and returns once they listen.
    ///
    /// On failure, whatever this call started is stopped.
    pub fn start(&self, names: &[&str]) -> Result<(), Error> {
        self.start_then(names, || Ok(()))
    }

    /// Waits until every running node has a directory that lists all the running relays.
    ///
    /// A node that has died is an error; one that was stopped is passed over.
    pub fn wait_for_bootstrap(&self) -> Result<(), Error> {
        ready::wait(self)
    }

    /// Sends random data through every client to a server on loopback and back, and compares it.
    ///
    /// A destination that an exit whitelists is preferred, so that nothing is signed needlessly.
    pub fn verify(&self) -> Result<Vec<Check>, Error> {
        verify::all_clients(self)
    }

    /// Has the running nodes reload their configuration. A named node must be running.
    pub fn hup(&self, names: &[&str]) -> Result<(), Error> {
        let (running, stopped): (Vec<_>, Vec<_>) =
            (self.select(names)?.into_iter()).partition(|node| node.pid().is_some());
        match stopped.first() {
            Some(node) if !names.is_empty() => Err(not_running(&node.name)),
            _ if running.is_empty() => Err(not_running("the network")),
            _ => signal(&running, Signal::HUP),
        }
    }

    /// Stops the nodes and starts them again.
    pub fn restart(&self, names: &[&str]) -> Result<(), Error> {
        self.stop(names)?;
        self.start(names)
    }

    /// Stops the nodes, and returns once their processes are gone. Their files stay.
    pub fn stop(&self, names: &[&str]) -> Result<(), Error> {
        process::stop(&self.select(names)?)
    }

    /// Starts every node that is not running, and returns once the clients carry data.
    ///
    /// On failure, whatever this call started is stopped.
    pub fn up(&self) -> Result<(), Error> {
        self.start_then(&[], || {
            self.wait_for_bootstrap()?;
            verify::until_working(self)
        })
    }

    /// Starts nodes, and stops them again if that or `then` fails.
    fn start_then(
        &self,
        names: &[&str],
        then: impl FnOnce() -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut nodes = self.select(names)?;
        let _lock = start::lock(self)?;
        nodes.retain(|node| node.pid().is_none());
        if !nodes.is_empty() {
            self.has_started.store(true, Ordering::Relaxed);
        }
        let Err(error) = start::nodes(self, &nodes).and_then(|()| then()) else {
            return Ok(());
        };
        process::stop(&nodes)?;
        // A Ctrl-C may have reached a node before we noticed it ourselves.
        self.launcher.check_interrupt()?;
        Err(error)
    }

    fn select(&self, names: &[&str]) -> Result<Vec<&Node>, Error> {
        for name in names {
            self.node(name)?;
        }
        let chosen = |node: &&Node| names.is_empty() || names.contains(&node.name());
        Ok(self.nodes.iter().filter(chosen).collect())
    }

    /// The nodes that were started and not stopped since, whether or not they have died.
    pub(crate) fn started(&self) -> Vec<&Node> {
        let started = |node: &&Node| Process::of(node).is_some();
        self.nodes.iter().filter(started).collect()
    }

    /// Polls each of `nodes` until `is_done` accepts it, and fails as soon as one of `watched`
    /// dies. `is_done` says what a node still lacks, in words that follow its name.
    pub(crate) fn wait_for(
        &self,
        step: &'static str,
        nodes: &[&Node],
        watched: &[&Node],
        mut is_done: impl FnMut(&Node) -> Result<(), String>,
    ) -> Result<(), Error> {
        let began = Instant::now();
        let mut waiting = nodes.to_vec();
        let mut reported = None;
        while !waiting.is_empty() {
            if reported.replace(waiting.len()) != Some(waiting.len()) {
                self.launcher
                    .report(step, nodes.len() - waiting.len(), nodes.len());
            }
            let mut lacking = Vec::new();
            for &node in &waiting {
                self.launcher.check_interrupt()?;
                if let Err(lack) = is_done(node) {
                    lacking.push((node, lack));
                }
            }
            if let Some(dead) = watched.iter().find(|node| node.pid().is_none()) {
                return Err(dead.failed("has exited"));
            }
            waiting = lacking.iter().map(|(node, _)| *node).collect();
            let timeout = self.launcher.timeout;
            match lacking.first() {
                None => self.launcher.report(step, nodes.len(), nodes.len()),
                Some((node, lack)) if began.elapsed() >= timeout => {
                    return Err(node.failed(format!("{lack}, after {} s", timeout.as_secs())));
                }
                Some(_) => thread::sleep(POLL),
            }
        }
        Ok(())
    }
}

impl Drop for LocalNetwork {
    fn drop(&mut self) {
        if *self.has_started.get_mut() && !self.launcher.detached {
            // There is nobody to tell of a failure; a caller who cares stops the network first.
            let _ = self.stop(&[]);
        }
    }
}

pub(crate) fn signal(nodes: &[&Node], signal: Signal) -> Result<(), Error> {
    for node in nodes {
        if let Some(Err(e)) = Process::of(node).map(|process| process.signal(signal)) {
            return Err(node.failed(format!("cannot be signalled by this user ({e})")));
        }
    }
    Ok(())
}

pub(crate) fn not_running(what: &str) -> Error {
    Error::NotRunning { what: what.into() }
}
