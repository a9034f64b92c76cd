//! Chutney's verbs on a network.

use std::sync::atomic::Ordering;

use rustix::process::Signal;

use crate::network::{LocalNetwork, not_running, signal};
use crate::process::Process;
use crate::{Check, Error, Load, Node, process, ready, start, verify};

impl LocalNetwork {
    /// Starts those of the nodes that are not running, and returns once they listen. Each waits
    /// until those with an earlier `launch_phase` have bootstrapped.
    ///
    /// On failure, whatever this call started is stopped.
    pub fn start(&self, names: &[&str]) -> Result<(), Error> {
        self.start_then(names, || Ok(()))
    }

    /// Waits until every running node has a directory that lists all the running relays.
    ///
    /// A node that has died is an error; one that was stopped is passed over.
    pub fn wait_for_bootstrap(&self) -> Result<(), Error> {
        self.wait_for_nodes(&[])
    }

    /// The same for these nodes alone. A named node must be running.
    pub fn wait_for_nodes(&self, names: &[&str]) -> Result<(), Error> {
        if names.is_empty() {
            return ready::wait(self, &self.started());
        }
        let nodes = self.select(names)?;
        match nodes.iter().find(|node| Process::of(node).is_none()) {
            Some(stopped) => Err(not_running(&stopped.name)),
            None => ready::wait(self, &nodes),
        }
    }

    /// Sends random data through every client and back, and compares it: by an exit to a server on
    /// loopback, and to each onion service.
    ///
    /// A destination that an exit whitelists is preferred, so that nothing is signed needlessly.
    pub fn verify(&self) -> Result<Vec<Check>, Error> {
        self.verify_with(Load::default())
    }

    /// The same, with more data or more streams.
    pub fn verify_with(&self, load: Load) -> Result<Vec<Check>, Error> {
        verify::all_clients(self, load)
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
}
