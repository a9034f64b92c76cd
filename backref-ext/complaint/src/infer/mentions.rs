//! The addresses and ports of a text in no known format, and the ends that they make.

use std::ops::Range;

use super::cue::{self, Cue};
use crate::address::PASSING;
use crate::token::tokens;
use crate::{End, Ends, Ours, Side, Token, TokenKind, address};

/// A text with more tokens is not one event.
const MAX_TOKENS: usize = 64;

/// An address, and what is said of it.
#[derive(Clone, Debug)]
pub(super) struct Mention {
    pub(super) end: End,
    pub(super) cue: Cue,
    pub(super) span: Range<usize>,
}

/// A text, taken apart.
pub(super) struct Mentions<'a> {
    pub(super) text: &'a str,
    pub(super) tokens: Vec<Token>,
    pub(super) addresses: Vec<Mention>,
    /// The ports that are joined to no address.
    ports: Vec<(Side, u16)>,
    /// What stands between quotes.
    quoted: Vec<Range<usize>>,
}

/// The quoted parts of `text`. If its quotes do not pair off cleanly, someone has added one.
fn quoted(text: &str) -> Vec<Range<usize>> {
    let (bytes, mut parts, mut open) = (text.as_bytes(), Vec::new(), None::<(u8, usize)>);
    let is_word = |at: usize| bytes.get(at).is_some_and(u8::is_ascii_alphanumeric);
    for at in memchr::memchr2_iter(b'"', b'\'', bytes) {
        let byte = bytes[at];
        let before = at.wrapping_sub(1);
        match open {
            _ if bytes.get(before) == Some(&b'\\') => {}
            None if !is_word(before) => open = Some((byte, at + 1)),
            Some((mark, start)) if mark == byte && !is_word(at + 1) => {
                parts.push(start..at);
                open = None;
            }
            // An apostrophe, or the other kind of quote within these.
            _ if byte == b'\'' || open.is_some_and(|(mark, _)| mark != byte) => {}
            _ => return Vec::new(),
        }
    }
    if open.is_some() { Vec::new() } else { parts }
}

/// Where the host starts, and its port, in a word like "example.org:443" or
/// "server=[example.org:443]". A URL's query is no such word.
fn named_port(word: &str) -> Option<(usize, u16)> {
    word.contains(':').then_some(())?;
    let is_key = |key: &str| key.chars().all(|c| c.is_alphanumeric() || "_-".contains(c));
    let pair = word.split_once('=').filter(|(key, _)| is_key(key));
    let value = pair.map_or(word, |(_, value)| value.trim_start_matches(['"', '\'']));
    let value = value.trim_start_matches(['[', '(', '<']);
    let host = value.trim_end_matches(['"', '\'', ']', '>', ',', ';', '.']);
    Some((word.len() - value.len(), address::named_host(host)?.1?))
}

impl<'a> Mentions<'a> {
    pub(super) fn of(text: &'a str) -> Option<Self> {
        let tokens = Vec::from_iter(tokens(text).take(MAX_TOKENS + 1));
        (tokens.len() <= MAX_TOKENS).then_some(())?;
        let (mut addresses, mut ports) = (Vec::<Mention>::new(), Vec::new());
        let mut done = 0;
        for token in tokens
            .iter()
            .filter(|it| !matches!(it.kind, TokenKind::Protocol(_)))
        {
            let before = &text[done..token.span.start];
            let last = addresses.last_mut().filter(|last| last.span.end == done);
            match token.kind {
                TokenKind::Address(end) => {
                    let is_next = before.trim_matches([' ', ',', '|', '\t', '(']).is_empty();
                    let is_reached = ports
                        .last()
                        .is_some_and(|it: &(Side, u16)| it.0 == Side::Destination);
                    let there = Cue::Side(Side::Destination);
                    // As in `192.0.2.1 (192.0.2.1)`.
                    let is_same =
                        |last: End| last.ip == end.ip && !before.contains(char::is_alphabetic);
                    let cue = match (last, before.trim()) {
                        (Some(last), _) if is_next && last.end.calls(end) => there,
                        (Some(last), _)
                            if is_next && last.cue == Cue::Nothing && last.end.answers(end) =>
                        {
                            std::mem::replace(&mut last.cue, there)
                        }
                        (Some(last), "," | "and" | ", and" | "or") => last.cue,
                        (Some(last), _) if is_same(last.end) => last.cue,
                        // As in "port 22 of 203.0.113.9".
                        (None, "of" | "on") if is_reached => there,
                        _ => cue::of_address(before),
                    };
                    let after = cue::after_address(&text[token.span.end..])
                        .filter(|_| cue != Cue::Side(Side::Source));
                    let (cue, span) = (after.map_or(cue, Cue::Side), token.span.clone());
                    addresses.push(Mention { end, cue, span });
                }
                TokenKind::Port(port, Some(side)) => ports.push((side, port)),
                TokenKind::Port(port, None) => match (cue::of_port(before), last) {
                    (Cue::Side(side), _) => ports.push((side, port)),
                    (Cue::Nothing, Some(last))
                        if last.end.port.is_none()
                            && (port >= 1024 || !before.contains([':', ',', ';'])) =>
                    {
                        last.end.port = Some(port)
                    }
                    // "From 192.0.2.1 on port 40101" is said of either end.
                    (Cue::Server, Some(last))
                        if last.cue == Cue::Side(Side::Source) && port >= PASSING => {}
                    (Cue::Server, _) => ports.push((Side::Destination, port)),
                    _ if port < 1024 => ports.push((Side::Destination, port)),
                    _ => {}
                },
                _ => {}
            }
            done = token.span.end;
        }
        let quoted = quoted(text);
        let mut start = 0;
        for word in text.split(' ') {
            if let Some((host, port)) = named_port(word)
                && !quoted.iter().any(|part| part.contains(&start))
                && let Cue::Side(Side::Destination) | Cue::Server =
                    cue::of_address(&text[..start + host])
            {
                ports.push((Side::Destination, port));
            }
            start += word.len() + 1;
        }
        Some(Self {
            text,
            tokens,
            addresses,
            ports,
            quoted,
        })
    }

    /// Whether a token stands in quotes with other text, which may be the client's.
    pub(super) fn is_enclosed(&self, span: &Range<usize>) -> bool {
        let encloses = |part: &Range<usize>| part.start <= span.start && span.end <= part.end;
        self.quoted
            .iter()
            .any(|part| encloses(part) && part.len() > span.len() + 2)
    }

    /// The address that the text gives as its source, if no other could be the true one.
    pub(super) fn source(&self) -> Option<&Mention> {
        let is_plain = |it: &Mention| matches!(it.cue, Cue::Side(Side::Source) | Cue::Nothing);
        let has_plain = self.addresses.iter().any(is_plain);
        let may_be_source = |it: &&Mention| match it.cue {
            Cue::Side(side) => side == Side::Source,
            Cue::Server => !has_plain,
            Cue::Aside => false,
            Cue::Nothing => true,
        };
        let candidates = Vec::from_iter(self.addresses.iter().filter(may_be_source));
        let is_open = |it: &&&Mention| !self.is_enclosed(&it.span);
        let first = *candidates.iter().find(is_open).or(candidates.first())?;
        // A client's text can close its own quotes, and so draw into them what follows it.
        let follows_quotes = (self.quoted.first()).is_some_and(|it| it.end < first.span.start);
        let is_rival = |it: &&&Mention| {
            let is_safe = self.is_enclosed(&it.span) && !self.is_enclosed(&first.span);
            it.end.ip != first.end.ip
                && (!is_safe || follows_quotes && it.span.start > first.span.start)
        };
        let same = candidates
            .iter()
            .filter(|it| it.end.ip == first.end.ip && is_open(it) == is_open(&&first));
        let best = same
            .rev()
            .max_by_key(|it| (it.end.port.is_some(), it.cue != Cue::Nothing))?;
        (first.end.ip.is_some() && !candidates.iter().any(|it| is_rival(&it))).then_some(*best)
    }

    /// The ends of a connection from `source`. What is said in two ways is left out.
    pub(super) fn ends(&self, source: End) -> Ends {
        fn only<T: PartialEq>(mut values: impl Iterator<Item = T>) -> Option<T> {
            let first = values.next()?;
            values.all(|other| other == first).then_some(first)
        }
        let is_hidden = |it: &Mention| it.end.ip != source.ip || self.is_enclosed(&it.span);
        let is_source_enclosed = self.addresses.iter().all(is_hidden);
        let is_destination = |it: &&Mention| {
            matches!(it.cue, Cue::Side(Side::Destination) | Cue::Server)
                && (it.end.ip != source.ip || it.end.port.is_some() && it.end.port != source.port)
                && (is_source_enclosed || !self.is_enclosed(&it.span))
        };
        let destinations = (self.addresses.iter().filter(is_destination)).map(|it| it.end);
        let ports = |side| (self.ports.iter()).filter_map(move |it| (it.0 == side).then_some(it.1));
        let port = only(source.port.into_iter().chain(ports(Side::Source)));
        let ip = only(destinations.clone().map(|it| it.ip)).flatten();
        let own = destinations.filter_map(|it| it.port);
        let destination = End {
            ip,
            port: only(own.chain(ports(Side::Destination))),
        };
        let protocols = self.tokens.iter().filter_map(|token| match token.kind {
            TokenKind::Protocol(protocol) => Some(protocol),
            _ => None,
        });
        Ends::between(End { port, ..source }, destination, only(protocols))
    }

    /// The first of `ours` that the text does not give as a destination.
    pub(super) fn own(&self, ours: &Ours) -> Option<&Mention> {
        let is_ours = |it: &&Mention| ours.has(it.end.ip);
        let mut own = self.addresses.iter().filter(is_ours);
        own.find(|it| {
            !matches!(it.cue, Cue::Side(Side::Destination) | Cue::Aside)
                && !self.is_enclosed(&it.span)
        })
    }
}
