//! A relay or a SOCKS client, run from a configuration file. `docs/relays.md` lists the settings.

mod client;
mod config;
mod error;
mod proxy;
mod pump;
mod relay;
mod status;

pub use self::client::ClientNode;
pub use self::error::NodeError;
pub use self::relay::{Identities, RelayNode, RunningRelay};
