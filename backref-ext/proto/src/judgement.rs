//! The exit's word on whether a stream is the one that a complaint means.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::DecodeError;
use crate::codec::Reader;

/// How well the streams in an exit's log answer one event of a complaint. The surer is the greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Certainty {
    /// No stream fits.
    None = 0,
    /// Several circuits fit, or one fits and another could be meant.
    Ambiguous = 1,
    /// One circuit fits, and chance would explain that less than once in 20 times.
    Likely = 2,
    /// One circuit fits by a source port or a source address of its own, nothing casts doubt, and
    /// chance would explain it less than once in 1,000 times.
    Certain = 3,
}

impl fmt::Display for Certainty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::None => "none",
            Self::Ambiguous => "ambiguous",
            Self::Likely => "likely",
            Self::Certain => "certain",
        })
    }
}

/// What an exit signs about the match between a complaint and the stream that it discloses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Judgement {
    /// How sure the match is.
    pub certainty: Certainty,
    /// How many other recorded circuits could be meant. None of them is named.
    pub rivals: u32,
}

impl Judgement {
    /// Gathers the two parts.
    pub fn new(certainty: Certainty, rivals: u32) -> Self {
        Self { certainty, rivals }
    }

    pub(crate) fn write(self, bytes: &mut Vec<u8>) {
        bytes.push(self.certainty as u8);
        bytes.extend(self.rivals.to_be_bytes());
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        use Certainty::{Ambiguous, Certain, Likely, None};
        let certainty = [None, Ambiguous, Likely, Certain].get(usize::from(reader.u8()?));
        let certainty = *certainty.ok_or(DecodeError::Invalid("certainty"))?;
        Ok(Self::new(certainty, reader.u32()?))
    }
}
