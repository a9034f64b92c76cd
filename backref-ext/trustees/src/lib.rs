//! Relays' logs, published so that only `t` of `n` trustees together can have a record opened.
//!
//! It builds on `backref-trace`, `backref-evidence` and `backref-proto`, and is the only crate that
//! depends on the threshold library. It reads no clock. `docs/trustees.md` describes the formats.
//!
//! | Party | Starts from |
//! |---|---|
//! | Trustee | [`Trustee::create`], [`Trustee::generate_keys`], [`Trustee::examine`] |
//! | Whoever proposes keys | [`Plan::new`] |
//! | Relay operator | [`Publisher`] |
//! | Requester | [`Inquiry`] |
//! | Anyone | [`Committee::read`], [`Published::check`] |

mod answer;
mod audit;
mod card;
mod committee;
mod documents;
mod encoding;
mod error;
mod files;
mod ibe;
mod identity;
mod inquiry;
mod keygen;
mod labels;
mod packed;
mod plan;
mod published;
mod publisher;
mod request;
mod segment;
mod time;
mod trustee;

pub use answer::{AnswerFault, Consent, Examined};
pub use audit::{AuditEntry, Event};
pub use card::{Card, Name};
pub use committee::Committee;
pub use encoding::{Fingerprint, Text};
pub use error::Error;
pub use inquiry::{Answers, Inquiry, Opened};
pub use keygen::{Cheat, Progress};
pub use plan::{Period, Plan, Schedule};
pub use published::{FolderCheck, Problem, Published};
pub use publisher::{Publication, PublishOptions, Publisher};
pub use request::{Ask, Request, Scope, Summary};
pub use time::Span;
pub use trustee::Trustee;
