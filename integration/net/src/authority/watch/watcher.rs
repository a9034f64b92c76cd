//! Decides which relays an authority leaves out.

use std::collections::HashMap;
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};
use std::{fs, io, mem, thread};

use rustix::process::{Pid, Signal, getppid, kill_process};

use crate::authority::marks::{self, Mark, Marks};
use crate::authority::members::Members;
use crate::directory::{self, Advert};
use crate::error::{Error, IoContext as _};
use crate::node::CUT;
use crate::process::Process;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const PROBES_AT_ONCE: usize = 256;
/// Keys cost a stranger nothing, so only the latest are remembered.
const MOST_STRANGERS: usize = 1000;

/// What the authority's process is to its watcher.
pub(super) enum Tor {
    /// On a host of its own, whose `/proc` may hide it.
    Parent(Option<Pid>),
    Child(Process),
}

pub(super) struct Watcher {
    voting_interval: Duration,
    pub(super) dir: PathBuf,
    tor: Tor,
    /// When each relay last answered. One that is marked as down has no time.
    answered: HashMap<String, Option<Instant>>,
    /// When tor wrote the last consensus that was seen.
    consensus: Option<SystemTime>,
}

impl Watcher {
    pub(super) fn new(voting_interval: Duration, dir: &Path, tor: Tor) -> Self {
        Self {
            voting_interval,
            dir: dir.into(),
            tor,
            answered: HashMap::new(),
            consensus: None,
        }
    }

    /// A launcher's network has no list of members, and nothing in it may leave loopback.
    fn is_single_host(&self) -> bool {
        matches!(self.tor, Tor::Child(_))
    }

    pub(super) fn round(
        &mut self,
        descriptors: &str,
        log: &mut impl FnMut(&str, &str),
    ) -> Result<(), Error> {
        let held = Advert::all(descriptors);
        // A stranger is not left waiting while others are tried.
        let members = self.judge(&held, log)?;
        self.probe(&members)?;
        self.judge(&held, log)?;
        self.insist(&held)
    }

    /// Tor 0.4.9 takes a relay for valid again when a new consensus lists it, as one does that was
    /// voted on before the mark was made. Only a reload applies the mark again.
    fn insist(&mut self, held: &[Advert]) -> Result<(), Error> {
        let path = self.dir.join("cached-consensus");
        let written = path.metadata().and_then(|it| it.modified()).ok();
        if mem::replace(&mut self.consensus, written) == written {
            return Ok(());
        }
        let (marks, text) = (Marks::read(&self.dir)?, fs::read(path).unwrap_or_default());
        let text = String::from_utf8_lossy(&text);
        let listed = directory::nicknames(&text);
        let is_marked = |relay: &&Advert| marks.ours.iter().any(|(key, _)| *key == relay.key);
        if (held.iter().filter(is_marked)).any(|relay| listed.contains(&&*relay.nickname)) {
            self.signal(Signal::HUP)?;
        }
        Ok(())
    }

    /// Connects to each relay that has not answered for a quarter of an interval.
    fn probe(&mut self, relays: &[&Advert]) -> Result<(), Error> {
        let (marks, interval) = (Marks::read(&self.dir)?, self.voting_interval);
        let (mut answered, mut due) = (HashMap::new(), Vec::new());
        // A restart costs nothing. The next vote is at most an interval and two delays away, which
        // makes under three intervals in all.
        let in_grace = |time: &Instant| time.elapsed() < interval * 5 / 4;
        for &relay in relays {
            let at_first = || (!marks.has(&relay.key, Mark::Down)).then(Instant::now);
            let last = self.answered.remove(&relay.key).unwrap_or_else(at_first);
            answered.insert(relay.key.clone(), last);
            // One of our relays that `net cut` has cut off still has its port open.
            let is_cut = || self.dir.with_file_name(&relay.nickname).join(CUT).exists();
            if self.is_single_host() && is_cut() {
                answered.insert(relay.key.clone(), last.filter(in_grace));
                continue;
            }
            let may_reach = !self.is_single_host() || relay.addresses[0].ip().is_loopback();
            if may_reach && last.is_none_or(|time| time.elapsed() >= interval / 4) {
                due.push(relay);
            }
        }
        for some in due.chunks(PROBES_AT_ONCE) {
            for (relay, is_up) in some.iter().zip(answers(some)) {
                let last = answered.entry(relay.key.clone()).or_default();
                *last = is_up.then(Instant::now).or(last.filter(in_grace));
            }
        }
        self.answered = answered;
        Ok(())
    }

    /// Brings the marks up to date, has tor reload if need be, and gives the relays that may be
    /// listed if they answer.
    fn judge<'a>(
        &self,
        held: &'a [Advert],
        log: &mut impl FnMut(&str, &str),
    ) -> Result<Vec<&'a Advert>, Error> {
        let _lock = marks::lock(&self.dir)?;
        let members = (!self.is_single_host()).then(|| Members::read(&self.dir));
        let (members, mut marks) = (members.transpose()?, Marks::read(&self.dir)?);
        let (mut next, mut welcome) = (marks.ours.clone(), Vec::new());
        next.retain(|(_, mark)| mark.is_final());
        for relay in held {
            let Advert { key, nickname, .. } = relay;
            if next.iter().any(|(marked, _)| marked == key) {
                continue;
            }
            let objection = members.as_ref().and_then(|it| it.objection(key, nickname));
            welcome.extend(objection.is_none().then_some(relay));
            let was_down = marks.has(key, Mark::Down);
            let is_down = self.answered.get(key).map_or(was_down, Option::is_none);
            let who = format!("{nickname} ({key}) at {}", relay.addresses[0]);
            match objection.or(is_down.then_some(Mark::Down)) {
                Some(mark) => {
                    if !marks.has(key, mark) {
                        log("notice", &format!("Leaving out {who}: {}", mark.reason()));
                    }
                    next.push((key.clone(), mark));
                }
                None if was_down => log("notice", &format!("{who} answers again")),
                None => {}
            }
        }
        let strangers = next.iter().filter(|it| it.1 == Mark::Stranger).count();
        let oldest = next.extract_if(.., |it| it.1 == Mark::Stranger);
        (oldest.take(strangers.saturating_sub(MOST_STRANGERS))).for_each(drop);
        if next.len() != marks.ours.len() || next.iter().any(|it| !marks.has(&it.0, it.1)) {
            marks.ours = next;
            marks.write(&self.dir)?;
            self.signal(Signal::HUP)?;
        }
        Ok(welcome)
    }

    pub(super) fn signal(&self, signal: Signal) -> Result<(), Error> {
        let sent = match &self.tor {
            // An orphan has another parent.
            Tor::Parent(tor) => {
                let tor = tor.filter(|&tor| getppid() == Some(tor));
                kill_process(tor.ok_or(Error::NotStartedByTor)?, signal).map_err(io::Error::from)
            }
            Tor::Child(tor) => tor.signal(signal),
        };
        sent.doing("signal the tor of", &self.dir)
    }
}

fn answers(relays: &[&Advert]) -> Vec<bool> {
    thread::scope(|scope| {
        let tries = Vec::from_iter(relays.iter().map(|relay| {
            scope.spawn(|| TcpStream::connect_timeout(&relay.addresses[0], CONNECT_TIMEOUT).is_ok())
        }));
        Vec::from_iter(tries.into_iter().map(|it| it.join().unwrap_or(false)))
    })
}
