//! Gives up a request whose program has gone, so that it is not signed long after.

use std::io;

use tokio::io::{AsyncBufRead, AsyncBufReadExt as _};

use super::gateway::Caller;
use super::pump::QUIET;
use crate::client::Course;

/// Ends if the program stops sending with nothing sent for its destination.
pub(super) async fn with_nothing_sent(socket: &mut (impl AsyncBufRead + Unpin)) {
    if socket.fill_buf().await.is_ok_and(|early| !early.is_empty()) {
        std::future::pending().await
    }
}

/// Waits for the `request` that takes `course`, or fails soon after the program has `finished`.
///
/// A program that has closed only its own direction looks the same, so it gets a little time.
pub(crate) async fn while_wanted<T>(
    caller: &Caller,
    course: &Course,
    finished: impl Future<Output = ()>,
    mut request: impl Future<Output = T> + Unpin,
) -> io::Result<T> {
    tokio::select! {
        biased;
        answer = &mut request => return Ok(answer),
        () = async { finished.await; tokio::time::sleep(QUIET).await } => {}
    }
    if course.end_with_this_try() {
        return Ok(request.await);
    }
    caller.hint("A program hung up before its request had a circuit, so it was not sent");
    Err(io::ErrorKind::ConnectionAborted.into())
}
