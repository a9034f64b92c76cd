//! The probes. Each gives, in words, what the relay did.

mod circuits;
mod directory;
mod flow;
mod links;
mod names;
mod onion;
mod streams;

use super::subject::Subject;

pub(super) type Probe = (&'static str, fn(&Subject) -> String);

/// Defines `PROBES` from lines of `name: |subject| what it did`.
macro_rules! probes {
    ($($name:ident: $probe:expr,)*) => {
        pub(super) const PROBES: &[super::Probe] = &[$((stringify!($name), $probe)),*];
    };
}
use probes;

/// The slowest come first.
pub(super) fn all() -> impl Iterator<Item = &'static Probe> {
    [
        directory::PROBES,
        links::PROBES,
        circuits::PROBES,
        onion::PROBES,
        streams::PROBES,
        flow::PROBES,
    ]
    .into_iter()
    .flatten()
}

pub(super) fn of_names() -> impl Iterator<Item = &'static Probe> {
    names::PROBES.iter()
}
