//! Whether each node has the directory that it needs.

use std::fs;

use serde::Deserialize;

use crate::network::not_running;
use crate::{Error, LocalNetwork, Node, Software, control, directory};

/// What our programs keep in `backref/status.json`.
#[derive(Deserialize)]
struct Status {
    pid: u32,
    relays: usize,
    backref_relays: Vec<String>,
}

pub(crate) fn wait(network: &LocalNetwork) -> Result<(), Error> {
    let nodes = network.started();
    let relays: Vec<_> = nodes.iter().copied().filter(|n| n.kind.relay).collect();
    if nodes.is_empty() {
        return Err(not_running("the network"));
    }
    let Some(authority) = relays.iter().find(|node| node.kind.authority) else {
        return Err(not_running("an authority"));
    };

    // This comes first so that the blame for a missing relay falls on it, and not on the others.
    network.wait_for("Checking the consensus", &relays, &nodes, |relay| {
        let consensus = directory::consensus(authority)
            .map_err(|lack| format!("is not listed, as {} {lack}", authority.name))?;
        if !directory::nicknames(&consensus).contains(&relay.name()) {
            return Err("is not in the consensus".into());
        }
        Ok(())
    })?;
    network.wait_for(
        "Fetching the directory",
        &nodes,
        &nodes,
        |node| match node.software() {
            Software::Backref => backref_is_ready(node, &relays),
            Software::Tor => tor_is_ready(node, &relays),
        },
    )
}

fn backref_is_ready(node: &Node, relays: &[&Node]) -> Result<(), String> {
    let status = fs::read(node.dir.join("backref/status.json"))
        .ok()
        .and_then(|json| serde_json::from_slice::<Status>(&json).ok())
        .filter(|status| Some(status.pid) == node.pid())
        .ok_or("has no directory")?;
    if status.relays < relays.len() {
        let (known, all) = (status.relays, relays.len());
        return Err(format!("knows only {known} of {all} relays"));
    }
    let is_held =
        |relay: &Node| (status.backref_relays.iter()).any(|id| Some(&**id) == relay.identity());
    match relays.iter().find(|r| r.kind.backref && !is_held(r)) {
        Some(relay) => Err(format!("lacks the descriptor of {}", relay.name)),
        None => Ok(()),
    }
}

fn tor_is_ready(node: &Node, relays: &[&Node]) -> Result<(), String> {
    let reply = control::get_info(node, &["ns/all", "md/all", "status/bootstrap-phase"])?;
    let listed = directory::nicknames(&reply);
    if let Some(relay) = relays.iter().find(|relay| !listed.contains(&relay.name())) {
        return Err(format!("has no consensus that lists {}", relay.name));
    }
    let (held, all) = (reply.matches("\nntor-onion-key ").count(), relays.len());
    if held < all {
        return Err(format!("has only {held} of {all} microdescriptors"));
    }
    if node.kind.client && !reply.contains("PROGRESS=100") {
        return Err("has built no circuit".into());
    }
    Ok(())
}
