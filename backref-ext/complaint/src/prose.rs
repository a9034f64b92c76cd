//! A letter's sentences.
//!
//! ```text
//! On 3 November at 14:05 UTC, 192.0.2.44 tried to log in to our server 203.0.113.9 on port 22.
//! ```

use crate::Error;
use crate::address::End;
use crate::findings::Findings;
use crate::infer::Sentence;
use crate::scope::Place;
use crate::token::{has_address, has_time, looks_like_event, tokens};

/// A sentence is ended at the first line end past this length.
const MAX_SENTENCE: usize = 600;
/// How many sentences with a time and no source are kept until the letter's end.
const MAX_WAITING: usize = 1000;

/// The start of a line, without its tokens.
fn words(line: &str) -> String {
    let line = &line[..line.floor_char_boundary(1000)];
    let (mut rest, mut done) = (String::new(), 0);
    for token in tokens(line) {
        rest.extend([&line[done..token.span.start], " "]);
        done = token.span.end;
    }
    rest + &line[done..]
}

/// Whether a line is a person's writing, and not a program's.
pub(crate) fn is_prose(line: &str) -> bool {
    let rest = words(line);
    let words = rest
        .split(' ')
        .map(|word| word.trim_matches([',', '.', ':', ';', '(', ')', '!', '?', '/']));
    let words = Vec::from_iter(words.filter(|word| !word.is_empty()));
    let is_plain = |word: &&&str| {
        word.chars().all(|c| c.is_alphabetic() || "'-".contains(c))
            && (word.len() <= 3 || word.contains(char::is_lowercase))
    };
    let plain = words.iter().filter(is_plain).count();
    (plain >= 3 || plain == 2 && rest.starts_with(char::is_uppercase))
        && plain * 10 >= words.len() * 7
        && words.first().is_some_and(|it| is_plain(&it))
        && !rest.contains('=')
}

/// Reads the sentences of one text.
#[derive(Default)]
pub(crate) struct Reader {
    /// The sentence so far, and where it began.
    open: Option<(Place, String)>,
    /// Whether the last sentence announced a list.
    in_list: bool,
    /// The addresses that the letter may accuse, and those that it plainly does. Two are enough to
    /// tell that there are several.
    accused: [Vec<End>; 2],
    /// Sentences that give a time and no source.
    waiting: Vec<(Place, String)>,
}

impl Reader {
    pub(crate) fn line(
        &mut self,
        line: &str,
        place: Place,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        // The entries of a list have no full stops.
        let is_entry = |(_, open): &(Place, String)| {
            open.ends_with(':')
                && has_time(line)
                && (has_time(open) || !has_address(open) || !is_prose(line) && has_address(line))
                || has_time(line)
                    && has_time(open)
                    && !open.ends_with(" and")
                    && !open.ends_with(" to")
                || line.starts_with(['-', '*', '#', '%'])
                || open.len() > MAX_SENTENCE
                || looks_like_event(line) && !is_prose(line) && looks_like_event(open)
        };
        if self.open.as_ref().is_some_and(is_entry) {
            self.end_sentence(findings)?;
        }
        let (mut start, mut spans) = (0, tokens(line).map(|token| token.span).peekable());
        for (at, _) in line.match_indices(['.', '!', '?']) {
            while spans.next_if(|span| span.end <= at).is_some() {}
            let is_in_token = spans.peek().is_some_and(|span| span.start <= at);
            if !is_in_token && line[at + 1..].chars().next().is_none_or(|next| next == ' ') {
                self.add(&line[start..=at], place);
                self.end_sentence(findings)?;
                start = at + 1;
            }
        }
        self.add(&line[start..], place);
        Ok(())
    }

    fn add(&mut self, words: &str, place: Place) {
        match (&mut self.open, words.trim()) {
            (_, "") => {}
            (Some((_, open)), words) => open.extend([" ", words]),
            (None, words) => self.open = Some((place, words.into())),
        }
    }

    pub(crate) fn end_sentence(&mut self, findings: &mut Findings) -> Result<(), Error> {
        let Some((place, text)) = self.open.take() else {
            return Ok(());
        };
        let is_listed = self.in_list && words(&text).split_whitespace().count() <= 2;
        self.in_list =
            text.ends_with(':') && !text.ends_with("wrote:") || is_listed && has_time(&text);
        let sentence = Sentence::of(&text);
        if let Some((accused, is_plain)) =
            sentence.as_ref().and_then(|it| it.accused(&findings.ours))
        {
            self.accuse(accused, is_plain);
        }
        if let Some(reading) = sentence.as_ref().and_then(|it| it.read(&findings.ours)) {
            return findings.keep(place, &text, reading);
        }
        if sentence.is_some_and(|it| it.lacks_only_a_source(is_listed))
            && self.waiting.len() < MAX_WAITING
        {
            self.waiting.push((place, text));
        } else if looks_like_event(&text) {
            findings.unreadable(place, &text);
        }
        Ok(())
    }

    pub(crate) fn accuse(&mut self, end: End, is_plain: bool) {
        let accused = &mut self.accused[usize::from(is_plain)];
        if accused.len() < 2 && accused.iter().all(|it| it.ip != end.ip) {
            accused.push(end);
        }
    }

    /// Gives the times that had no source to the letter's accused, if it has just one, and returns that.
    pub(crate) fn finish(mut self, findings: &mut Findings) -> Result<Option<End>, Error> {
        self.end_sentence(findings)?;
        let accused = match [&self.accused[0][..], &self.accused[1]] {
            [_, [only]] | [[only], []] => Some(*only),
            _ => None,
        };
        // A port that is given once is that of one connection.
        let source = accused.map(|end| End {
            port: end.port.filter(|_| self.waiting.len() == 1),
            ..end
        });
        for (place, text) in &self.waiting {
            match source.and_then(|source| Sentence::of(text)?.read_with(source)) {
                Some(reading) => findings.keep(*place, text, reading)?,
                None if looks_like_event(text) => findings.unreadable(*place, text),
                None => {}
            }
        }
        Ok(accused)
    }
}
