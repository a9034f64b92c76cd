//! Does, beside a running authority, the two things that C tor has no setting for.
//!
//! C tor takes any key from an address that it accepts, and lists a relay for 45 minutes after it
//! last answered. The watcher marks such relays in `approved-routers`, and has tor reload.
//!
//! On a host of its own, tor starts it as a managed transport (pt-spec), and does not go on without
//! it. A SIGHUP that comes while tor starts a transport can end tor: it sends SIGTERM to a child that
//! still shares its signal handler. So only the watcher has that tor reload. A launcher sends
//! SIGHUP at any moment, so there the node's guard is the watcher.

mod watcher;

use std::error::Error as _;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{env, fs, process, thread};

use rustix::process::{Signal, getppid};

use self::watcher::{Tor, Watcher};
use super::marks;
use crate::error::{Error, IoContext as _, unusable};
use crate::files::replace;
use crate::process::{Process, log_to};
use crate::{Node, directory, voting};

/// The part of the torrc that names the watcher's process.
pub(super) const OWNER_TORRC: &str = "watcher.torrc";
/// A command leaves this file for the watcher, which removes it once it has had tor reload.
const RELOAD: &str = "reload-wanted";
const NOBODY: u32 = i32::MAX.unsigned_abs();
const POLL: Duration = Duration::from_millis(200);

/// How one authority is watched.
#[derive(Clone, Copy, Debug)]
pub struct Watch {
    /// The authority's directory port.
    pub directory: SocketAddr,
    /// The time between consensuses.
    pub voting_interval: Duration,
}

impl Watch {
    /// The value of `ServerTransportPlugin`. Tor splits it at spaces, and knows no quoting.
    pub(crate) fn plugin(&self, program: &Path) -> Result<String, Error> {
        let is_one_word = |path: &&str| !path.contains(char::is_whitespace);
        let problem = "C tor cannot start a program with a space in its path; install it elsewhere";
        let program =
            (program.to_str().filter(is_one_word)).ok_or_else(|| unusable(program, problem))?;
        Ok(format!(
            "watch exec {program} authority watch --directory {} --voting-interval {}s",
            self.directory,
            self.voting_interval.as_secs(),
        ))
    }

    /// Watches until tor, which must be this process's parent and read `to_tor`, has ended.
    pub fn run(self, mut to_tor: impl Write) -> Result<(), Error> {
        let state = PathBuf::from(env::var_os("TOR_PT_STATE_LOCATION").unwrap_or_default());
        let dir = state.parent().ok_or(Error::NotStartedByTor)?;
        let mut watcher = Watcher::new(self.voting_interval, dir, Tor::Parent(getppid()));
        // It may outlive tor by a moment, and should hold no folder meanwhile.
        env::set_current_dir("/").doing("open", "/".as_ref())?;
        // Tor would restart, at each reload, a transport that names no address. Nothing is there.
        let greeting = "VERSION 1\nSMETHOD watch 127.0.0.1:1\nSMETHODS DONE";
        writeln!(to_tor, "{greeting}").map_err(|_| Error::NotStartedByTor)?;
        let (alive, ended) = mpsc::channel::<()>();
        thread::spawn(move || {
            let _ = io::copy(&mut io::stdin(), &mut io::sink());
            drop(alive);
        });

        let mut log = |severity: &str, words: &str| {
            let words = words.as_bytes().escape_ascii();
            let _ = writeln!(to_tor, "LOG SEVERITY={severity} MESSAGE=\"{words}\"");
        };
        let goes_on = || ended.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout);
        let watched = announce(dir).and_then(|()| self.watch(goes_on, &mut watcher, &mut log));
        if let Err(error) = &watched {
            log("error", &failure(error));
            watcher.signal(Signal::TERM)?;
        }
        watched
    }

    fn watch(
        &self,
        goes_on: impl Fn() -> bool,
        watcher: &mut Watcher,
        log: &mut impl FnMut(&str, &str),
    ) -> Result<(), Error> {
        let pause = Duration::from_secs((self.voting_interval.as_secs() / 20).clamp(1, 5));
        let (mut due, mut was_answering) = (Instant::now(), false);
        while goes_on() {
            if Instant::now() < due && !watcher.dir.join(RELOAD).exists() {
                continue;
            }
            // SIGHUP would kill a tor that has not yet come as far as to answer.
            let answer = directory::fetch(self.directory, "/tor/server/all");
            match &answer {
                Ok(descriptors) => {
                    reload_if_asked(watcher)?;
                    watcher.round(descriptors.as_deref().unwrap_or_default(), log)?;
                }
                // To stop for this would let anyone who floods the port stop the authority.
                Err(error) if was_answering => {
                    log(
                        "warning",
                        &format!("The directory port does not answer: {error}"),
                    );
                }
                Err(_) => {}
            }
            (due, was_answering) = (Instant::now() + pause, answer.is_ok());
        }
        Ok(())
    }
}

/// Watches a launcher's node, if it is an authority, for as long as `tor` runs.
pub(crate) fn beside(node: &Node, tor: &Process) {
    let Some(port) = node.ports.dir.filter(|_| node.kind.authority) else {
        return;
    };
    let watch = Watch {
        directory: node.at(port),
        voting_interval: Duration::from_secs(voting::INTERVAL),
    };
    let mut watcher = Watcher::new(watch.voting_interval, &node.dir, Tor::Child(tor.clone()));
    let mut log = |severity: &str, words: &str| {
        let line = format!("-- [{severity}] {}\n", backref_text::printable(words));
        let _ = log_to(node).map(|mut log| log.write_all(line.as_bytes()));
    };
    let goes_on = || {
        thread::sleep(POLL);
        tor.is_alive()
    };
    while let Err(error) = watch.watch(goes_on, &mut watcher, &mut log) {
        log("error", &failure(&error));
        thread::sleep(Duration::from_secs(1));
    }
}

fn failure(error: &Error) -> String {
    let cause = error.source().map(|it| format!(": {it}"));
    let cause = cause.unwrap_or_default();
    format!("Relays cannot be watched: {error}{cause}")
}

/// Has tor take this process for its watcher.
fn announce(dir: &Path) -> Result<(), Error> {
    let _lock = marks::lock(dir)?;
    set_owner(dir, process::id())?;
    ask_for_reload(dir)
}

/// Tor looks for this process every 15 seconds, and exits if it is gone.
fn set_owner(dir: &Path, pid: u32) -> Result<(), Error> {
    let text = format!(
        "# Tor exits without this process, which is `backref authority watch`.\n\
         __OwningControllerProcess {pid}\n"
    );
    replace(&dir.join(OWNER_TORRC), &text)
}

/// Names a process that cannot exist, unless a watcher has named itself.
pub(super) fn require(dir: &Path) -> Result<(), Error> {
    if dir.join(OWNER_TORRC).exists() {
        return Ok(());
    }
    set_owner(dir, NOBODY)
}

fn reload_if_asked(watcher: &Watcher) -> Result<(), Error> {
    let (_lock, wanted) = (marks::lock(&watcher.dir)?, watcher.dir.join(RELOAD));
    if wanted.exists() {
        watcher.signal(Signal::HUP)?;
        fs::remove_file(&wanted).doing("remove", &wanted)?;
    }
    Ok(())
}

/// Asks the watcher to have tor reload. The caller holds the folder's lock.
pub(super) fn ask_for_reload(dir: &Path) -> Result<(), Error> {
    replace(&dir.join(RELOAD), "")
}

/// Returns once the watcher has done so.
pub(super) fn wait_for_reload(dir: &Path) -> Result<(), Error> {
    let deadline = Instant::now() + Duration::from_secs(20);
    while dir.join(RELOAD).exists() {
        if Instant::now() > deadline {
            let problem = "the change is saved, but the running authority has not taken it; \
                           run `backref authority configure` again, and restart the authority";
            return Err(unusable(dir, problem));
        }
        thread::sleep(POLL / 4);
    }
    Ok(())
}
