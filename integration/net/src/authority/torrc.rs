//! The configuration of an authority on a host of its own.

use std::path::Path;
use std::time::Duration;

use backref_proto::{Authority, Network};

use crate::configure::torrc::{AUTHORITY, quoted};
use crate::tor_lines::{self, Pace};

const DAY: u64 = 24 * 60 * 60;
/// The shortest voting interval, and the step between any two.
const STEP: u64 = 20;
/// The longest wait for a network's first consensus.
const FIRST_VOTE: u64 = 5 * 60;

const SETTINGS: &str = "\
ContactInfo none
SocksPort 0
ExitRelay 0
UseDefaultFallbackDirs 0

# Only this mode allows private addresses, short voting intervals, and flags for relays that have
# no history. The lines after it put back the checks that it drops.
TestingTorNetwork 1
EnforceDistinctSubnets 1
AuthDirMaxServersPerAddr 8
TestingEnableConnBwEvent 0
TestingEnableCellStatsEvent 0

AssumeReachable 1
TestingDirAuthVoteGuard *
";

pub(super) fn text(
    own: &Authority,
    dir: &Path,
    network: &Network,
    voting_interval: Duration,
) -> Result<String, &'static str> {
    let Authority {
        nickname,
        or_addresses,
        dir_address,
        ..
    } = own;
    let mut lines = vec![
        "# Written by `backref authority configure`, which replaces it.".to_owned(),
        format!("Nickname {nickname}"),
        format!("DataDirectory {}", quoted(dir)),
        format!("Address {}", dir_address.ip()),
        format!("DirPort {dir_address}"),
    ];
    lines.extend(or_addresses.iter().map(|one| format!("ORPort {one}")));
    lines.extend(network.authorities().iter().map(dir_authority));
    lines.extend([
        schedule(voting_interval)?,
        SETTINGS.into(),
        AUTHORITY.into(),
    ]);
    Ok(lines.join("\n"))
}

fn dir_authority(authority: &Authority) -> String {
    let Authority {
        nickname,
        v3ident,
        rsa_identity,
        or_addresses,
        dir_address,
        ..
    } = authority;
    let first = or_addresses.get(..1).unwrap_or_default();
    tor_lines::dir_authority(nickname, first, *dir_address, Some(v3ident), rsa_identity)
}

fn schedule(interval: Duration) -> Result<String, &'static str> {
    let seconds = interval.as_secs();
    if interval.subsec_nanos() != 0 || !seconds.is_multiple_of(STEP) || !DAY.is_multiple_of(seconds)
    {
        return Err("the voting interval must be a multiple of 20 seconds that divides a day");
    }
    let divides = |first: &u64| seconds.is_multiple_of(*first) && FIRST_VOTE.is_multiple_of(*first);
    let first = (STEP..=FIRST_VOTE).rev().find(divides).unwrap_or(STEP);
    let pace = |interval: u64| Pace {
        interval,
        delay: (interval / 10).min(FIRST_VOTE),
    };
    Ok(format!(
        "\n{}",
        tor_lines::voting_schedule(pace(first), pace(seconds))
    ))
}
