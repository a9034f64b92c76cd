//! OpenSSH's messages.
//!
//! sshd logs user names as they were sent, spaces and all. In most messages the peer comes after
//! the name and so is the last address. In a few it comes first, and the client's text follows.
//!
//! ```text
//! Failed password for invalid user x from 198.51.100.7 port 1 from 192.0.2.44 port 40400 ssh2
//! Received disconnect from 192.0.2.44 port 40400:11: bye from 198.51.100.7 port 1 [preauth]
//! ```

use crate::format_name::Format;
use crate::reading::{Fit, Reading};
use crate::sighting::{Ends, Subject};
use crate::stamp::Stamp;
use crate::{address, token};

/// The words after which the peer stands at once, unless the message names a user there.
const PEER_FIRST: [&[&str]; 9] = [
    &["Received", "disconnect", "from"],
    &["Unable", "to", "negotiate", "with"],
    &["Connection", "from"],
    &["Connection", "closed", "by"],
    &["Connection", "reset", "by"],
    &["Disconnected", "from"],
    &["banner", "exchange:", "Connection", "from"],
    &["ssh_dispatch_run_fatal:", "Connection", "from"],
    &["Did", "not", "receive", "identification", "string", "from"],
];

/// Whether a message is plainly sshd's, though nothing says so.
pub(super) fn is_typical(message: &str) -> bool {
    [
        "Failed password for ",
        "Invalid user ",
        "Accepted password for ",
        "Accepted publickey for ",
    ]
    .iter()
    .any(|start| message.starts_with(start))
}

/// Whether a message is about someone who has logged in. The client writes none of these words.
pub(super) fn is_login(message: &str) -> bool {
    let starts = [
        "Accepted ",
        "Disconnected from user ",
        "Starting session: ",
        "Close session: ",
    ];
    starts.iter().any(|start| message.starts_with(start))
}

pub(super) fn read(stamp: Stamp, message: &str, subject: Subject) -> Option<Reading> {
    if message.starts_with("Server listening on") {
        return Some(Reading::NO_EVENT);
    }
    // sshd cuts its messages at a kilobyte.
    if message.len() > 4096 {
        return None;
    }
    let words: Vec<&str> = message.split_ascii_whitespace().collect();
    let (words, preauth) = match &words[..] {
        [words @ .., "[preauth]"] => (words, true),
        words => (words, false),
    };
    let words = match words {
        ["error:" | "fatal:", words @ ..] => words,
        _ => words,
    };
    let peer_first = PEER_FIRST
        .iter()
        .find_map(|lead| words.strip_prefix(*lead))
        .filter(|rest| !matches!(rest.first(), Some(&("invalid" | "authenticating" | "user"))));
    let (fit, ends) = if let Some(ends) = before_login(words) {
        (Fit::Whole, ends)
    } else if let Some(rest) = peer_first {
        (Fit::whole_if(preauth), peer(rest)?)
    } else if let Some((before, after)) = message.split_once("rhost=")
        && (words.first()).is_some_and(|word| word.starts_with("pam_") || *word == "PAM")
    {
        let whole = words.iter().rev().take(2).any(|w| w.starts_with("rhost="))
            && words
                .last()
                .is_some_and(|w| w.starts_with("rhost=") || w.starts_with("user="));
        let after_peer = words.iter().skip_while(|w| !w.starts_with("rhost=")).nth(1);
        // The user names on both sides of the field could repeat it.
        let is_trusted = before.contains("logname=") && !after.contains("rhost=");
        if !is_trusted || after_peer.is_some_and(|word| !word.starts_with("user=")) {
            return None;
        }
        let ip = address::ip(after.split(' ').next()?)?;
        (Fit::whole_if(whole), Ends::from_source((ip, None)))
    } else if let Some(ends) = peer_last(words) {
        (Fit::Whole, ends)
    } else {
        (Fit::whole_if(preauth), peer_between(words, message)?)
    };
    Some(Reading::new(fit, Format::Sshd, stamp, ends, subject))
}

/// Messages about a connection that was turned away, which hold no text of the client's.
fn before_login(words: &[&str]) -> Option<Ends> {
    match words {
        ["drop", "connection", _, "from", from, "on", to, ..] => {
            Some(Ends::from_source(address::with_port(from)?).to(address::with_port(to)?))
        }
        ["refused", "connect", "from", _, ip] => Some(Ends::from_source((
            address::ip(ip.trim_matches(['(', ')']))?,
            None,
        ))),
        [
            "Timeout",
            "before",
            "authentication",
            "for",
            "connection",
            "from",
            from,
            "to",
            to,
            "pid",
            "=",
            _,
        ] => Some(
            Ends::from_source((address::ip(from)?, None))
                .to((address::ip(to.strip_suffix(',')?)?, None)),
        ),
        _ => None,
    }
}

/// Reads `ADDRESS port N`, which a colon, the local end or nothing must follow.
fn peer(words: &[&str]) -> Option<Ends> {
    match words {
        [ip, "port", port, rest @ ..] => {
            let (port, has_colon) = port
                .split_once(':')
                .map_or((*port, false), |(port, _)| (port, true));
            let ends = Ends::from_source((address::ip(ip)?, Some(address::port(port)?)));
            match rest {
                _ if has_colon => Some(ends),
                [] | ["timed", "out"] | ["ssh2:" | "ssh1:", ..] => Some(ends),
                ["on", ip, "port", port] | ["on", ip, "port", port, "rdomain", _] => {
                    Some(ends.to((address::ip(ip)?, Some(address::port(port)?))))
                }
                _ => None,
            }
        }
        // Versions before 7.2 leave the port out.
        [ip] => Some(Ends::from_source((address::ip(ip)?, None))),
        [ip, ..] => Some(Ends::from_source((
            address::ip(ip.strip_suffix(':')?)?,
            None,
        ))),
        [] => None,
    }
}

fn peer_last(words: &[&str]) -> Option<Ends> {
    let source = match words {
        // These go on with text of the client's, which may end like a peer.
        ["Disconnecting", ..] => return None,
        _ if words.contains(&"ssh2:") || words.contains(&"ssh1:") => return None,
        [.., "from", ip, "port", port, "ssh2" | "ssh1"] => {
            (address::ip(ip)?, Some(address::port(port)?))
        }
        // The real end of these is "ssh2". Without it, the line was cut, maybe in the user name.
        ["Failed" | "Accepted" | "Postponed", ..]
            if token::only_address(&words.join(" ")).is_none() =>
        {
            return None;
        }
        ["PAM:", .., "from", ip, "via", _] => (address::ip(ip)?, None),
        [.., ip, "port", port] => (address::ip(ip)?, Some(address::port(port)?)),
        [
            "Invalid" | "Illegal" | "Failed" | "PAM:" | "Bad" | "ROOT",
            ..,
            "from" | "FROM",
            ip,
        ] => (address::ip(ip)?, None),
        _ => return None,
    };
    Some(Ends::from_source(source))
}

/// With the client's text on both sides, only an address that is alone can be trusted.
fn peer_between(words: &[&str], message: &str) -> Option<Ends> {
    let only = token::only_address(message)?;
    match words {
        ["User", _, "from", _, "not", "allowed", ..]
        | ["User", .., "not", "allowed", "because", _, _, _, _]
        | ["reverse", "mapping", ..]
        | ["Address", _, "maps", ..] => Some(Ends::from_source((only, None))),
        _ => {
            let mut places = (1..words.len())
                .filter(|at| words[*at] == "port" && address::ip(words[at - 1]).is_some());
            let at = places.next().filter(|_| places.next().is_none())?;
            peer(&words[at - 1..])
        }
    }
}
