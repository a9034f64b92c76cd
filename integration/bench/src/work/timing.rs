//! What the measurements have in common.

use std::time::{Duration, Instant};
use std::{panic, thread};

use anyhow::Result;
use backref_proto::Suite;

pub(super) const SUITES: [(Suite, &str); 2] = [(Suite::Ed25519, "Ed25519"), (Suite::Bls, "BLS")];

/// The delay each way on a link, where there is one.
pub(super) const LINK: Duration = Duration::from_millis(20);

/// A circuit's life that outlasts any benchmark.
pub(super) const HOUR: Duration = Duration::from_secs(60 * 60);

/// What `work` gives, and the milliseconds that it took.
pub(super) fn timed<T, E>(work: impl FnOnce() -> Result<T, E>) -> Result<(T, f64), E> {
    let began = Instant::now();
    Ok((work()?, began.elapsed().as_secs_f64() * 1e3))
}

/// Runs `work` on `count` threads, each with its number.
pub(super) fn in_parallel<T: Send>(
    count: usize,
    work: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let work = &work;
    thread::scope(|scope| {
        let threads = Vec::from_iter((0..count).map(|number| scope.spawn(move || work(number))));
        let ended = threads.into_iter().map(|thread| thread.join());
        (ended.map(|ended| ended.unwrap_or_else(|cause| panic::resume_unwind(cause)))).collect()
    })
}
