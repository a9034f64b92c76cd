//! A process that writes, rotates keys, prunes and discloses is killed at seeded moments.
//!
//! It reports each write once the log has called it durable. All of those must then be there.

use std::io::{BufRead as _, BufReader};
use std::os::unix::process::ExitStatusExt as _;
use std::path::Path;
use std::process::Stdio;
use std::thread;
use std::time::Duration;

use backref_evidence::{
    Act, Disclosure, DocumentKind, Error, Log, ManualClock, Reader, RecordKind, RelayDir, Settings,
};
use rand::rngs::StdRng;
use rand::{RngExt as _, SeedableRng as _};
use tempfile::TempDir;

use crate::kit::{as_child, by_host, child, document, has_link, has_stream, search, seconds};
use crate::records::{T0, address, at, link, profile, source, stream, ticket};

const FOLDERS: u64 = 8;
const KILLS_EACH: usize = 30;

/// Step `n` is made at `T0 + n`. Keys change every ten steps, and streams last for sixty.
const EPOCH: u32 = 10;
const RETENTION: u32 = 60;
const IN_FLIGHT: u32 = 4;

fn consensus(time: u32) -> backref_evidence::Document {
    document(DocumentKind::Consensus, time.into(), time, time + 30)
}

fn clock(step: u32) -> ManualClock {
    ManualClock::new(at(T0 + step).into())
}

/// The child. It ends only when it is killed, or when its parent has gone.
fn work(state_dir: &str, first: u32) {
    let clock = clock(first);
    let mut settings = Settings::with_clock(clock.clone());
    (settings.epoch, settings.min_free_bytes) = (seconds(EPOCH), 0);
    let mut profile = profile();
    profile.network = (profile.network.with_retention(seconds(RETENTION)))
        .and_then(|it| it.with_max_circuit_age(seconds(1)))
        .and_then(|it| it.with_clock_tolerance(seconds(1)))
        .unwrap();
    println!("\nready");
    let dir = RelayDir::create(state_dir).unwrap();
    let log = Log::open(&dir, profile, settings).unwrap();

    for first in (first..).step_by(IN_FLIGHT as usize) {
        let archived = log.archive(consensus(T0 + first), Vec::new()).unwrap();
        let ask = |step: u32| {
            let (n, time) = (step.into(), T0 + step);
            let (record, claims) = link(n, time);
            let link = log.append_link(&ticket(n), &record, &claims).unwrap();
            let stream = log.append_stream(stream(n, time), Some(address(n)));
            clock.advance(seconds(1));
            (step, link, stream.unwrap())
        };
        let waiting: Vec<_> = (first..first + IN_FLIGHT).map(ask).collect();
        archived.wait().unwrap();
        println!("consensus {first}");
        let mut last = None;
        for (step, link, stream) in waiting {
            link.wait().unwrap();
            println!("link {step}");
            let mut stream = stream.wait().unwrap();
            println!("stream {step}");
            stream.note_source(source(step.into()));
            last = Some(stream.id());
        }
        // Expiry runs in the log's thread while this one writes to the audit list.
        let flushed = log.flush();
        let disclosure = Disclosure::new(RecordKind::Stream, last.unwrap(), b"bundle");
        dir.record(&[Act::Disclosure(disclosure)], None).unwrap();
        println!("disclosure {first}");
        flushed.wait().unwrap();
        println!("closed {first}");
    }
}

/// Kills a child some time after its `lines`th report, and gives all that it reported.
fn run_and_kill(state_dir: &Path, first: u32, lines: usize, delay: Duration) -> Vec<(String, u32)> {
    let mut command = child(&[], &format!("{first} {}", state_dir.display()));
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    let output = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut output = output.map(Result::unwrap);
    assert!(output.any(|line| line == "ready"));
    let mut reports: Vec<_> = output.by_ref().take(lines).collect();
    thread::sleep(delay);
    child.kill().unwrap();
    reports.extend(output);
    assert_eq!(child.wait().unwrap().signal(), Some(9), "{reports:?}");
    let parse = |line: &String| {
        let (what, step) = line.split_once(' ').unwrap();
        (what.to_owned(), step.parse().unwrap())
    };
    reports.iter().map(parse).collect()
}

/// Checks a folder whose clock has read no more than step `now`. Gives the reports checked.
fn verify(dir: &RelayDir, reports: &[(String, u32)], now: u32) -> usize {
    let check = dir.check(|_, _| ()).unwrap();
    assert!(check.is_sound(), "{check:?}");
    let disclosures = reports.iter().filter(|(what, _)| what == "disclosure");
    assert!(dir.audit().unwrap().entries.len() >= disclosures.count());

    let reader = Reader::open(dir).unwrap();
    let unexpired = reports.iter().filter(|(_, step)| step + RETENTION > now);
    let is_kept = |(what, step): &&(String, u32)| {
        let (n, time) = (u64::from(*step), T0 + step);
        let kept = match what.as_str() {
            "stream" => has_stream(&reader, n, time),
            "link" => has_link(&reader, n, time),
            "closed" => {
                let claims = &search(&reader, &by_host(n, time))[0].claims;
                claims.source == Some(source(n)) && claims.closed.is_some()
            }
            "consensus" => {
                let header = consensus(time).header;
                reader.document(header.kind, &header.digest).unwrap() == Some(consensus(time))
            }
            _ => return false,
        };
        assert!(kept, "{what} {step} was durable, and is lost");
        kept
    };
    unexpired.filter(is_kept).count()
}

#[test]
fn nothing_durable_is_lost_to_240_kills() {
    if let Some(message) = as_child() {
        let (first, state_dir) = message.split_once(' ').unwrap();
        return work(state_dir, first.parse().unwrap());
    }
    let mut checked = 0;
    for seed in 0..FOLDERS {
        let mut rng = StdRng::seed_from_u64(seed);
        let folder = TempDir::new().unwrap();
        let state_dir = folder.path().join("relay");
        let (mut reports, mut next) = (Vec::new(), 0);
        for kill in 0..KILLS_EACH {
            // The first few, and some others, fall while the log is being made or opened.
            let (lines, delay) = if kill < 3 || rng.random_ratio(1, 8) {
                (0, rng.random_range(0..15_000))
            } else {
                (rng.random_range(1..30), rng.random_range(0..3000))
            };
            println!("seed {seed}, kill {kill}: {delay} µs after {lines} reports");
            let new = run_and_kill(&state_dir, next, lines, Duration::from_micros(delay));
            // Past any step that the child can have begun.
            next = new.iter().map(|(_, step)| *step).fold(next, u32::max) + 2 * IN_FLIGHT;
            reports.extend(new);
            match RelayDir::open(&state_dir) {
                Err(Error::NotARelay(_)) => assert_eq!(reports, []),
                dir => checked += verify(&dir.unwrap().with_clock(clock(0)), &reports, next),
            }
        }
        // So the kills did fall among expiries.
        let reader =
            Reader::open(&RelayDir::open(&state_dir).unwrap().with_clock(clock(0))).unwrap();
        for kind in [RecordKind::Stream, RecordKind::Link] {
            assert!(!reader.expired(kind).unwrap().is_empty());
        }
    }
    assert!(checked > 5000, "{checked}");
}
