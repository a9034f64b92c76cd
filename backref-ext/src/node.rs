//! A relay or a client with its proxy, run from a configuration file. `docs/relays.md` lists the settings.

mod application;
mod client;
mod common;
mod config;
mod error;
mod family;
mod identity;
mod known_network;
mod listen;
mod listener;
mod logging;
mod metrics;
mod ports;
mod proxy;
mod relay;
mod relay_section;
mod reload;
mod running;
mod status;
mod unhonoured;

pub use self::client::ClientNode;
pub use self::error::NodeError;
pub use self::identity::{Identities, Listing, Rekeyed};
pub use self::logging::{LogFile, LogRotation, Logging};
pub use self::proxy::{Inquiry, InquiryError, Prospect};
pub use self::relay::RelayNode;
pub use self::running::Running;
