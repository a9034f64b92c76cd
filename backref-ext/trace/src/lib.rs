//! From a complaint to a verified BackRef bundle.
