//! From a relay's folder to a verified report, without a network.

// Clippy exempts only `#[test]` functions, and not the helpers that they call.
#![allow(clippy::unwrap_used)]

#[path = "../kit/mod.rs"]
mod kit;

mod certainty;
mod chance;
mod changes;
mod disclosure;
mod faults;
mod fixtures;
mod innocents;
mod judged;
mod lasting;
mod limits;
mod matching;
mod misses;
mod padding;
mod page;
mod presence;
mod reports;
mod simulation;
