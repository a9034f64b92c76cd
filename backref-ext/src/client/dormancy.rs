//! Suspends the work that a client does unasked.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;

use futures::task::AtomicWaker;

#[derive(Default)]
pub(super) struct Dormancy {
    is_dormant: AtomicBool,
    /// From waking until a request has waited for the directory to catch up.
    pub(super) has_slept: AtomicBool,
    suspended: AtomicWaker,
}

impl Dormancy {
    /// Gives whether this is a change.
    pub(super) fn set(&self, is_dormant: bool) -> bool {
        let is_change = self.is_dormant.swap(is_dormant, Ordering::SeqCst) != is_dormant;
        if is_change {
            self.has_slept.store(true, Ordering::SeqCst);
            self.suspended.wake();
        }
        is_change
    }

    /// Runs `task` only while the client is awake. There can be one such task.
    pub(super) async fn govern<F: Future>(&self, task: F) -> F::Output {
        let mut task = pin!(task);
        poll_fn(|context| {
            self.suspended.register(context.waker());
            if self.is_dormant.load(Ordering::SeqCst) {
                return Poll::Pending;
            }
            task.as_mut().poll(context)
        })
        .await
    }
}
