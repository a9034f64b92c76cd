//! Decodes a text file as people save it.

pub(crate) const NOT_TEXT: &str = "the file is not Unicode text; save it as UTF-8";

/// A file that is neither UTF-8 nor UTF-16 with a byte-order mark.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {NOT_TEXT}")]
#[non_exhaustive]
pub struct NotText {
    /// The first line that cannot be decoded, counting from 1.
    pub line: usize,
}

/// Decodes UTF-8, or UTF-16 with a byte-order mark, into text with no such mark and with `\n`
/// for every kind of line end.
pub fn decode_text(bytes: &[u8]) -> Result<String, NotText> {
    let (text, complete) = match bytes {
        [0xff, 0xfe, ..] => utf16_prefix(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] => utf16_prefix(bytes, u16::from_be_bytes),
        _ => {
            let valid = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
            (valid.to_owned(), valid.len() == bytes.len())
        }
    };
    let text = text.trim_start_matches('\u{feff}');
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    // A NUL is what UTF-16 without a mark, or a binary file, looks like in UTF-8.
    match text.find('\0').or((!complete).then_some(text.len())) {
        None => Ok(text),
        Some(offset) => Err(NotText {
            line: line_at(&text, offset),
        }),
    }
}

/// The text up to the first fault, and whether that is all of it.
fn utf16_prefix(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> (String, bool) {
    let units = bytes.as_chunks().0.iter().copied().map(unit);
    let text: String = char::decode_utf16(units).map_while(Result::ok).collect();
    let complete = 2 * text.encode_utf16().count() == bytes.len();
    (text, complete)
}

/// The line, counting from 1, that holds byte `offset` of `text`.
pub(crate) fn line_at(text: &str, offset: usize) -> usize {
    let before = text.bytes().take(offset);
    before.filter(|&byte| byte == b'\n').count() + 1
}
