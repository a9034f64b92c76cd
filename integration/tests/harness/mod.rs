//! What the network tests share: networks, the program, local servers and tracing.

mod checks;
mod network;
mod program;
mod servers;
mod tracing;

use std::thread;
use std::time::{Duration, Instant};

pub(crate) use checks::{checks, run_checks};
pub(crate) use network::{Records, Scratch, Slot, TestNet, shipped};
pub(crate) use program::{Ran, backref, processes_in, program, run};
pub(crate) use servers::{
    Server, Visit, assert_unreachable, curl, curl_page, fetch, refusal, reply,
};

/// Polls until `attempt` gives a value. Three minutes is enough for news to cross the directory.
#[track_caller]
pub(crate) fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(180);
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(Instant::now() < deadline, "this never happened: {what}");
        thread::sleep(Duration::from_millis(200));
    }
}
