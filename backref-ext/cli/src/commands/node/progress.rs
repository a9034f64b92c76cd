//! A client's progress as it bootstraps, shown below its log on a terminal and nowhere else.

use std::io::{self, Write};
use std::time::Duration;

use backref_ext::BootstrapStatus;
use futures::{Stream, StreamExt as _};
use indicatif::{ProgressBar, ProgressStyle};

/// The line goes when this is dropped.
pub(super) struct Progress(ProgressBar);

impl Progress {
    pub(super) fn new() -> Self {
        let style = ProgressStyle::with_template("{elapsed:>4} {bar:24} {wide_msg}");
        Self(ProgressBar::new(100).with_style(style.unwrap_or(ProgressStyle::default_bar())))
    }

    pub(super) fn console(&self) -> Console {
        Console(self.0.clone())
    }

    /// Shows `events` until the client is ready.
    pub(super) async fn show(self, mut events: impl Stream<Item = BootstrapStatus> + Unpin) {
        while let Some(status) = events.next().await.filter(|it| !it.ready_for_traffic()) {
            if self.0.message().is_empty() && !self.0.is_hidden() {
                self.0.enable_steady_tick(Duration::from_secs(1));
            }
            self.0.set_position((status.as_frac() * 100.0) as u64);
            self.0.set_message(status.to_string());
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}

/// Standard error, for lines that must not be mixed up with the bar.
#[derive(Clone)]
pub(super) struct Console(ProgressBar);

impl Write for Console {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let write = || io::stderr().write_all(line).map(|()| line.len());
        // Suspending would draw a bar that has not begun.
        if self.0.is_finished() || self.0.message().is_empty() {
            return write();
        }
        self.0.suspend(write)
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}
