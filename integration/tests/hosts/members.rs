//! Who gets into the network, and who leaves it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::host::Host;
use crate::program::{backref, run};
use crate::wait::eventually;
use crate::{configure_relay, consensus, tor, valid_after};

pub(crate) fn card(relay: &Host) -> PathBuf {
    relay.dir.join("card.toml")
}

/// Runs `authority admit` or `expel` at each authority, and expects it to take effect `when`.
pub(crate) fn tell(authorities: &[Host], verb: &str, whom: &[PathBuf], when: &str) {
    for host in authorities {
        let mut command = host.inside(&backref(&format!("authority {verb} --json --dir state")));
        assert_eq!(
            run(command.args(whom)).exits(0).json()["takes_effect"],
            when
        );
    }
}

/// Relays that carry no signed stream, so that the rest of the test does not depend on them.
pub(crate) struct Extras {
    to_expel: Host,
    to_stop: Host,
    /// An exit that whitelists everything, and has only the network file.
    stranger: Host,
    /// It has a member's host and nickname, and keys of its own.
    impostor: Host,
}

impl Extras {
    pub(crate) fn start(root: &Path, network: &Path, authorities: &[Host], member: &Host) -> Self {
        let [mut to_expel, mut to_stop, mut stranger] = [8, 9, 10].map(|n| Host::new(root, n));
        let mut impostor = member.other_user();
        for (host, port) in [(&to_expel, 9001), (&to_stop, 9001), (&impostor, 9002)] {
            configure_stock(host, port, &authorities[0]);
        }
        tell(
            authorities,
            "admit",
            &[card(&to_expel), card(&to_stop)],
            "next-vote",
        );
        let mut admit = authorities[0].inside(&backref("authority admit --dir state"));
        run(admit.arg(card(&impostor)))
            .exits(2)
            .says("admitted with other keys");

        configure_relay(&stranger, network, true);
        let settings = stranger.dir.join("relay.toml");
        let text = fs::read_to_string(&settings).unwrap();
        fs::write(settings, text + "whitelist = [\"*\"]\n").unwrap();
        stranger.start(&backref("relay -c relay.toml"));
        for host in [&mut to_expel, &mut to_stop, &mut impostor] {
            host.start(&tor());
        }
        Self {
            to_expel,
            to_stop,
            stranger,
            impostor,
        }
    }

    /// Waits for the consensus that has every member, and holds `backref relays` to it.
    pub(crate) fn only_members_are_listed(&mut self, authorities: &[Host], relays: &[Host; 3]) {
        let by_address = format!("Rejecting '{}' because of address", self.stranger.name);
        let by_key = format!("{}:9002: not admitted", self.impostor.address);
        for host in authorities {
            eventually("the authority refuses both", || {
                let log = fs::read_to_string(host.dir.join("log")).unwrap();
                (log.contains(&by_address) && log.contains(&by_key)).then_some(())
            });
        }
        let members = authorities.iter().chain(relays);
        let members = members.chain([&self.to_expel, &self.to_stop]);
        let members = Vec::from_iter(members.map(|it| (it.name.clone(), true)));
        let listed = eventually("the members are listed, and nobody else", || {
            census(&relays[0]).filter(|listed| states(listed) == members)
        });

        let exit = &listed[5];
        let settings = "relay -c relay.toml --init --json";
        let names = run(&mut relays[2].inside(&backref(settings)))
            .exits(0)
            .json();
        assert_eq!(exit["identity"], names["identity"]);
        assert_eq!(exit["contact"], "host6@example.org");
        assert_eq!(exit["whitelist"], json!([]));
        assert_eq!(exit["version"], env!("CARGO_PKG_VERSION"));
        assert_eq!(listed.iter().filter(|it| it["exit"] == true).count(), 1);
        assert_eq!(exit["exit"], true);
        assert_eq!(listed[0]["contact"], "host1@example.org");
        assert_eq!(listed[6]["version"], Value::Null);

        let text = consensus(&authorities[0]).unwrap();
        for host in [&authorities[0], &relays[1], &self.to_stop] {
            let line = format!("\na [{}]:9001\n", host.ipv6);
            assert!(text.contains(&line), "{line}{text}");
        }
        self.stranger.stop();
    }

    /// The expelled relay and the impostor go on running.
    pub(crate) fn one_is_expelled_and_one_stops(&mut self, authorities: &[Host], asker: &Host) {
        tell(
            authorities,
            "expel",
            &[(&self.to_expel.name).into()],
            "next-vote",
        );
        self.to_stop.kill();
        // The last consensus to list either is replaced within three intervals.
        let deadline = Timestamp::now() + SignedDuration::from_secs(2 * 20);
        eventually("both have left the consensus", || {
            let text = consensus(&authorities[0])?;
            let has = |host: &Host| text.contains(&format!("\nr {} ", host.name));
            let is_left = has(&self.to_expel) || has(&self.to_stop);
            assert!(!is_left || valid_after(&text)? < deadline, "{text}");
            (!is_left).then_some(())
        });
        let states = states(&eventually("there is a census", || census(asker)));
        assert_eq!(states[6..], [(self.to_stop.name.clone(), false)]);
        self.to_stop.start(&tor());
    }

    pub(crate) fn only_the_stopped_one_is_back(&self, authority: &Host) {
        let text = eventually("the stopped relay is listed again", || {
            consensus(authority).filter(|it| it.contains(&format!("\nr {} ", self.to_stop.name)))
        });
        assert!(!text.contains(&format!("\nr {} ", self.to_expel.name)));
        assert!(!text.contains(" 9002 0\n"), "{text}");
    }
}

fn census(asker: &Host) -> Option<Vec<Value>> {
    let ran = run(&mut asker.inside(&backref("relays --json --network network.toml")));
    ran.json()["relays"].as_array().cloned()
}

/// Each relay's nickname, and whether it is running.
fn states(listed: &[Value]) -> Vec<(String, bool)> {
    let state = |it: &Value| {
        (
            it["nickname"].as_str().unwrap().into(),
            it["running"] == true,
        )
    };
    listed.iter().map(state).collect()
}

fn configure_stock(host: &Host, port: u16, authority: &Host) {
    let Host {
        name,
        address,
        ipv6,
        ..
    } = host;
    let theirs = fs::read_to_string(authority.dir.join("state/torrc")).unwrap();
    let authorities = theirs.lines().filter(|it| it.starts_with("DirAuthority "));
    let torrc = format!(
        "Nickname {name}\nDataDirectory state/data\nAddress {address}\nORPort {address}:{port}\n\
         ORPort [{ipv6}]:{port}\nSocksPort 0\nExitRelay 0\nAssumeReachable 1\n\
         TestingTorNetwork 1\nUseDefaultFallbackDirs 0\n{}\n",
        Vec::from_iter(authorities).join("\n")
    );
    fs::create_dir(host.dir.join("state")).unwrap();
    fs::write(host.dir.join("state/torrc"), torrc).unwrap();
    let step = |command: &Command| run(&mut host.inside(command)).exits(0);
    step(tor().arg("--list-fingerprint"));
    step(&backref(&format!(
        "authority card --data-dir state/data --address {address}:{port} --out card.toml"
    )));
}
