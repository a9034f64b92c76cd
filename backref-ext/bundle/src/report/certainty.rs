//! What the exit's judgement allows a reader to conclude.

use backref_proto::{Certainty, Judgement};

/// What whoever is asked for a record must know first.
pub const WHOLE_CIRCUIT: &str = "A relay's record answers for the whole circuit, and not for this \
    connection alone. Whoever holds it can trace the circuit's other connections just as far. A \
    current client uses a circuit for one host; an older or changed one may use it for many.";

/// The judgement in a few words.
pub fn match_heading(judgement: Option<Judgement>) -> String {
    match judgement {
        Some(it) => format!("Match with the complaint: {}", it.certainty),
        None => "Match with the complaint: not judged".into(),
    }
}

/// The judgement in sentences, for whoever is about to act on a bundle.
pub fn match_meaning(judgement: Option<Judgement>) -> String {
    let Some(Judgement {
        certainty, rivals, ..
    }) = judgement
    else {
        return "The exit has not said whether this is the connection that a complaint means. \
                Bundles opened through trustees never do, nor do those of the first release. \
                Someone else may have reached the same server at that time, under another name or \
                without leaving a record, so this may be the wrong person."
            .into();
    };
    let found = match certainty {
        Certainty::Certain => {
            "The exit says that this connection alone fits the complaint, by its source port and \
             its time. That holds if the complainant's facts are right."
        }
        Certainty::Likely => {
            "The exit says that this connection fits the complaint by its destination and time, \
             and that it knows of no other that could be meant. No source port confirms it, so a \
             wrong clock could point to the wrong person."
        }
        Certainty::Ambiguous if rivals == 0 => {
            "The exit says that this connection fits the complaint, but that another could be \
             meant, such as one that left no record. This may be the wrong person."
        }
        Certainty::Ambiguous => {
            "The exit says that this connection fits the complaint, but that it cannot tell which \
             one is meant. This may be the wrong person."
        }
        Certainty::None => "The exit says that this connection does not fit the complaint.",
    };
    match rivals {
        0 => found.into(),
        1 => format!("{found} It has a record of 1 other that could be meant."),
        _ => format!("{found} It has records of {rivals} others that could be meant."),
    }
}
