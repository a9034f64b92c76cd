//! The flags of every command that discloses.

use backref_bundle::Terms;
use backref_proto::Certainty;
use clap::{Args, ValueEnum};

#[derive(Args)]
pub(crate) struct TermsArgs {
    /// Refuse a match that is less sure than this; `ambiguous` takes every match
    #[arg(
        long,
        value_name = "WORD",
        default_value = "likely",
        ignore_case = true
    )]
    min_certainty: Word,

    /// Your name for the case, which goes into the audit list
    #[arg(long, value_name = "TEXT")]
    case: Option<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Word {
    Certain,
    Likely,
    Ambiguous,
}

impl TermsArgs {
    pub(crate) fn terms(&self) -> Terms {
        Terms {
            min_certainty: match self.min_certainty {
                Word::Certain => Certainty::Certain,
                Word::Likely => Certainty::Likely,
                Word::Ambiguous => Certainty::Ambiguous,
            },
            case: self.case.clone(),
        }
    }
}
