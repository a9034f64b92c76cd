//! From a complaint to a verified BackRef bundle.
//!
//! It matches a complaint's events to a relay's records, and discloses them. It reads the relay's
//! folder through `backref-evidence`, and never uses the network.
//!
//! | To | Start from | Or, for that alone, use |
//! |---|---|---|
//! | Find and disclose a relay's records | [`Tracer`] | |
//! | Make a bundle of records from elsewhere | [`Archive`] | |
//! | Read a complaint | [`complaint::read_file`] | `backref-complaint` |
//! | Check a bundle, and say what it shows | [`Bundle::read`], [`Bundle::verify`], [`Report`] | `backref-bundle` |
//! | Record and attest connections, as an ISP | [`isp::Isp`] | `backref-isp` |

mod archive;
mod assemble;
mod disclose;
mod error;
mod judged;
mod presence;
mod search;
mod tracer;

pub use backref_bundle::{Bundle, BundleError, Invalid, Relay, Report, Terms, VerifiedBundle};
pub use backref_complaint as complaint;
pub use backref_isp as isp;
pub use backref_proto::{Certainty, Judgement};

pub use crate::archive::{Archive, DocumentSource};
pub use crate::disclose::{Disclosed, set_aside};
pub use crate::error::{NoLink, TraceError};
pub use crate::judged::{Judged, NotJudged, find_judged};
pub use crate::presence::{Presence, Sighting};
pub use crate::search::{
    Ask, Assessment, BadDestination, Candidate, Criteria, Destination, Doubt, Fact, Matches, Miss,
    Withheld,
};
pub use crate::tracer::{FoundLink, Tracer};
