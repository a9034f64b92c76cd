//! Applies a changed configuration file to a running node.

use tor_config::Reconfigure;
use tracing::{info, warn};

use super::common::Common;
use super::running::{ClientHandles, Handles, RelayHandles, Running};
use super::{ClientNode, NodeError, RelayNode, known_network, relay_section};

impl RelayHandles {
    fn apply(&self, node: RelayNode) -> Result<Common, NodeError> {
        let file = &node.common.file;
        let set_quota = |how| {
            let set = self
                .memory
                .reconfigure(node.config.arti.memory.clone(), how);
            set.map_err(|error| file.error_at("system.memory", error))
        };
        relay_section::check_sources(file, &node.declared)?;
        set_quota(Reconfigure::CheckAllOrNothing)?;
        let set = self.relay.node.reload(&node.config);
        set.map_err(|error| file.error_at("relay.exit_policy", error))?;
        set_quota(Reconfigure::AllOrNothing)?;
        self.relay.declare(node.declared);
        node.common.follow_cut(&node.state_dir);
        Ok(node.common)
    }
}

impl ClientHandles {
    fn apply(&mut self, node: ClientNode) -> Common {
        known_network::record(&node.state_dir, &node.common.network.get());
        if let Some(go_ahead) = self.go_ahead.take_if(|_| !node.application.defer_bootstrap) {
            // It fails only if the node has.
            let _ = go_ahead.send(());
        }
        node.common.follow_cut(&node.state_dir);
        node.common
    }
}

impl Running {
    /// Reads the configuration file again, and applies its mode, limits, whitelist, exit policy,
    /// family and source addresses, and an amended network file. It logs which other changes wait
    /// for a restart. After an error the old settings stay, but nothing new is signed until a
    /// reload succeeds.
    pub fn reload(&mut self) -> Result<(), NodeError> {
        // The user may have meant to withdraw consent.
        let reloaded = (self.try_reload())
            .inspect_err(|_| self.consent.send_modify(|it| it.is_suspended = true));
        self.status.count_reload(reloaded.as_ref().err());
        reloaded
    }

    fn try_reload(&mut self) -> Result<(), NodeError> {
        let path = self.settings.file.path().to_owned();
        let in_use = &self.settings.network;
        let new = match &mut self.handles {
            Handles::Relay(handles) => {
                let node = RelayNode::from_file(&path)?;
                node.common.check_follows(in_use)?;
                handles.apply(node)?
            }
            Handles::Client(handles) => {
                let node = ClientNode::from_file(&path)?;
                node.common.check_follows(in_use)?;
                handles.apply(node)
            }
        };
        self.consent.send_replace(new.consent);
        self.settings.logging.console = new.logging.console;
        info!("Reloaded the settings");

        let mut waiting = self.settings.file.differences(&new.file);
        let is_in = |keys: &[&str], key: &str| keys.contains(&key);
        waiting.retain(|key| !is_in(RELOADED, key) && !is_in(relay_section::RELOADED, key));
        let next = new.network.get();
        if next != in_use.get() && in_use.amend(next).is_ok() {
            if let Handles::Relay(handles) = &self.handles {
                handles.relay.follow_network();
            }
            info!("Following the amended network file");
        }
        if !waiting.is_empty() {
            warn!("These changes need a restart: {}", waiting.join(", "));
        }
        Ok(())
    }
}

/// The settings that [`Running::reload`] applies, besides ours of `[relay]`.
const RELOADED: &[&str] = &[
    "application.defer_bootstrap",
    "backref.entry_may_publish",
    "backref.keep_notices",
    "backref.min_whitelist_share",
    "backref.mode",
    "backref.network_file",
    "backref.sign_for",
    "backref.whitelist",
    "logging.console",
    "system.memory.low_water",
    "system.memory.max",
];
