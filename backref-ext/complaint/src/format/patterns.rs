//! Known formats, each as a short description of where the roles are.

use std::sync::OnceLock;

use regex::bytes::Regex;

use super::syslog::Line;
use crate::fields::{Field, Record};
use crate::format_name::Format::{self, Firewall, Netscan, Proxy, Syslog};
use crate::ours::Ours;
use crate::reading::Reading;
use crate::sighting::{Subject, digest};
use crate::stamp::Stamp;

/// One form of message.
struct Pattern {
    format: Format,
    /// Part of the name of the program that logs it, if it is told by that.
    program: &'static str,
    /// Text that the message has. If the client's text could repeat it, it must stand only once.
    mark: Mark,
    /// A regular expression for its start, with the roles in angle brackets. Without `<src>`, the
    /// message is known to be no event.
    form: &'static str,
}

enum Mark {
    Has(&'static str),
    Once(&'static str),
}
use Mark::{Has, Once};

const ROLES: [(&str, &str); 8] = [
    (
        "<exim>",
        r"(?:[\w.-]+ )?(?:\(\S*\) )?\[<src>\](?::<sport>)?(?: I=\[<dst>\]:<dport>)?",
    ),
    ("<src>", r"(?P<src_ip>(?:[\w:.*]|\[\.\])+)"),
    ("<dst>", r"(?P<dst_ip>(?:[\w:.*]|\[\.\])+)"),
    ("<sport>", r"(?P<src_port>\d+)"),
    ("<dport>", r"(?P<dst_port>\d+)"),
    ("<proto>", r"(?P<protocol>[\w-]+)"),
    ("<time>", r"(?P<start_time>[^,\[\]]+?)"),
    ("<until>", r"(?P<end_time>\d+)"),
];

macro_rules! patterns {
    ($($format:ident $program:literal $mark:expr => $form:literal;)*) => {
        [$(Pattern { format: $format, program: $program, mark: $mark, form: $form }),*]
    };
}

const PATTERNS: &[Pattern] = &patterns! {
    // Mail servers. What they deliver is no event.
    Syslog "postfix" Has(" relay=") => r"\w+: to=";
    Syslog "postfix" Has("connect to ") => r"(?:\w+: )?connect to ";
    Syslog "postfix" Has("[") => r"[^\[<]*(?:(?:from|warning:) |client=)[^\s\[]*\[<src>\](?::<sport>)?(?: to \[<dst>\]:<dport>)?";
    Syslog "postfix" Has("]:") => r"[A-Z][\w ]* \[<src>\]:<sport>";
    Syslog "postfix" Has("does not resolve") => r"warning: hostname \S+ does not resolve to address <src>(?::\s|$)";
    Syslog "" Has(", stat=") => r"\w+: to=";
    Syslog "" Once(", relay=") => r"(?:\w+: )?(?:ruleset|from)=.*, relay=(?:\S+ )?\[<src>\]";
    Syslog "" Has(" H=") => r"(?:\[\d+\] )?[\w-]{16,23} (?:=>|->|==|\*\*) ";
    Syslog "" Has(" [") => r"(?:\[\d+\] )?(?:[\w-]{16,23} )?(?:\w+ authenticator failed for |(?:<= \S+ (?:R=\S+ )?)?H=|(?:no MAIL in )?SMTP (?:connection|call) from |TLS error on connection from |rejected [EH][HE]LO from )<exim>";
    Syslog "" Once("H=") => r"(?:\[\d+\] )?SMTP protocol .* H=<exim>";
    // Dovecot's fields come after the user name.
    Syslog "dovecot" Has("rip=") => r".*\brip=<src>(?:, lip=<dst>)?(?:.*?\brport=<sport>)?(?:.*?\blport=<dport>)?";
    Syslog "-login" Has("rip=") => r".*\brip=<src>(?:, lip=<dst>)?(?:.*?\brport=<sport>)?(?:.*?\blport=<dport>)?";
    Syslog "" Once("rhost=") => r".*\blogname=.*\brhost=<src>(?:\s|$)";
    // FTP, DNS, databases and VPNs.
    Syslog "proftpd" Has("])") => r"(?:\S+ )?\([^\s\[]*\[<src>\]\)(?:.* to <dst>:<dport>$)?";
    Syslog "pure-ftpd" Once("@") => r"\(\S*@<src>\) \[";
    Syslog "" Once(": Client \"") => r#"\[pid \d+\] .*[A-Z]: Client "<src>""#;
    Syslog "" Has("client ") => r"(?:[\w-]+: )*client (?:@0x\w+ )?<src>#<sport>";
    Syslog "" Once("'@'") => r"[^']*\bAccess denied for user '.*'@'<src>'";
    Syslog "" Has("[CLIENT: ") => r"Logon\s.*\[CLIENT: <src>\]$";
    Syslog "vpn" Has(":") => r"(?:[\w.-]+/)?<src>:<sport> ";
    Syslog "dropbear" Has(" from ") => r"(?:Bad |Login attempt|Child connection).* from <src>:<sport>$";
    // HAProxy, Squid, and Amazon's load balancers.
    Proxy "" Has(" [") => r"<src>:<sport> \[<time>\] \S+ \S+/\S+ [\d+-]";
    Proxy "" Has("/") => r"\d+ +<src> [A-Z_]+/\d{3} ";
    Proxy "" Has(" \"") => r"(?:\w+ (?P<start_time>\d\S+Z) )?\S+ <src>:<sport> (?:\S+:\d+|-) -?[\d.]+ -?[\d.]+ ";
    // pf's filterlog, Cisco, MikroTik, Palo Alto, Snort and Suricata, and Amazon's flow logs.
    Firewall "" Has(",4,") => r"\d*,(?:[^,]*,){7}4,(?:[^,]*,){7}<proto>,\d+,<src>,<dst>(?:,<sport>,<dport>,)?";
    Firewall "" Has(",6,") => r"\d*,(?:[^,]*,){7}6,(?:[^,]*,){3}<proto>,\d+,\d+,<src>,<dst>(?:,<sport>,<dport>,)?";
    Firewall "" Has(" src ") => r"(?:%[\w-]+: )?Deny (?:inbound )?<proto> src [\w-]+:<src>(?:/<sport>)? dst [\w-]+:<dst>(?:/<dport>)?";
    Firewall "" Has("Built inbound") => r"(?:%[\w-]+: )?Built inbound <proto> connection \d+ for [\w-]+:<src>/<sport> \S+ to \S+ \(<dst>/<dport>\)";
    Firewall "" Has(") -> ") => r"(?:%[\w-]+: )?(?:access-)?list \S+ \w+ <proto> (?:[\w-]+/)?<src>\(<sport>\) -> (?:[\w-]+/)?<dst>\(<dport>\)";
    Firewall "" Has(", proto ") => r".*\bin:.*, proto <proto>(?: \([^)]*\))?, <src>:<sport>-><dst>:<dport>,";
    Firewall "" Has(",T") => r"(?:\S+ )?\d*,[^,]*,[^,]*,(?:TRAFFIC|THREAT),[^,]*,[^,]*,<time>,<src>,<dst>,(?:[^,]*,){15}<sport>,<dport>,(?:[^,]*,){3}<proto>,";
    Firewall "" Has("} ") => r"(?:\[\*\*\] )?\[\d+:\d+:\d+\] .*\{<proto>\} (?P<src_ip>\S+) -> (?P<dst_ip>\S+)$";
    Netscan "" Has(" eni-") => r"\d \w+ eni-\w+ <src> <dst> <sport> <dport> <proto> \d+ \d+ <time> <until> ";
};

static COMPILED: [OnceLock<Regex>; PATTERNS.len()] = [const { OnceLock::new() }; PATTERNS.len()];

/// Reads a line's message, or `rest`: all that follows its time, in case it has no header.
pub(super) fn read(logged: Option<Stamp>, line: Line<'_>, rest: &str) -> Option<Reading> {
    PATTERNS
        .iter()
        .zip(&COMPILED)
        .find_map(|(pattern, compiled)| {
            let is_marked = match pattern.mark {
                Has(mark) => rest.contains(mark),
                Once(mark) => rest.matches(mark).count() == 1,
            };
            (is_marked && line.program.contains(pattern.program)).then_some(())?;
            let regex = compiled.get_or_init(|| {
                let form = ROLES
                    .iter()
                    .fold(pattern.form.to_owned(), |form, (role, it)| {
                        form.replace(role, it)
                    });
                Regex::new(&format!("(?-u)^(?:{form})")).expect("a fixed pattern")
            });
            let (text, found) = [line.message, rest]
                .into_iter()
                .find_map(|text| Some((text, regex.captures(text.as_bytes())?)))?;
            if found.name("src_ip").is_none() {
                return Some(Reading::NO_EVENT);
            }
            let field = |name| Some(Field::new(name, text.get(found.name(name)?.range())?));
            let fields = Vec::from_iter(regex.capture_names().flatten().filter_map(field));
            let mut record = Record::new(pattern.format, &fields);
            record.logged = logged;
            record.subject = subject(pattern, line);
            record.read(&Ours::UNKNOWN)
        })
}

fn subject(pattern: &Pattern, line: Line<'_>) -> Subject {
    let step = match line.message.split(" from ").next() {
        _ if pattern.format == Firewall => return Subject::Packet,
        _ if pattern.program != "postfix" || !line.has_process() => return Subject::Connection,
        Some("connect") => Subject::Opening,
        Some("disconnect") => Subject::Closing,
        _ => Subject::Step,
    };
    step(digest(line.origin))
}
