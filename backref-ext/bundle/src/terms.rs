//! The terms on which anyone who holds a part of a trace acts.

use backref_proto::Certainty;

use crate::VerifiedBundle;

/// The terms on which an operator, a trustee or an ISP discloses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Terms {
    /// What is less sure is refused. It is `likely` by default, and `ambiguous` takes every match.
    pub min_certainty: Certainty,
    /// What the audit list calls the case.
    pub case: Option<String>,
}

impl Default for Terms {
    fn default() -> Self {
        Self {
            min_certainty: Certainty::Likely,
            case: None,
        }
    }
}

/// A match that is less sure than the [`Terms`] ask.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "the match is {certainty}, and not at least {least}, so it may be someone innocent; ask for \
     a surer one, or accept that with --min-certainty {certainty}"
)]
pub struct TooUnsure {
    /// How sure it is.
    pub certainty: Certainty,
    /// How sure it had to be.
    pub least: Certainty,
}

impl Terms {
    /// Refuses a match that is less sure than these terms ask.
    pub fn admit(&self, certainty: Certainty) -> Result<(), TooUnsure> {
        let least = self.min_certainty;
        match certainty < least {
            true => Err(TooUnsure { certainty, least }),
            false => Ok(()),
        }
    }
}

impl VerifiedBundle {
    /// The exit's word on the match. A bundle with none counts as `ambiguous`.
    pub fn certainty(&self) -> Certainty {
        let judgement = self.chain().stream().claims().judgement;
        judgement.map_or(Certainty::Ambiguous, |it| it.certainty)
    }
}
