//! Time zones, as a complaint or an operator writes them.

use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use jiff::tz::{Offset, TimeZone};

use crate::Error;
use crate::cursor::Cursor;
use crate::error::quote;
use crate::zone_names::{NAMES, Name};

/// A time zone, parsed from `UTC`, an offset such as `+02:00`, or a name such as `Europe/Berlin`.
#[derive(Clone, Debug)]
pub struct Zone(pub(crate) TimeZone);

impl From<Offset> for Zone {
    fn from(offset: Offset) -> Self {
        Self(TimeZone::fixed(offset))
    }
}

impl FromStr for Zone {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let name = name.trim();
        let written = Written::whole(&name.to_ascii_uppercase());
        let offset = written.filter(|it| matches!(it, Written::Offset(_)));
        (offset.and_then(Written::meaning))
            .or_else(|| TimeZone::get(name).ok().filter(|zone| !zone.is_unknown()))
            .or_else(|| written?.meaning())
            .map(Self)
            .ok_or_else(|| Error::UnknownZone { name: quote(name) })
    }
}

/// The places of the time zone database, such as `Europe/Berlin`.
static PLACES: LazyLock<Vec<String>> = LazyLock::new(|| {
    let names = jiff::tz::db().available().map(|name| name.to_string());
    names.filter(|name| name.contains('/')).collect()
});

const REGIONS: [&str; 12] = [
    "Africa/",
    "America/",
    "Antarctica/",
    "Asia/",
    "Atlantic/",
    "Australia/",
    "Canada/",
    "Etc/",
    "Europe/",
    "Indian/",
    "Pacific/",
    "US/",
];
const UTC: [&str; 6] = [
    "UTC",
    "GMT",
    "zulu",
    "coordinated universal time",
    "universal time",
    "greenwich mean time",
];
const NUMBERS: [&str; 12] = [
    "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven",
    "twelve",
];

/// What was written for a zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Written {
    Offset(Offset),
    /// One of [`NAMES`].
    Named(u8),
    /// One of [`PLACES`].
    Place(u16),
    /// Something in a zone's place, whose offset cannot be told.
    Unknown,
}

impl Written {
    pub(crate) const UTC: Self = Self::Offset(Offset::UTC);

    /// Reads a value that is a zone and nothing else.
    pub(crate) fn whole(text: &str) -> Option<Self> {
        let mut at = Cursor(text.trim());
        let zone = (at.attempt(Self::read)).or_else(|| at.eat("Z").then_some(Self::UTC))?;
        let zone = zone.refined(&mut at);
        at.0.is_empty().then_some(zone)
    }

    /// Reads the zone that starts here.
    pub(crate) fn read(at: &mut Cursor<'_>) -> Option<Self> {
        let zone = if at.phrase(&UTC).is_some() {
            match at.attempt(after_utc) {
                Some(offset) => Self::Offset(offset),
                None if at.phrase(&["plus", "minus"]).is_some() => Self::Unknown,
                None if at.goes_on(b"+") => Self::Unknown,
                None => Self::UTC,
            }
        } else {
            let offset = at.attempt(offset).or_else(|| at.attempt(away_from_utc));
            (offset.map(Self::Offset))
                .or_else(|| at.attempt(place))
                .or_else(|| at.attempt(abbreviation))
                .or_else(|| at.attempt(spelled))?
        };
        at.ends_word().then_some(zone)
    }

    /// Takes in a remark that makes a name exact, as in `CST (UTC+8)` or `CET (Berlin)`.
    pub(crate) fn refined(self, at: &mut Cursor<'_>) -> Self {
        let exact = |at: &mut Cursor<'_>| {
            at.spaces();
            at.eat("(").then_some(())?;
            let zone = at.attempt(Self::read).or_else(|| city(at))?;
            (at.eat(")") && !matches!(zone, Self::Named(_))).then_some(zone)
        };
        (self.name().and_then(|_| at.attempt(exact))).unwrap_or(self)
    }

    fn name(self) -> Option<&'static Name> {
        match self {
            Self::Named(index) => NAMES.get(usize::from(index)),
            _ => None,
        }
    }

    /// The offsets that it stands for, whatever the date.
    pub(crate) fn offsets(self) -> Vec<Offset> {
        let minutes = self.name().map_or(&[][..], |name| name.minutes).iter();
        let named = minutes.filter_map(|it| Offset::from_seconds(i32::from(*it) * 60).ok());
        match self {
            Self::Offset(offset) => vec![offset],
            _ => named.collect(),
        }
    }

    /// The place whose clocks it may mean. People write "CET" in July for the time on their wall.
    pub(crate) fn place(self) -> Option<TimeZone> {
        let name = match self {
            Self::Place(index) => PLACES.get(usize::from(index))?,
            _ => self.name()?.place,
        };
        TimeZone::get(name).ok()
    }

    /// What it means to the letter, if that is one thing.
    pub(crate) fn meaning(self) -> Option<TimeZone> {
        match self.offsets()[..] {
            [] => self.place(),
            [offset] => Some(TimeZone::fixed(offset)),
            _ => None,
        }
    }
}

impl fmt::Display for Written {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (*self, self.name()) {
            (
                _,
                Some(Name {
                    short: "", long, ..
                }),
            ) => {
                write!(f, "{} time", long.split('|').next().unwrap_or_default())
            }
            (_, Some(name)) => f.write_str(name.short.split(' ').next().unwrap_or_default()),
            (Self::UTC, _) => f.write_str("UTC"),
            (Self::Offset(offset), _) => write!(f, "UTC{offset}"),
            (Self::Place(index), _) => {
                f.write_str(PLACES.get(usize::from(index)).map_or("", |it| it))
            }
            _ => f.write_str("an unknown zone"),
        }
    }
}

fn signed(sign: &str, hours: i8, minutes: i8) -> Option<Offset> {
    let seconds = i32::from(hours) * 3600 + i32::from(minutes) * 60;
    let is_real = hours <= 14 && matches!(minutes, 0 | 30 | 45);
    let is_behind = matches!(sign, "-" | "minus" | "behind");
    (Offset::from_seconds(if is_behind { -seconds } else { seconds }).ok()).filter(|_| is_real)
}

/// `2`, `0530`, `5:30` or `5.5`, which no other number may follow.
fn hours_and_minutes(at: &mut Cursor<'_>) -> Option<(i8, i8)> {
    let digits = at.digits();
    let (hours, minutes) = match digits.len() {
        4 => digits.split_at(2),
        1 | 2 if at.goes_on(b":") && at.eat(":") => (digits, at.digits()),
        1 | 2 if at.eat(".5") => (digits, "30"),
        1 | 2 => (digits, "00"),
        _ => return None,
    };
    (minutes.len() == 2 && !at.goes_on(b":.-/")).then_some(())?;
    Some((hours.parse().ok()?, minutes.parse().ok()?))
}

fn amount(at: &mut Cursor<'_>) -> Option<(i8, i8)> {
    at.spaces();
    let spelled = (1..)
        .zip(NUMBERS)
        .find(|(_, word)| at.phrase(&[word]).is_some());
    spelled.map_or_else(|| hours_and_minutes(at), |(hours, _)| Some((hours, 0)))
}

/// `+02`, `-0700` or `+05:30`. A single digit counts only where nothing follows.
fn offset(at: &mut Cursor<'_>) -> Option<Offset> {
    let sign = at.any(&["+", "-"])?;
    let before = at.0.len();
    let (hours, minutes) = hours_and_minutes(at)?;
    let is_plain = before - at.0.len() > 1 || at.0.is_empty() || at.0.starts_with(')');
    signed(sign, hours, minutes).filter(|_| is_plain)
}

/// What follows "UTC" in `UTC+2`, `UTC (+02:00)` or `UTC plus two hours`.
fn after_utc(at: &mut Cursor<'_>) -> Option<Offset> {
    at.phrase(&["offset of", "offset is", "offset"]);
    if at
        .attempt(|at| at.eat(",").then(|| { *at }.phrase(&["plus", "minus"]))?)
        .is_none()
    {
        at.eat(":");
    }
    at.spaces();
    let enclosed = at.eat("(");
    let sign = at.any(&["+", "-", "plus", "minus"])?;
    let may_be_dash = sign == "-" && at.0.starts_with(' ');
    let (hours, minutes) = amount(at)?;
    let has_unit = at.phrase(&["hours", "hour", "hrs", "h"]).is_some();
    let ends = at.0.is_empty() || at.0.starts_with([')', '.', ',', ';', '\n']);
    ((!may_be_dash || has_unit || ends) && (!enclosed || at.eat(")"))).then_some(())?;
    signed(sign, hours, minutes)
}

/// `two hours ahead of UTC`.
fn away_from_utc(at: &mut Cursor<'_>) -> Option<Offset> {
    at.0[..at.0.floor_char_boundary(12)]
        .contains(" hou")
        .then_some(())?;
    let (hours, minutes) = amount(at)?;
    at.phrase(&["hours", "hour"])?;
    let sign = at.phrase(&["ahead of", "behind"])?;
    at.phrase(&UTC)?;
    signed(sign, hours, minutes)
}

fn find_place(is_it: impl Fn(&str) -> bool) -> Option<Written> {
    let index = PLACES.iter().position(|place| is_it(place))?;
    Some(Written::Place(index.try_into().ok()?))
}

fn place(at: &mut Cursor<'_>) -> Option<Written> {
    { *at }.any(&REGIONS)?;
    let name = at.run(|b| b.is_ascii_alphanumeric() || b"/_+-".contains(b));
    Some(find_place(|place| place.eq_ignore_ascii_case(name)).unwrap_or(Written::Unknown))
}

fn city(at: &mut Cursor<'_>) -> Option<Written> {
    let name = at.run(u8::is_ascii_alphabetic);
    find_place(|place| place.split_once('/').is_some_and(|(_, city)| city == name))
}

fn find_name(is_it: impl FnMut(&Name) -> bool) -> Option<Written> {
    Some(Written::Named(
        NAMES.iter().position(is_it)?.try_into().ok()?,
    ))
}

fn abbreviation(at: &mut Cursor<'_>) -> Option<Written> {
    let word = at.run(u8::is_ascii_uppercase);
    let is_shaped = word.len() >= 2 && word.ends_with(['T', 'Z', 'K', 'B']);
    (is_shaped && at.ends_word() && !at.0.starts_with(['=', '_'])).then_some(())?;
    let named = find_name(|name| name.short.split(' ').any(|short| short == word))?;
    // In `CET+1`, the offset may be from UTC or from CET.
    Some(if at.goes_on(b"+") {
        Written::Unknown
    } else {
        named
    })
}

/// `Central European Summer Time` or `Berlin time`.
fn spelled(at: &mut Cursor<'_>) -> Option<Written> {
    let mut ahead = *at;
    // Most words start no such name, and this finds that out quickly.
    let words = (1..=4).find(|_| {
        ahead.run(u8::is_ascii_alphabetic);
        ahead.spaces() && ahead.phrase(&["time"]).is_some()
    })?;
    let says = |long: &str| long.split(' ').count() == words && { *at }.phrase(&[long]).is_some();
    let zone = find_name(|name| !name.long.is_empty() && name.long.split('|').any(says));
    let is_name = words == 1 && at.0.starts_with(char::is_uppercase);
    let zone = zone.or_else(|| is_name.then(|| city(&mut { *at }))?)?;
    *at = ahead;
    Some(zone)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_each_way_to_write_a_zone() {
        for (text, expected) in [
            ("GMT -5", "UTC-05"),
            ("UTC (+02:00)", "UTC+02"),
            ("UTC plus two hours", "UTC+02"),
            ("UTC+5.5", "UTC+05:30"),
            ("3 hours behind GMT", "UTC-03"),
            ("+2", "UTC+02"),
            ("CST (UTC+8)", "UTC+08"),
            ("Central European Summer Time", "CEST"),
            ("Central European Time (Berlin)", "Europe/Berlin"),
            ("Tokyo time", "Asia/Tokyo"),
            ("Europe/Atlantis", "an unknown zone"),
        ] {
            let read = Written::whole(text).map(|zone| zone.to_string());
            assert_eq!(read.as_deref(), Some(expected), "{text}");
        }
    }
}
