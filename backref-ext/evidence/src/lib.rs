//! A BackRef relay's evidence log: encrypted, expiring, and whole after any crash.
//!
//! It depends on `backref-proto` and SQLite, and on neither Arti nor an async runtime.
//! `docs/evidence-log.md` describes the format and what it reveals.
//!
//! | To | Start from |
//! |---|---|
//! | Find a relay's keys, blocklist and audit list | [`RelayDir`] |
//! | Keep records, as a running relay | [`Log`] |
//! | Find records and directory documents | [`Reader`] |
//! | Fill a log in a test | [`Log`], with a [`ManualClock`] in its [`Settings`] |

mod archive;
mod audit;
mod backup;
mod blocklist;
mod calendar;
mod check;
mod clock;
mod crypto;
mod db;
mod dir;
mod epoch;
mod error;
mod files;
mod isp;
mod links;
mod log;
mod plaintext;
mod prune;
mod reader;
mod sealed_link;
mod secrets;
mod span;
mod status;
mod streams;
mod sweep;

pub use archive::{Document, DocumentHeader, DocumentKind};
pub use audit::{Audit, AuditEntry, AuditProblem, Disclosure};
pub use backup::BackupKeys;
pub use blocklist::Blocklist;
pub use check::{AffectedRecords, Check, Harm};
pub use clock::{Clock, ManualClock};
pub use dir::{Profile, RelayDir};
pub use epoch::{RecordId, RecordKind};
pub use error::{Error, Fault, WriteError};
pub use isp::{Connection, ConnectionWriter, IspDir};
pub use links::StoredLink;
pub use log::{Durable, Log, OpenStream, Pending, Settings};
pub use prune::{ClockTrust, Pruned};
pub use reader::Reader;
pub use sealed_link::{LinkHandle, SealedLink};
pub use secrets::StoredEndorsementKey;
pub use status::Status;
pub use streams::{Search, StoredStream, StreamQuery};
