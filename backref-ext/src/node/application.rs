//! Arti's `[application]` section.

use backref_evidence::forbid_debugging;
use rustix::process::geteuid;
use serde::Deserialize;

use super::NodeError;
use super::config::ConfigFile;

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Application {
    pub(super) watch_configuration: bool,
    pub(super) defer_bootstrap: bool,
    permit_debugging: bool,
    allow_running_as_root: bool,
}

/// Unlike Arti, a node may run as root by default, as it does in most containers.
impl Default for Application {
    fn default() -> Self {
        Self {
            watch_configuration: false,
            defer_bootstrap: false,
            permit_debugging: false,
            allow_running_as_root: true,
        }
    }
}

impl Application {
    /// Holds this process to the settings.
    pub(super) fn enforce(self, file: &ConfigFile) -> Result<(), NodeError> {
        if !self.allow_running_as_root && geteuid().is_root() {
            let problem = "allow_running_as_root is false; run this as another user";
            return Err(file.error_at("application.allow_running_as_root", problem));
        }
        if !self.permit_debugging {
            forbid_debugging().map_err(|e| file.error_at("application.permit_debugging", e))?;
        }
        Ok(())
    }
}
