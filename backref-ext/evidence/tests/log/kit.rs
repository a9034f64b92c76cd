//! A relay's log on a clock that the test moves.

use std::collections::BTreeMap;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt as _;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, thread};

use backref_evidence::{
    Act, Check, Clock as _, ClockTrust, Disclosure, Document, DocumentKind, Log, ManualClock,
    OpenStream, Profile, Pruned, Reader, RecordId, RelayDir, Settings, StoredStream, StreamQuery,
    WriteError,
};
use backref_proto::Timestamp;
use rusqlite::Connection;
use tempfile::TempDir;

use crate::records::{T0, address, at, host, link, noise, profile, source, stream, ticket};

pub(crate) const HOUR: u32 = 3600;

pub(crate) fn seconds(seconds: u32) -> Duration {
    Duration::from_secs(seconds.into())
}

pub(crate) struct Relay {
    // Fields are dropped in order: the log stops before its folder goes.
    log: Option<Log>,
    pub(crate) dir: RelayDir,
    pub(crate) clock: ManualClock,
    pub(crate) profile: Profile,
    pub(crate) settings: Settings,
    pub(crate) scratch: TempDir,
}

impl Relay {
    /// A relay that has just started, at [`T0`].
    pub(crate) fn new() -> Self {
        Self::unstarted(T0).started()
    }

    pub(crate) fn unstarted(now: u32) -> Self {
        let scratch = TempDir::new().unwrap();
        let clock = ManualClock::new(at(now).into());
        let mut settings = Settings::with_clock(clock.clone());
        settings.min_free_bytes = 0;
        Self {
            log: None,
            dir: RelayDir::create(scratch.path().join("relay"))
                .unwrap()
                .with_clock(clock.clone()),
            clock,
            profile: profile(),
            settings,
            scratch,
        }
    }

    pub(crate) fn started(mut self) -> Self {
        self.start();
        self
    }

    pub(crate) fn try_start(&self) -> Result<Log, backref_evidence::Error> {
        Log::open(&self.dir, self.profile.clone(), self.settings.clone())
    }

    pub(crate) fn start(&mut self) {
        self.stop();
        self.log = Some(self.try_start().unwrap());
    }

    pub(crate) fn stop(&mut self) {
        self.log = None;
    }

    pub(crate) fn log(&self) -> &Log {
        self.log.as_ref().unwrap()
    }

    pub(crate) fn reader(&self) -> Reader {
        Reader::open(&self.dir).unwrap()
    }

    /// The folder, for a command on a machine whose clock reads `time`.
    pub(crate) fn seen_at(&self, time: u32) -> RelayDir {
        (self.dir.clone()).with_clock(ManualClock::new(at(time).into()))
    }

    /// Another folder, on this relay's clock.
    pub(crate) fn open(&self, state_dir: &Path) -> RelayDir {
        (RelayDir::open(state_dir).unwrap()).with_clock(self.clock.clone())
    }

    pub(crate) fn prune(&self, time: u32, trust: ClockTrust) -> Pruned {
        self.seen_at(time).prune(trust).unwrap()
    }

    pub(crate) fn disclose(&self, disclosure: &Disclosure) {
        let act = Act::Disclosure(disclosure.clone());
        self.dir.record(&[act], None).unwrap();
    }

    /// What [`Self::holds`] would say if the clock were set back to `time`.
    #[track_caller]
    pub(crate) fn has_kept(&self, n: u64, time: u32) -> (bool, bool) {
        let reader = Reader::open(&self.seen_at(time)).unwrap();
        (has_stream(&reader, n, time), has_link(&reader, n, time))
    }

    pub(crate) fn check(&self) -> Check {
        self.dir.check(|_, _| ()).unwrap()
    }

    pub(crate) fn file(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub(crate) fn database(&self) -> PathBuf {
        self.file("evidence.sqlite")
    }

    /// The database, as any other program would open it.
    pub(crate) fn sql(&self) -> Connection {
        Connection::open(self.database()).unwrap()
    }

    pub(crate) fn count(&self, table: &str) -> u32 {
        let sql = format!("SELECT count(*) FROM {table}");
        self.sql().query_row(&sql, [], |row| row.get(0)).unwrap()
    }

    pub(crate) fn key_files(&self) -> Vec<PathBuf> {
        files_under(&self.file("epoch-keys")).into_keys().collect()
    }

    pub(crate) fn now(&self) -> u32 {
        Timestamp::from(self.clock.now()).unix()
    }

    #[track_caller]
    pub(crate) fn flush(&self) {
        self.log().flush().wait().unwrap();
    }

    /// Lets the relay run until `time`.
    #[track_caller]
    pub(crate) fn run_until(&self, time: u32) {
        self.clock.advance(seconds(time - self.now()));
        self.flush();
    }

    /// Makes the clock jump to `time`, with no time passing.
    #[track_caller]
    pub(crate) fn jump_to(&self, time: u32) {
        self.clock.set(at(time).into());
        self.flush();
    }

    /// Gives the relay a consensus that the authorities made at `time`.
    #[track_caller]
    pub(crate) fn receive_consensus(&self, time: u32, needed: &[&Document]) {
        let needed = needed.iter().copied().cloned().collect();
        let pending = self.log().archive(consensus(time), needed);
        pending.unwrap().wait().unwrap();
        self.flush();
    }

    pub(crate) fn open_stream(&self, n: u64) -> Result<OpenStream, WriteError> {
        let record = stream(n, self.now());
        self.log().append_stream(record, Some(address(n)))?.wait()
    }

    /// Opens stream `n`, connects it and closes it.
    #[track_caller]
    pub(crate) fn add_stream(&self, n: u64) -> RecordId {
        let mut stream = self.open_stream(n).unwrap();
        stream.note_source(source(n));
        stream.id()
    }

    pub(crate) fn try_link(&self, n: u64) -> Result<(), WriteError> {
        let (record, claims) = link(n, self.now());
        let pending = self.log().append_link(&ticket(n), &record, &claims)?;
        pending.wait().map(drop)
    }

    /// Adds a stream record and a link record for each number, and waits for their notes.
    #[track_caller]
    pub(crate) fn add(&self, numbers: impl IntoIterator<Item = u64>) {
        for n in numbers {
            self.add_stream(n);
            self.try_link(n).unwrap();
        }
        self.flush();
    }

    /// Whether the stream record and the link record `n`, made at `time`, can be traced.
    #[track_caller]
    pub(crate) fn holds(&self, n: u64, time: u32) -> (bool, bool) {
        let reader = self.reader();
        (has_stream(&reader, n, time), has_link(&reader, n, time))
    }
}

#[track_caller]
pub(crate) fn search(reader: &Reader, query: &StreamQuery) -> Vec<StoredStream> {
    let mut found = Vec::new();
    let search = reader.streams(query, |stream| found.push(stream)).unwrap();
    assert_eq!(search.found, found.len() as u64);
    found.sort_by_key(|stream| stream.id);
    found
}

pub(crate) fn by_host(n: u64, time: u32) -> StreamQuery {
    let mut query = StreamQuery::new(at(time)..=at(time));
    query.host = Some(host(n));
    query
}

/// Whether a search finds the record, which must then be as it was written.
#[track_caller]
pub(crate) fn has_stream(reader: &Reader, n: u64, time: u32) -> bool {
    let found = search(reader, &by_host(n, time));
    for stored in &found {
        assert_eq!(stored.record, stream(n, time));
        assert_eq!(stored.claims.resolved, Some(address(n)));
    }
    assert!(found.len() <= 1);
    found.len() == 1
}

#[track_caller]
pub(crate) fn has_link(reader: &Reader, n: u64, time: u32) -> bool {
    let found = reader.link(&ticket(n), at(time)).unwrap();
    let found = found.map(|stored| assert_eq!((stored.record, stored.claims), link(n, time)));
    found.is_some()
}

pub(crate) fn document(kind: DocumentKind, name: u64, from: u32, until: u32) -> Document {
    let text = format!("{kind:?} {name}\n").repeat(100).into_bytes();
    let digest = noise("digest", name, 20);
    Document::new(kind, &digest, at(from)..=at(until), text)
}

/// Valid for three hours.
pub(crate) fn consensus(time: u32) -> Document {
    document(DocumentKind::Consensus, time.into(), time, time + 3 * HOUR)
}

/// Every file below `dir`, with its contents.
pub(crate) fn files_under(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    for entry in fs::read_dir(dir).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.append(&mut files_under(&path));
        } else if let Ok(bytes) = fs::read(&path) {
            files.insert(path, bytes);
        }
    }
    files
}

/// Copies a folder, as `cp -r` would under a private umask.
pub(crate) fn copy_folder(from: &Path, to: &Path) {
    for (path, bytes) in files_under(from) {
        let path = to.join(path.strip_prefix(from).unwrap());
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    set_modes(to, 0o700, 0o600);
}

pub(crate) fn set_modes(path: &Path, folders: u32, files: u32) {
    let mode = if path.is_dir() { folders } else { files };
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
    for entry in fs::read_dir(path).into_iter().flatten() {
        set_modes(&entry.unwrap().path(), folders, files);
    }
}

/// Waits for something that the log does by itself.
#[track_caller]
pub(crate) fn eventually(what: &str, mut happened: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !happened() {
        assert!(Instant::now() < deadline, "this never happened: {what}");
        thread::sleep(Duration::from_millis(20));
    }
}

const CHILD: &str = "BACKREF_TEST_CHILD";

/// What the parent told this process, if it is a test's child.
pub(crate) fn as_child() -> Option<String> {
    env::var(CHILD).ok()
}

/// A command that runs the current test again, behind the words of `wrapper`.
pub(crate) fn child(wrapper: &[&str], message: &str) -> Command {
    let mut command = Command::new("env");
    command.args(wrapper).arg(env::current_exe().unwrap());
    command.args(["--exact", "--nocapture", thread::current().name().unwrap()]);
    command.env(CHILD, message);
    command
}
