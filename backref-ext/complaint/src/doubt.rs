//! What was unsure or unused in the record that an event was read from.

use std::fmt;

/// One reason not to rely on an event. `Display` gives a sentence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Doubt {
    /// An address or a port could not be read, or the record can be read in several ways.
    Misread,
    /// The record does not give the source's address.
    NoSource,
    /// The record has a time, a zone, an address or a port that the event does not use.
    Unused,
    /// The time may not be that of the connection, or its year or zone may be another.
    Time,
}

impl Doubt {
    const ALL: [Self; 4] = [Self::Misread, Self::NoSource, Self::Unused, Self::Time];
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Misread => {
                "Part of the event's record was not read, or can be read in another way, so it \
                 may be about someone else; ask for the source's address and port, as numbers."
            }
            Self::NoSource => {
                "The event's record does not give its source's address, so it may not be about \
                 this exit; ask for that address."
            }
            Self::Unused => {
                "The event's record has a time, an address or a port that was not used; read its \
                 text before you disclose."
            }
            Self::Time => {
                "The event's time may be that of something else, or in another year or zone; a \
                 warning says why."
            }
        })
    }
}

/// A set of [`Doubt`]s. A complaint may have millions, so it is one byte.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Doubts(u8);

impl Doubts {
    pub(crate) const NONE: Self = Self(0);

    /// Adds one.
    pub fn add(&mut self, doubt: Doubt) {
        self.0 |= 1 << doubt as u8;
    }

    /// Each of them, the gravest first.
    pub fn iter(self) -> impl Iterator<Item = Doubt> {
        (Doubt::ALL.into_iter()).filter(move |&it| self.0 & 1 << it as u8 != 0)
    }

    pub(crate) fn add_all(&mut self, other: Self) {
        self.0 |= other.0;
    }
}
