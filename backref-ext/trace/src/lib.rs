//! From a complaint to a verified BackRef bundle.
//!
//! It reads a relay's folder through `backref-evidence`, and never uses the network.
//!
//! | To | Start from |
//! |---|---|
//! | Read a complaint | [`complaint::read_file`] |
//! | Find and disclose a relay's records | [`Tracer`] |
//! | Check a bundle | [`Bundle::read`], then [`Bundle::verify`] |
//! | Say what a bundle shows | [`Report`] |
//! | Record and attest connections, as an ISP | [`isp::Isp`] |
//! | Make a bundle of records from elsewhere | [`Archive`] |

mod bundle;
pub mod complaint;
mod directory;
mod error;
pub mod isp;
mod outbox;
mod presence;
mod report;
mod search;
mod text;
mod tracer;

pub use crate::bundle::{Bundle, BundleError, Invalid, VerifiedBundle};
pub use crate::directory::{Archive, DocumentSource, Relay};
pub use crate::error::{NoLink, TraceError};
pub use crate::presence::{Presence, Sighting};
pub use crate::report::Report;
pub use crate::search::{BadDestination, Candidate, Criteria, Destination, Fact, Matches, Miss};
pub use crate::tracer::{Disclosed, FoundLink, Tracer};
