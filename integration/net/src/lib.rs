//! Private Tor networks with BackRef nodes, on one machine.
