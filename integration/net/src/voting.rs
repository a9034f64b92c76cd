//! The authorities' voting schedule, which they read at start and on SIGHUP.
//!
//! C tor votes at multiples of an interval, plus an offset. Choosing the offset lets us put the
//! next vote where we want it.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::Error;
use crate::files::replace;
use crate::manifest::Folder;
use crate::tor_lines::{Pace, voting_schedule};

/// Seconds between consensuses.
const INTERVAL: u64 = 20;
/// In a test network, C tor moves onion services' descriptors after every 24 consensuses.
pub(crate) const ONION_PERIOD_MINUTES: u64 = 24 * INTERVAL / 60;
/// Seconds to exchange votes, and again to exchange signatures: the least that C tor allows.
const DELAY: u64 = 2;
/// The longest first interval that C tor allows.
const LONGEST: u64 = 30 * 60;

/// Puts the next vote half an hour away.
pub(crate) fn hold(folder: &Folder) -> Result<(), Error> {
    write(folder, LONGEST, now().saturating_sub(60))
}

/// Has the next vote start within a second.
pub(crate) fn release(folder: &Folder) -> Result<(), Error> {
    write(folder, INTERVAL, now() + 1 + 2 * DELAY)
}

/// Schedules a consensus for the Unix time `at`, and every `interval` before and after.
fn write(folder: &Folder, interval: u64, at: u64) -> Result<(), Error> {
    let offset = at % interval;
    let pace = Pace {
        interval,
        delay: DELAY,
    };
    let text = format!(
        "# Rewritten whenever the authorities start. A setting in a node's torrc wins over these.
{}TestingV3AuthVotingStartOffset {offset}
",
        voting_schedule(pace, pace)
    );
    replace(&folder.tor_defaults(), &text)
}

fn now() -> u64 {
    let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH);
    since_epoch.map_or(0, |time| time.as_secs())
}
