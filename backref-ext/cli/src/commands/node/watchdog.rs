//! Tells systemd that a node still runs, if its unit has `WatchdogSec`.

use sd_notify::NotifyState;
use tokio::task::JoinSet;

/// It is fed until this is dropped.
pub(super) struct Watchdog {
    _feeder: JoinSet<()>,
}

impl Watchdog {
    /// Feeds it from the runtime's workers, for as long as one is free and `pulse` returns.
    pub(super) fn feed(pulse: impl Fn() + Send + 'static) -> Self {
        let mut feeder = JoinSet::new();
        if let Some(limit) = sd_notify::watchdog_enabled() {
            feeder.spawn(async move {
                loop {
                    pulse();
                    if let Err(error) = sd_notify::notify(&[NotifyState::Watchdog]) {
                        tracing::warn!("Cannot reach systemd's watchdog: {error}");
                    }
                    tokio::time::sleep(limit / 4).await;
                }
            });
        }
        Self { _feeder: feeder }
    }
}
