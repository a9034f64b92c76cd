//! Runs signature work off the reactors, bounded for each connection and fair between them.

use std::num::NonZero;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use backref_proto::{Error, Suite};
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::{block_in_place, spawn_blocking};

use super::refusal::Reason;
use crate::lock;

/// How many checks one connection may have waiting.
pub(super) const MAX_WAITING: usize = 1024;
/// How many of those may compete for a core. Tokio's semaphores are first come, first served, so
/// a check waits for at most this many from each other connection.
pub(super) const MAX_COMPETING: usize = 2;
/// How long a connection gets no work after a bad endorsement. The peer makes that signature
/// itself, so no client can bring this on an honest relay.
const PENALTY: Duration = Duration::from_millis(100);

/// The cores.
#[derive(Clone, Debug)]
pub(super) struct Workers {
    cores: Arc<Semaphore>,
    /// Whether work goes to another thread. An Ed25519 check takes less time than getting there.
    pub(super) hand_over: bool,
}

impl Workers {
    pub(super) fn new(suite: Suite) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        Self {
            cores: Arc::new(Semaphore::new(cores)),
            hand_over: suite != Suite::Ed25519,
        }
    }

    pub(super) fn new_queue(&self) -> Queue {
        Queue {
            waiting: Arc::new(Semaphore::new(MAX_WAITING)),
            competing: Arc::new(Semaphore::new(MAX_COMPETING)),
            workers: self.clone(),
            cheated: Mutex::default(),
        }
    }
}

/// One connection's share of the cores.
#[derive(Debug)]
pub(super) struct Queue {
    waiting: Arc<Semaphore>,
    competing: Arc<Semaphore>,
    workers: Workers,
    cheated: Mutex<Option<Instant>>,
}

impl Queue {
    fn check_conduct(&self) -> Result<(), Reason> {
        match *lock(&self.cheated) {
            Some(when) if when.elapsed() < PENALTY => Err(Reason::Cheated),
            _ => Ok(()),
        }
    }

    pub(super) fn join(self: &Arc<Self>) -> Result<Place, Reason> {
        self.check_conduct()?;
        let place = Arc::clone(&self.waiting).try_acquire_owned();
        Ok(Place {
            queue: Arc::clone(self),
            _place: place.map_err(|_| Reason::Busy)?,
        })
    }
}

/// A place in a [`Queue`].
pub(super) struct Place {
    queue: Arc<Queue>,
    _place: OwnedSemaphorePermit,
}

impl Place {
    /// Leaves the calling task free meanwhile.
    pub(super) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Reason> {
        let work = self.in_turn(work).await?;
        if !self.queue.workers.hand_over {
            return Ok(work()?);
        }
        Ok(spawn_blocking(work).await.map_err(|_| Reason::Closed)??)
    }

    /// For a task that has nothing else to do. The work keeps this thread and its core, where a
    /// thread that had to be woken might wait behind another check.
    pub(super) async fn run_here<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Reason> {
        let has_others = Handle::current().runtime_flavor() == RuntimeFlavor::MultiThread;
        if self.queue.workers.hand_over && has_others {
            return Ok(block_in_place(self.in_turn(work).await?)?);
        }
        self.run(work).await
    }

    /// Waits for a core, which the work then keeps even if nobody waits for it any longer.
    async fn in_turn<T, W: FnOnce() -> Result<T, Error>>(
        &self,
        work: W,
    ) -> Result<impl FnOnce() -> Result<T, Error> + use<T, W>, Reason> {
        let queue = Arc::clone(&self.queue);
        let turn = Arc::clone(&queue.competing).acquire_owned().await;
        queue.check_conduct()?;
        let core = Arc::clone(&queue.workers.cores).acquire_owned().await;
        Ok(move || {
            let _held = (turn, core);
            let done = work();
            if matches!(done, Err(Error::BadEndorsement)) {
                *lock(&queue.cheated) = Some(Instant::now());
            }
            done
        })
    }
}

#[cfg(test)]
mod test {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use futures::future::{join, join_all};

    use super::*;

    #[tokio::test]
    async fn a_flood_is_bounded_and_does_not_go_before_others() {
        let workers = Workers {
            cores: Arc::new(Semaphore::new(1)),
            hand_over: true,
        };
        let (flooded, quiet) = (Arc::new(workers.new_queue()), Arc::new(workers.new_queue()));
        let flood = Vec::from_iter(std::iter::from_fn(|| flooded.join().ok()));
        assert_eq!(flood.len(), MAX_WAITING);

        let done = Arc::new(AtomicUsize::new(0));
        let count = || {
            let done = Arc::clone(&done);
            move || Ok(done.fetch_add(1, Ordering::SeqCst))
        };
        let (first, last) = (&flood[..20], quiet.join().unwrap());
        let flooding = join_all(first.iter().map(|place| place.run(count())));
        let (_, went_after) = join(flooding, last.run(count())).await;
        assert!(went_after.unwrap() <= MAX_COMPETING);
    }

    #[tokio::test]
    async fn only_a_signature_that_the_peer_made_counts_against_it() {
        use backref_proto::Error::{BadEndorsement, BadStreamSignature};
        let queue = Arc::new(Workers::new(Suite::Ed25519).new_queue());
        for (error, counts) in [(BadStreamSignature, false), (BadEndorsement, true)] {
            let place = queue.join().unwrap();
            place.run::<()>(move || Err(error)).await.unwrap_err();
            assert_eq!(lock(&queue.cheated).is_some(), counts);
        }
        // However slowly the test runs, this is recent.
        *lock(&queue.cheated) = Some(Instant::now() + Duration::from_secs(3600));
        assert!(matches!(queue.join(), Err(Reason::Cheated)));
    }
}
