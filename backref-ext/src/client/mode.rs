//! The user's consent.

use std::fmt;
use std::sync::Arc;

use backref_proto::Whitelist;
use serde::{Deserialize, Serialize};

/// When a client signs a stream, and so makes it traceable.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Mode {
    /// Plain circuits only. A destination that no exit whitelists cannot be reached.
    #[default]
    Never,
    /// Plain if the directory shows an exit that whitelists the destination, and otherwise signed.
    /// An exit's refusal never turns a plain attempt into a signed one.
    AsNeeded,
    /// Signed circuits only, so no onion service can be reached.
    Always,
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// The settings that decide whether a request is signed.
#[derive(Clone, Debug, Default)]
pub(crate) struct Consent {
    pub(crate) mode: Mode,
    pub(crate) min_whitelist_share: f64,
    /// If there is one, the mode holds only for what it lists, and is `Never` for the rest.
    pub(crate) sign_for: Option<Arc<Whitelist>>,
    /// From a reload that failed until one that succeeds.
    pub(crate) is_suspended: bool,
    pub(crate) choices: Choices,
}

/// What holds for the signed circuits of all a client's handles.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Choices {
    pub(crate) entry_may_publish: bool,
    #[cfg(feature = "notices")]
    pub(crate) keep_notices: bool,
}

impl Default for Choices {
    fn default() -> Self {
        Self {
            entry_may_publish: true,
            #[cfg(feature = "notices")]
            keep_notices: false,
        }
    }
}

impl Consent {
    /// The mode for a destination that a list has if `is_on` says so.
    pub(super) fn mode_for(&self, is_on: impl FnOnce(&Whitelist) -> bool) -> Mode {
        match self.sign_for.as_deref().is_none_or(is_on) {
            true => self.mode,
            false => Mode::Never,
        }
    }

    /// The mode for any destination that may be signed for. It decides guards and spare circuits.
    pub(super) fn widest_mode(&self) -> Mode {
        self.mode_for(|list| !list.is_empty())
    }
}

/// A node's consent, which a reload changes while it runs.
pub(crate) type Setting = tokio::sync::watch::Receiver<Consent>;
