//! The configuration of an authority on a host of its own.

use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use backref_proto::{Authority, Network};

use super::{AuthorityDir, Watch, members, watch};
use crate::configure::torrc::{every_authority, quoted};
use crate::error::{Error, unusable};
use crate::programs;
use crate::tor_lines::{self, Pace};

const DAY: u64 = 24 * 60 * 60;
/// The shortest voting interval, and the step between any two.
const STEP: u64 = 20;
/// The longest wait for a network's first consensus.
const FIRST_VOTE: u64 = 5 * 60;

const SETTINGS: &str = "\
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

# This skips only the test of its own port, which needs a consensus. Other relays are tested.
AssumeReachable 1
TestingDirAuthVoteGuard *
";

/// What an authority's operator chooses.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AuthoritySettings {
    /// The same at every authority: a multiple of 20 seconds that divides a day.
    pub voting_interval: Duration,
    /// Whether to list relays that have not been admitted. It is off by default.
    pub open: bool,
    /// Whether to test and list relays' IPv6 ports. A relay whose port fails is not listed at all.
    /// It is on where the host has a default route for IPv6.
    pub ipv6: bool,
    /// The path or name of `backref`, which tor starts to watch the relays.
    pub program: PathBuf,
}

impl AuthoritySettings {
    /// The defaults for this host.
    pub fn new(voting_interval: Duration) -> Self {
        let routes = fs::read_to_string("/proc/net/ipv6_route").unwrap_or_default();
        // The second field is the prefix's length. The kernel's own last resort is on loopback.
        let is_default = |it: &str| it.split(' ').nth(1) == Some("00") && !it.ends_with(" lo");
        Self {
            voting_interval,
            open: false,
            ipv6: routes.lines().any(is_default),
            program: "backref".into(),
        }
    }
}

pub(super) fn text(
    AuthorityDir { dir, authority }: &AuthorityDir,
    network: &Network,
    settings: &AuthoritySettings,
    contact: &str,
) -> Result<String, Error> {
    let Authority {
        nickname,
        or_addresses,
        dir_address,
        ..
    } = authority;
    let voting_interval = settings.voting_interval;
    let schedule = schedule(voting_interval).map_err(|e| unusable(&dir.join("torrc"), e))?;
    let watch = Watch {
        directory: *dir_address,
        voting_interval,
    };
    let program = programs::find(&settings.program, programs::BACKREF_ADVICE)?;
    let contact = if contact.is_empty() { "none" } else { contact };
    let mut lines = vec![
        "# Written by `backref authority configure`, which replaces it.".to_owned(),
        format!("Nickname {nickname}"),
        format!("ContactInfo {}", quoted(contact)),
        format!("DataDirectory {}", quoted(dir)),
        format!("Address {}", dir_address.ip()),
        format!("DirPort {dir_address}"),
    ];
    lines.extend(or_addresses.iter().map(|one| format!("ORPort {one}")));
    lines.extend(network.authorities().iter().map(dir_authority));
    lines.extend([
        format!("AuthDirHasIPv6Connectivity {}", u8::from(settings.ipv6)),
        format!("%include {}", quoted(dir.join(members::TORRC))),
        "# This carries no traffic. It leaves out relays that are down, or were not admitted."
            .into(),
        format!("ServerTransportPlugin {}", quoted(watch.plugin(&program)?)),
        format!("%include {}", quoted(dir.join(watch::OWNER_TORRC))),
        schedule,
        SETTINGS.into(),
        every_authority(voting_interval.as_secs()),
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
    let ipv6 = or_addresses.iter().skip(1).find(|it| it.is_ipv6());
    let both: Vec<SocketAddr> = (or_addresses.first().into_iter().chain(ipv6).copied()).collect();
    tor_lines::dir_authority(nickname, &both, *dir_address, Some(v3ident), rsa_identity)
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
