//! What the operator adds to a complaint.

use std::time::Duration;

use ipnet::IpNet;

use super::destination::Destination;

/// What the operator adds to a complaint.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Criteria {
    /// The time allowed on either side of an event. 30 seconds by default.
    pub window: Duration,
    /// The destination of the events that name none, or only a private address. Those that name
    /// another are left out.
    pub destination: Destination,
    /// The source port of the one connection that is meant.
    pub source_port: Option<u16>,
    /// Whether to search as if no event had a source port, as when NAT has rewritten them.
    pub ignore_source_port: bool,
    /// Addresses at which others see this exit, and which neither it nor the directory knows.
    pub exit_addresses: Vec<IpNet>,
    /// Whether the events are all one visitor's, so that one circuit must fit them all.
    pub one_visitor: bool,
}

impl Default for Criteria {
    fn default() -> Self {
        Self {
            window: Duration::from_secs(30),
            destination: Destination::default(),
            source_port: None,
            ignore_source_port: false,
            exit_addresses: Vec::new(),
            one_visitor: false,
        }
    }
}
