//! Trustees, publishers and requesters, on relays' real logs in a network without sockets.

#![allow(clippy::unwrap_used)]

#[path = "../../../trace/tests/kit/mod.rs"]
mod kit;

mod folders;
mod keys;
mod lifetime;
mod opening;
mod publishing;
mod requests;
mod retention;
mod scene;
mod stored;
