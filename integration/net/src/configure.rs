//! Turns a description into the nodes' folders and the network file.

mod arti_toml;
mod backref_toml;
mod command;
mod keepers;
mod kept_keys;
pub(crate) mod keys;
pub(crate) mod network_file;
mod onion;
mod settle;
pub(crate) mod torrc;

use std::fs::{self, DirBuilder};
use std::os::unix::fs::DirBuilderExt as _;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;
use std::{io, panic, thread};

use backref_proto::Ledger;

pub(crate) use self::command::command;
pub(crate) use self::settle::settle;
use crate::description::NodeKind;
use crate::error::{Error, IoContext as _, unusable};
use crate::files::create_private_dir;
use crate::manifest::Folder;
use crate::node::{Identities, Ports};
use crate::ports::PortClaim;
use crate::programs::{ARTI, TOR};
use crate::site::Site;
use crate::{Description, Launcher, LocalNetwork, Node, Software, voting};

pub(crate) fn network(
    launcher: &Launcher,
    description: &Description,
    dir: &Path,
) -> Result<LocalNetwork, Error> {
    launcher.check_machine(description)?;
    let folder = folder(dir)?;
    if folder.manifest().exists() {
        return reopen(launcher, description, &folder);
    }
    claim(&folder)?;

    let mut ports = PortClaim::new();
    match fill(launcher, description, &folder, &mut ports) {
        Ok(nodes) => Ok(LocalNetwork::new(
            launcher.clone(),
            folder,
            nodes,
            Some(ports),
        )),
        Err(error) => {
            // What is left would only stand in the way of the next try. The one log that may
            // explain the failure is kept.
            let error = keep_log(error, &folder);
            let _ = fs::remove_dir_all(folder.nodes());
            let _ = fs::remove_file(folder.network_file());
            launcher.check_interrupt()?;
            Err(error)
        }
    }
}

/// Makes `dir` if it is missing.
pub(crate) fn folder(dir: &Path) -> Result<Folder, Error> {
    create_private_dir(dir)?;
    let folder = Folder(dir.canonicalize().doing("open", dir)?);
    if folder.0.to_str().is_none() {
        return Err(unusable(dir, "its path is not UTF-8; choose another"));
    }
    Ok(folder)
}

/// Moves the log that `error` names out of a node's folder, which is about to be removed.
pub(crate) fn keep_log(mut error: Error, folder: &Folder) -> Error {
    if let Error::NodeFailed { node, log, .. } = &mut error {
        let kept = folder.0.join(format!("failed-{node}.log"));
        if fs::rename(&log, &kept).is_ok() {
            *log = kept;
        }
    }
    error
}

/// A folder holds keys and evidence, so it is used again for the same network, or not at all.
fn reopen(
    launcher: &Launcher,
    description: &Description,
    folder: &Folder,
) -> Result<LocalNetwork, Error> {
    let network = launcher.open(&folder.0)?;
    if holds(&network, description)? {
        return Ok(network);
    }
    Err(unusable(
        &folder.0,
        "it holds a network with other nodes, another suite or another ledger; \
         choose a new folder, or stop that network and remove this one",
    ))
}

/// Whether `network` is the one that its launcher would make of `description`.
pub(crate) fn holds(network: &LocalNetwork, description: &Description) -> Result<bool, Error> {
    let is_wanted = |(node, (name, kind)): (&Node, &(String, NodeKind))| {
        node.name == *name && node.kind.is_configured_like(kind)
    };
    let (file, nodes) = (
        network_file::read(&network.network_file())?,
        network.nodes(),
    );
    let has_ledger = |delay: Option<Duration>| {
        (file.ledger()).is_some_and(|it| delay.is_none_or(|delay| delay == it.notice_delay()))
    };
    Ok(nodes.len() == description.nodes.len()
        && network.launcher.ledger.is_none_or(has_ledger)
        && nodes.iter().zip(&description.nodes).all(is_wanted)
        && (network.launcher.suite).is_none_or(|wanted| wanted == file.suite()))
}

/// Makes `nodes/`, which only one of several launchers can do.
fn claim(folder: &Folder) -> Result<(), Error> {
    let in_the_way = |path| unusable(path, "it exists already; remove it or choose a new folder");
    let (network_file, nodes) = (folder.network_file(), folder.nodes());
    if network_file.exists() {
        return Err(in_the_way(&network_file));
    }
    match DirBuilder::new().mode(0o700).create(&nodes) {
        Err(e) if e.kind() == io::ErrorKind::AlreadyExists => Err(in_the_way(&nodes)),
        other => other.doing("create", &nodes),
    }
}

fn fill(
    launcher: &Launcher,
    description: &Description,
    folder: &Folder,
    ports: &mut PortClaim,
) -> Result<Vec<Node>, Error> {
    let mut nodes = Vec::new();
    for (name, kind) in &description.nodes {
        let dir = folder.nodes().join(name);
        nodes.push(new_node(name, dir, kind, |_| ports.take())?);
    }
    let mut ledger = None;
    if let Some(notice_delay) = launcher.ledger {
        let (keepers, terms) = keepers::make(launcher, folder, notice_delay, ports)?;
        nodes.extend(keepers);
        ledger = Some(terms);
    }
    write_nodes(launcher, folder, Site::Machine, ledger, &mut nodes)?;
    voting::release(folder)?;
    torrc::write_for_guests(folder, &nodes)?;
    folder.save(&nodes)?;
    Ok(nodes)
}

/// Makes a node's folder, and chooses its program and ports. `port` is given each customary one.
pub(crate) fn new_node(
    name: &str,
    dir: PathBuf,
    kind: &NodeKind,
    mut port: impl FnMut(u16) -> Result<u16, Error>,
) -> Result<Node, Error> {
    create_private_dir(&dir)?;
    let mut node = Node::new(name.into(), dir, kind.clone());
    let mut port_if = |needed: bool, customary| needed.then(|| port(customary)).transpose();
    node.ports = Ports {
        or: port_if(kind.relay, 9001)?,
        dir: port_if(kind.authority || kind.bridge_authority, 9030)?,
        socks: port_if(kind.client, 9050)?,
        control: port_if(!kind.backref && !kind.arti, 9051)?,
        dns: port_if(!kind.backref && kind.exit, 9053)?,
        target: port_if(kind.onion_service, 8080)?,
        behind: port_if(kind.delay.is_some(), 9002)?,
        outbound: port_if(kind.delay.is_some(), 1080)?,
        http: port_if(kind.keeper.is_some(), 8000)?,
    };
    node.program = match node.software() {
        Software::Backref => None,
        Software::Tor => TOR.chosen()?,
        Software::Arti => ARTI.chosen()?,
    };
    Ok(node)
}

/// Makes the nodes' keys and configurations, and the network file.
pub(crate) fn write_nodes(
    launcher: &Launcher,
    folder: &Folder,
    site: Site,
    ledger: Option<Ledger>,
    nodes: &mut [Node],
) -> Result<(), Error> {
    // Our relays need the network file to make their keys, and it needs the authorities' keys.
    let step = "Making keys for C tor relays";
    make_keys(launcher, step, nodes, Software::Tor, |node| match site {
        Site::Machine => kept_keys::tor(node),
        Site::Simulated { .. } => keys::tor(site, node),
    })?;
    network_file::write(folder, site, launcher.suite, ledger, nodes)?;
    for node in nodes
        .iter()
        .filter(|node| node.kind.backref && node.kind.relay)
    {
        backref_toml::write(folder, site, node, &[])?;
    }
    let step = "Making keys for BackRef relays";
    make_keys(launcher, step, nodes, Software::Backref, |node| {
        keys::backref(launcher, node)
    })?;

    // Families are named by their keys.
    for node in nodes.iter().filter(|node| node.kind.keeper.is_none()) {
        match node.software() {
            Software::Backref => backref_toml::write(folder, site, node, nodes)?,
            Software::Tor => torrc::write(folder, site, node, nodes)?,
            Software::Arti => arti_toml::write(node, nodes)?,
        }
    }
    for node in nodes.iter_mut().filter(|node| node.kind.onion_service) {
        node.onion = Some(onion::name(launcher, node)?);
    }
    torrc::write_bandwidths(&site.bandwidth_file(folder), nodes)
}

/// Runs `make` for each relay that runs `software`, on all cores.
fn make_keys(
    launcher: &Launcher,
    step: &'static str,
    nodes: &mut [Node],
    software: Software,
    make: impl Fn(&Node) -> Result<Identities, Error> + Sync,
) -> Result<(), Error> {
    let wanted = |node: &&mut Node| node.kind.relay && node.software() == software;
    let mut relays: Vec<_> = nodes.iter_mut().filter(wanted).collect();
    let (done, total) = (AtomicUsize::new(0), relays.len());
    if total == 0 {
        return Ok(());
    }
    launcher.report(step, 0, total);
    let work = |share: &mut [&mut Node]| {
        share.iter_mut().try_for_each(|node| {
            launcher.check_interrupt()?;
            node.identities = Some(make(node)?);
            launcher.report(step, done.fetch_add(1, Ordering::Relaxed) + 1, total);
            Ok(())
        })
    };
    // The search for RSA primes takes uneven time, so there are more threads than cores.
    let threads = 4 * thread::available_parallelism().map_or(1, usize::from);
    thread::scope(|scope| {
        let shares = relays.chunks_mut(total.div_ceil(threads));
        let workers: Vec<_> = shares.map(|share| scope.spawn(|| work(share))).collect();
        workers
            .into_iter()
            .try_for_each(|worker| worker.join().unwrap_or_else(|p| panic::resume_unwind(p)))
    })
}
