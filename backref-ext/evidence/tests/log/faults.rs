//! A log that cannot be written refuses, says so, loses nothing, and recovers by itself.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, Mutex, Once};
use std::time::{Duration, SystemTime};
use std::{env, fs, io, thread};

use backref_evidence::{Act, BackupKeys, Clock, Fault, ManualClock, RecordKind, WriteError};
use rustix::process::{Resource, getrlimit, setrlimit};
use tempfile::TempDir;

use crate::kit::{Relay, as_child, child, consensus, eventually, has_stream, seconds, set_modes};
use crate::records::{DAY, T0, stream};

static TOLD: Mutex<String> = Mutex::new(String::new());

struct Operator;

impl io::Write for Operator {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        *TOLD.lock().unwrap() += &String::from_utf8_lossy(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A relay with the two records numbered 1, whose messages to its operator are kept.
fn watched() -> Relay {
    static LISTENING: Once = Once::new();
    LISTENING.call_once(|| tracing_subscriber::fmt().with_writer(|| Operator).init());
    let relay = Relay::new();
    relay.add([1]);
    relay
}

#[track_caller]
fn assert_refuses(relay: &Relay, fault: Fault) {
    let refused = Some(WriteError::Unwritable(fault));
    assert_eq!(relay.open_stream(2).err(), refused);
    assert_eq!(relay.try_link(2).err(), refused);
    assert_eq!(relay.log().archive(consensus(T0), vec![]).err(), refused);
    assert_eq!(relay.log().health(), Err(fault));
    let words = [fault.to_string(), relay.dir.path().display().to_string()];
    eventually("the operator is told", || {
        let about_it = |line: &str| words.iter().all(|word| line.contains(word));
        TOLD.lock().unwrap().lines().any(about_it)
    });
}

#[track_caller]
fn assert_recovers(relay: &Relay, n: u64) {
    eventually("recovery", || relay.log().health().is_ok());
    relay.add([n]);
    assert_eq!(relay.holds(n, relay.now()), (true, true));
    assert_eq!(relay.holds(1, T0), (true, true));
    let check = relay.check();
    assert!(check.is_sound(), "{check:?}");
    assert!(TOLD.lock().unwrap().contains("can be written again"));
}

/// Writes streams until one is refused, and checks that all the others can be found.
#[track_caller]
fn write_until_refused(relay: &Relay) {
    let written: Vec<_> = (1000..3000)
        .map_while(|n| relay.open_stream(n).ok())
        .collect();
    assert!(written.len() < 2000);
    let reader = relay.reader();
    assert!(
        (1000..)
            .take(written.len())
            .all(|n| has_stream(&reader, n, T0))
    );
}

#[track_caller]
fn assert_passes(command: &mut Command) {
    let output = command.output().unwrap();
    let [out, err] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(
        output.status.success() && out.contains("1 passed"),
        "{out}{err}"
    );
}

#[test]
fn a_locked_database() {
    let mut relay = watched();
    let open = relay.open_stream(9).unwrap();
    let (id, other) = (open.id(), relay.sql());
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    assert_refuses(&relay, Fault::Locked);
    assert_eq!(relay.holds(1, T0), (true, true));
    drop(open);
    other.execute_batch("ROLLBACK").unwrap();
    assert_recovers(&relay, 3);
    // The close was kept until it could be written.
    assert!(
        relay
            .reader()
            .stream(id)
            .unwrap()
            .unwrap()
            .claims
            .closed
            .is_some()
    );

    relay.stop();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    relay.start();
    assert_refuses(&relay, Fault::Locked);
    drop(other);
    assert_recovers(&relay, 4);
}

#[test]
#[cfg(target_os = "linux")]
fn a_read_only_folder() {
    // Makes even root obey permissions, in this thread and in those that it starts.
    let mut capabilities = rustix::thread::capabilities(None).unwrap();
    capabilities.effective = rustix::thread::CapabilitySet::empty();
    rustix::thread::set_capabilities(None, capabilities).unwrap();

    let mut relay = watched();
    set_modes(relay.dir.path(), 0o500, 0o400);
    // Open files can still be written. It is the next day's key that cannot.
    relay.clock.advance(seconds(DAY));
    assert_refuses(&relay, Fault::ReadOnly);
    assert_eq!(relay.holds(1, T0), (true, true));
    set_modes(relay.dir.path(), 0o700, 0o600);
    assert_recovers(&relay, 3);

    relay.stop();
    set_modes(relay.dir.path(), 0o500, 0o400);
    relay.start();
    assert_refuses(&relay, Fault::ReadOnly);
    assert_eq!(relay.holds(1, T0), (true, true));
    assert!(relay.check().is_sound());
    let copy = relay.dir.backup(
        &relay.scratch.path().join("copy"),
        BackupKeys::Include,
        None,
    );
    let copy = copy.unwrap();
    assert_eq!((copy.status.link_records, copy.audited), (2, false));
    let audit = relay
        .open(&relay.scratch.path().join("copy"))
        .audit()
        .unwrap();
    assert_eq!(audit.entries[0].act, Act::Backup { keys: true });
    let search = Act::Search {
        kind: RecordKind::Stream,
    };
    assert!(relay.dir.record(&[search], None).is_err());
    set_modes(relay.dir.path(), 0o700, 0o600);
    assert_recovers(&relay, 4);
}

#[test]
fn a_database_that_is_moved_away() {
    let relay = watched();
    let aside = relay.scratch.path().join("aside");
    fs::rename(relay.database(), &aside).unwrap();
    assert!(relay.open_stream(9).is_err());
    eventually("the loss is seen", || {
        relay.log().health() == Err(Fault::Damaged)
    });
    assert_refuses(&relay, Fault::Damaged);
    fs::rename(&aside, relay.database()).unwrap();
    assert_recovers(&relay, 3);
}

#[test]
fn a_disk_below_the_floor() {
    let mut relay = watched();
    relay.settings.min_free_bytes = u64::MAX;
    relay.start();
    assert_refuses(&relay, Fault::DiskFull);
    assert_eq!(relay.holds(1, T0), (true, true));
    relay.clock.advance(seconds(40 * DAY));
    eventually("expiry goes on", || relay.count("links") == 0);
}

#[test]
fn a_limit_on_the_size_of_files() {
    if as_child().is_none() {
        let ignoring_the_signal = ["sh", "-c", "trap '' XFSZ; exec \"$@\"", "sh"];
        return assert_passes(&mut child(&ignoring_the_signal, ""));
    }
    let relay = watched();
    let (unlimited, mut limit) = (getrlimit(Resource::Fsize), getrlimit(Resource::Fsize));
    limit.current = Some(1_000_000);
    setrlimit(Resource::Fsize, limit).unwrap();
    write_until_refused(&relay);
    assert!(TOLD.lock().unwrap().contains("Refusing signed"));
    setrlimit(Resource::Fsize, unlimited).unwrap();
    assert_recovers(&relay, 3);
}

/// In a child whose temporary folder is a small disk of its own, gives that disk.
/// In the parent, runs that child.
fn on_a_small_disk() -> Option<PathBuf> {
    if as_child().is_some() {
        let disk = env::temp_dir();
        assert!(mount(&["-t", "tmpfs", "-o", "size=8m", "tmpfs"], &disk));
        return Some(disk);
    }
    let (disk, unshare) = (TempDir::new().unwrap(), ["unshare", "-rm"]);
    let mut trial = Command::new("env");
    trial.args(unshare).args(["mount", "-t", "tmpfs", "tmpfs"]);
    if trial.arg(disk.path()).output().unwrap().status.success() {
        assert_passes(child(&unshare, "").env("TMPDIR", disk.path()));
    } else {
        crate::skip::skip("cannot make a mount namespace");
    }
    None
}

fn mount(options: &[&str], disk: &Path) -> bool {
    let status = Command::new("mount").args(options).arg(disk).status();
    status.unwrap().success()
}

#[test]
fn a_full_disk() {
    let Some(disk) = on_a_small_disk() else {
        return;
    };
    let ballast = disk.join("ballast");
    let fill = || fs::write(&ballast, vec![1; 8 << 20]).unwrap_err();
    let mut relay = watched();
    fs::write(&ballast, vec![1; 7 << 20]).unwrap();
    write_until_refused(&relay);
    assert_refuses(&relay, Fault::DiskFull);
    let copy = disk.join("copy");
    assert!(relay.dir.backup(&copy, BackupKeys::Include, None).is_err());
    assert!(!copy.join("backref").exists());
    fs::remove_file(&ballast).unwrap();
    assert_recovers(&relay, 3);

    relay.stop();
    fill();
    relay.start();
    assert_refuses(&relay, Fault::DiskFull);
    assert_eq!(relay.holds(1, T0), (true, true));
    fs::remove_file(&ballast).unwrap();
    assert_recovers(&relay, 4);

    // Keys are destroyed on time even so.
    fill();
    relay.clock.advance(seconds(40 * DAY));
    eventually("expiry", || relay.key_files().is_empty());
}

#[test]
fn a_disk_that_the_log_itself_has_filled_is_freed_by_expiry() {
    if on_a_small_disk().is_none() {
        return;
    }
    let mut relay = watched();
    // This leaves room for the write-ahead log, and for some hundreds of records.
    relay.settings.min_free_bytes = 5_750_000;
    relay.start();
    write_until_refused(&relay);
    assert_refuses(&relay, Fault::DiskFull);
    relay.clock.advance(seconds(40 * DAY));
    eventually("recovery", || relay.log().health().is_ok());
    relay.add([3]);
    assert_eq!(relay.reader().status().unwrap().stream_records, 1);
}

#[test]
fn a_read_only_disk() {
    let Some(disk) = on_a_small_disk() else {
        return;
    };
    let mut relay = watched();
    relay.stop();
    assert!(mount(&["-o", "remount,bind,ro"], &disk));
    relay.start();
    assert_refuses(&relay, Fault::ReadOnly);
    assert_eq!(relay.holds(1, T0), (true, true));
    assert!(relay.check().is_sound());
    assert!(mount(&["-o", "remount,bind,rw"], &disk));
    assert_recovers(&relay, 3);
}

/// A clock that holds up the log's own thread while its gate is locked, as a hung disk would.
struct Gated(ManualClock, Arc<Mutex<()>>);

impl Clock for Gated {
    fn now(&self) -> SystemTime {
        if thread::current().name() == Some("evidence-log") {
            drop(self.1.lock());
        }
        self.0.now()
    }

    fn elapsed(&self) -> Duration {
        self.0.elapsed()
    }
}

#[test]
fn a_stalled_writer_queues_only_so_much() {
    let (mut relay, gate) = (Relay::unstarted(T0), Arc::new(Mutex::new(())));
    relay.settings.clock = Arc::new(Gated(relay.clock.clone(), Arc::clone(&gate)));
    let closed = gate.lock().unwrap();
    relay.start();
    let record = stream(1, T0);
    let append = |_| relay.log().append_stream(record.clone(), None).err();
    let refusal = (0..25_000).find_map(append);
    // Spares the test from writing them all.
    fs::remove_dir_all(relay.dir.path()).unwrap();
    drop(closed);
    assert_eq!(refusal, Some(WriteError::Overloaded));
}
