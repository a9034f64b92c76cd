//! One module for each benchmark.

mod bulk;
mod circuits;
mod memory;
mod signatures;
mod starts;
mod streams;

use std::time::{Duration, Instant};
use std::{panic, thread};

use anyhow::Result;
use backref_proto::Suite;

pub(crate) use self::bulk::bulk;
pub(crate) use self::circuits::{circuits, delayed_circuits};
pub(crate) use self::memory::memory;
pub(crate) use self::signatures::signatures;
pub(crate) use self::starts::starts;
pub(crate) use self::streams::streams;

const SUITES: [(Suite, &str); 2] = [(Suite::Ed25519, "Ed25519"), (Suite::Bls, "BLS")];

/// A circuit's life that outlasts any benchmark.
const HOUR: Duration = Duration::from_secs(60 * 60);

/// What `work` gives, and the milliseconds that it took.
fn timed<T, E>(work: impl FnOnce() -> Result<T, E>) -> Result<(T, f64), E> {
    let began = Instant::now();
    Ok((work()?, began.elapsed().as_secs_f64() * 1e3))
}

/// Runs `work` on `count` threads, each with its number.
fn in_parallel<T: Send>(count: usize, work: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
    let work = &work;
    thread::scope(|scope| {
        let threads = Vec::from_iter((0..count).map(|number| scope.spawn(move || work(number))));
        let ended = threads.into_iter().map(|thread| thread.join());
        (ended.map(|ended| ended.unwrap_or_else(|cause| panic::resume_unwind(cause)))).collect()
    })
}
