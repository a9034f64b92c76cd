//! Offers one record of a log to each known format, and then to inference.

use super::syslog::Line;
use super::{access_log, error_log, fail2ban, flow, pairs, patterns, sshd};
use crate::format_name::Format;
use crate::ours::Ours;
use crate::reading::Reading;
use crate::sighting::{Subject, digest};
use crate::stamp::Stamp;
use crate::text::split_word;
use crate::{address, infer};

/// Splits a record into the time that starts it, if one does, and the rest.
pub(crate) fn split(record: &str) -> (Option<Stamp>, &str) {
    match Stamp::leading(record) {
        Some((stamp, rest)) => {
            let rest = rest.trim_start_matches([':', ',']).trim_ascii();
            // Container runtimes put the stream's name before the line.
            let inner = rest
                .strip_prefix("stdout F ")
                .or(rest.strip_prefix("stderr F "));
            (Some(stamp), inner.unwrap_or(rest))
        }
        None => (None, record),
    }
}

fn is_sshd(line: &Line<'_>) -> bool {
    let name = line.program.rsplit('/').next().unwrap_or_default();
    // Complainants cut the host and the program out.
    matches!(name, "sshd" | "sshd-session" | "sshd-auth")
        || name.is_empty() && sshd::is_typical(line.message)
}

/// How other programs than sshd say that someone has logged in.
const LOGINS: [&str; 8] = [
    "Login: user=",
    "OK LOGIN",
    "LOGIN, user=",
    "Login successful",
    "is now logged in",
    "auth succeeded",
    "session opened for user",
    "Peer Connection Initiated",
];

/// Marks the events of a record that tells of a successful login.
fn noting_login(record: &str, mut reading: Reading) -> Reading {
    let is_login = match reading.sightings.first().map(|it| it.format) {
        Some(Format::Sshd) => sshd::is_login(Line::split(split(record).1).message),
        Some(Format::AccessLog) | None => false,
        Some(_) => LOGINS.iter().any(|it| record.contains(it)),
    };
    for sighting in &mut reading.sightings {
        sighting.is_login = is_login;
    }
    reading
}

/// Reads a record in a known format.
pub(crate) fn known(record: &str) -> Option<Reading> {
    Some(noting_login(record, by_format(record)?))
}

fn by_format(record: &str) -> Option<Reading> {
    let (Some(stamp), rest) = split(record) else {
        let whole = Line {
            origin: "",
            program: "",
            message: record,
        };
        return (access_log::starts(record)
            .then(|| access_log::read(record))
            .flatten())
        .or_else(|| patterns::read(None, whole, record))
        .or_else(|| pairs::read(None, record))
        .or_else(|| flow::read(record, None));
    };
    let line = Line::split(rest);
    if is_sshd(&line) {
        let subject = match line.has_process() {
            true => Subject::Session(digest(line.origin)),
            false => Subject::Connection,
        };
        return sshd::read(stamp, line.message, subject);
    }
    if line.program.starts_with("fail2ban") && !rest.starts_with("fail2ban.") {
        return fail2ban::read(stamp, line.message)
            .or_else(|| fail2ban::read_message(stamp, line.message));
    }
    let is_server = ["nginx", "apache", "httpd"]
        .iter()
        .any(|it| line.program.starts_with(it));
    let is_request = (is_server || address::endpoint(split_word(line.message).0).is_some())
        && access_log::starts(line.message);
    (flow::read(record, None))
        .or_else(|| fail2ban::read(stamp, rest))
        .or_else(|| error_log::read(stamp, rest))
        .or_else(|| patterns::read(Some(stamp), line, rest))
        .or_else(|| is_request.then(|| access_log::read(line.message))?)
        .or_else(|| pairs::read(Some(stamp), line.message))
        .or_else(|| pairs::read(Some(stamp), rest))
}

/// Reads a record that no known format could. One from a program whose forms are all known is cut
/// or forged, and stays unread. `logged` is its time, if it does not start with one.
pub(crate) fn inferred(record: &str, logged: Option<Stamp>, ours: &Ours) -> Option<Reading> {
    let (stamp, rest) = split(record);
    let line = Line::split(rest);
    let is_known = match stamp {
        Some(_) => {
            is_sshd(&line)
                || line.program.starts_with("postfix")
                || error_log::is_nginx(rest) && rest.contains(" client:")
        }
        None => access_log::starts(record) && record.contains("] \""),
    };
    if is_known || line.program.starts_with("fail2ban") {
        return None;
    }
    let is_syslog = stamp.is_some() && !line.program.is_empty();
    let format = if is_syslog {
        Format::Syslog
    } else {
        Format::Unknown
    };
    // Before a process, an address is that of the host that logs.
    let text = if is_syslog && line.origin.contains('[') && !line.origin.starts_with('[') {
        line.message
    } else {
        rest
    };
    let reading = flow::read(record, Some(ours))
        .or_else(|| infer::line(format, stamp.or(logged), text, ours))?;
    Some(noting_login(record, reading).inferred_from(record))
}
