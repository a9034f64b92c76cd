//! Logs published to trustees.
