//! Splits a description into tokens, by Python's rules for lines.

use std::fmt;
use std::iter::Peekable;
use std::str::Chars;

use super::syntax::SyntaxError;

/// Bounds the parser's recursion.
const MAX_DEPTH: usize = 32;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Token {
    Name(String),
    Number(usize),
    Text(String),
    /// One of `()[],.+=`.
    Sign(char),
    /// The end of a statement.
    End,
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => write!(f, "`{name}`"),
            Self::Number(number) => write!(f, "`{number}`"),
            Self::Text(text) => write!(f, "{text:?}"),
            Self::Sign(sign) => write!(f, "`{sign}`"),
            Self::End => f.write_str("the end of the line"),
        }
    }
}

/// The tokens of `text`, each with its line. The last is always [`Token::End`].
pub(super) fn tokens(text: &str) -> Result<Vec<(Token, usize)>, SyntaxError> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let mut chars = text.chars().peekable();
    let mut tokens = Vec::new();
    let mut open = Vec::new();
    let mut line = 1;

    while let Some(c) = chars.next() {
        let token = match c {
            '\n' => {
                if open.is_empty() {
                    tokens.push((Token::End, line));
                }
                line += 1;
                continue;
            }
            '\\' => {
                while chars.next_if(|c| matches!(c, ' ' | '\t')).is_some() {}
                if chars.next() != Some('\n') {
                    return Err(SyntaxError::new(line, "a backslash must end its line"));
                }
                line += 1;
                continue;
            }
            '#' => {
                while chars.next_if(|&c| c != '\n').is_some() {}
                continue;
            }
            '\u{feff}' => continue,
            c if c.is_whitespace() => continue,
            '"' | '\'' => {
                let first = line;
                let text = quoted(&mut chars, c, &mut line)?;
                // Python joins strings that stand side by side.
                match tokens.last_mut() {
                    Some((Token::Text(before), _)) => before.push_str(&text),
                    _ => tokens.push((Token::Text(text), first)),
                }
                continue;
            }
            '(' | '[' => {
                open.push((c, line));
                if open.len() > MAX_DEPTH {
                    let message = format!("brackets nest deeper than the limit of {MAX_DEPTH}");
                    return Err(SyntaxError::new(line, message));
                }
                Token::Sign(c)
            }
            ')' | ']' => {
                open.pop();
                Token::Sign(c)
            }
            ',' | '.' | '+' | '=' => Token::Sign(c),
            c if is_word(c) => word(&mut chars, c, line)?,
            c => {
                let message = format!(
                    "{c:?} has no meaning here; a description holds only assignments, \
                     Node(...), .getN(n), +, Require(...) and ConfigureNodes(...)"
                );
                return Err(SyntaxError::new(line, message));
            }
        };
        tokens.push((token, line));
    }

    if let Some((bracket, line)) = open.pop() {
        let message = format!("this `{bracket}` is never closed");
        return Err(SyntaxError::new(line, message));
    }
    let last = tokens.last().map_or(1, |(_, line)| *line);
    tokens.push((Token::End, last));
    Ok(tokens)
}

fn is_word(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

fn word(chars: &mut Peekable<Chars<'_>>, first: char, line: usize) -> Result<Token, SyntaxError> {
    let mut word = String::from(first);
    while let Some(c) = chars.next_if(|&c| is_word(c)) {
        word.push(c);
    }
    if !first.is_ascii_digit() {
        return Ok(Token::Name(word));
    }
    word.parse()
        .map(Token::Number)
        .map_err(|_| SyntaxError::new(line, format!("`{word}` is not a usable whole number")))
}

/// Reads a string whose first quote has been read, and counts the lines that it spans.
fn quoted(
    chars: &mut Peekable<Chars<'_>>,
    quote: char,
    line: &mut usize,
) -> Result<String, SyntaxError> {
    let two_more = |chars: &mut Peekable<Chars<'_>>| {
        let found = chars.clone().take(2).eq([quote; 2]);
        found && chars.nth(1).is_some()
    };
    let (is_triple, first_line) = (two_more(chars), *line);
    let unclosed = || SyntaxError::new(first_line, "this string has no closing quote");
    let mut text = String::new();
    loop {
        match chars.next().ok_or_else(unclosed)? {
            c if c == quote && (!is_triple || two_more(chars)) => return Ok(text),
            '\n' if !is_triple => return Err(unclosed()),
            '\\' => match chars.next().ok_or_else(unclosed)? {
                '\n' => *line += 1,
                'n' => text.push('\n'),
                't' => text.push('\t'),
                c @ ('\\' | '"' | '\'') => text.push(c),
                _ => {
                    let problem = r#"a string's only escapes are \n, \t, \\, \" and \'"#;
                    return Err(SyntaxError::new(*line, problem));
                }
            },
            char::REPLACEMENT_CHARACTER => {
                let problem = "this string is not UTF-8; save the file as UTF-8";
                return Err(SyntaxError::new(*line, problem));
            }
            c => {
                *line += usize::from(c == '\n');
                text.push(c);
            }
        }
    }
}
