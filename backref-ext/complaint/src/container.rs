//! Tells what a file or attachment is, by its content, and opens it down to its texts.

use std::io::{self, Cursor, Read};

use flate2::read::MultiGzDecoder;
use zip::ZipArchive;

use crate::error::quote;
use crate::findings::Findings;
use crate::item::{Budget, Item, Kind, Opener};
use crate::limits::MAX_BYTES;
use crate::scope::Scopes;
use crate::{Error, Options, flowed, html, mail, scan, text};

/// Reads everything in a complaint.
pub(crate) fn open(bytes: &[u8], options: &Options) -> Result<Findings, Error> {
    let mut opener = Opener {
        findings: Findings::new(options),
        unpacked: Budget(MAX_BYTES),
        // A forwarded mail may be decoded a few times over, but not at every one of its levels.
        decoded: Budget(3 * MAX_BYTES),
    };
    opener.open(
        bytes,
        &Item {
            mail: Scopes::FILE,
            name: None,
            depth: 0,
            kind: Kind::Unknown,
            is_enclosed: false,
        },
    )?;
    Ok(opener.findings)
}

impl Opener {
    pub(crate) fn open(&mut self, bytes: &[u8], item: &Item) -> Result<(), Error> {
        if bytes.starts_with(b"\x1f\x8b") {
            let inner = item.inner()?;
            let size = self.measure(MultiGzDecoder::new(bytes), item)?;
            return self.unpack(MultiGzDecoder::new(bytes), size, &inner);
        }
        if bytes.starts_with(b"PK\x03\x04") {
            return self.open_zip(bytes, item);
        }
        let converted = text::from_utf16(bytes);
        let bytes = converted.as_deref().map_or(bytes, str::as_bytes);
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        if let Some(what) = unreadable_kind(bytes) {
            self.unread(item, &format!("it is {what}; save its text and read that"));
            return Ok(());
        }
        if matches!(item.kind, Kind::Mail | Kind::Header)
            || item.kind != Kind::Html && mail::sniff(bytes)
        {
            return mail::open(self, Self::open, bytes, item);
        }
        let mut text = text::decode(bytes);
        if let Kind::Flowed { delete_space } = item.kind {
            text = flowed::unflow(&text, delete_space).into();
        } else if item.kind == Kind::Html || html::sniff(&text) {
            text = html::to_text(&text).into();
        }
        let scope = self
            .findings
            .scopes
            .add(item.mail, item.name.as_deref(), None);
        scan::scan(&text::clean(&text), scope, &mut self.findings)
    }

    fn open_zip(&mut self, bytes: &[u8], item: &Item) -> Result<(), Error> {
        let Ok(mut archive) = ZipArchive::new(Cursor::new(bytes)) else {
            self.unread(item, "it is a damaged zip archive");
            return Ok(());
        };
        if ["[Content_Types].xml", "mimetype"]
            .iter()
            .any(|name| archive.index_for_name(name).is_some())
        {
            self.unread(
                item,
                "it is an office document; save it as CSV or text and read that",
            );
            return Ok(());
        }
        for index in 0..archive.len() {
            let mut inner = item.inner()?;
            let size = match archive.by_index(index) {
                Ok(member) => {
                    inner.name = Some(quote(&String::from_utf8_lossy(member.name_raw())));
                    self.measure(member, &inner)?
                }
                Err(_) => {
                    self.unread(item, "a file in it is encrypted, damaged or packed in a rare way; unpack it first");
                    continue;
                }
            };
            if let Ok(member) = archive.by_index(index) {
                self.unpack(member, size, &inner)?;
            }
        }
        Ok(())
    }

    /// Finds the unpacked size without keeping anything, so that a bomb costs no memory.
    fn measure(&mut self, packed: impl Read, item: &Item) -> Result<u64, Error> {
        let allowed = self.unpacked.0 + 1;
        let mut limited = packed.take(allowed);
        if io::copy(&mut limited, &mut io::sink()).is_err() {
            self.unread(item, "it is damaged or cut short");
        }
        let size = allowed - limited.limit();
        self.unpacked.spend(size)?;
        Ok(size)
    }

    fn unpack(&mut self, packed: impl Read, size: u64, item: &Item) -> Result<(), Error> {
        let mut bytes = Vec::with_capacity(size as usize);
        if packed.take(size + 1).read_to_end(&mut bytes).is_err() {
            // `measure` has warned. The last line may end in half a number.
            bytes.truncate(memchr::memrchr(b'\n', &bytes).unwrap_or(0));
        }
        self.open(&bytes, item)
    }
}

/// Names a kind of file that is not text.
fn unreadable_kind(bytes: &[u8]) -> Option<&'static str> {
    const KNOWN: [(&[u8], &str); 9] = [
        (b"%PDF-", "a PDF"),
        (b"{\\rtf", "an RTF document"),
        (b"\xd0\xcf\x11\xe0", "an Outlook or Office file"),
        (b"\x89PNG", "a picture"),
        (b"\xff\xd8\xff", "a picture"),
        (b"GIF8", "a picture"),
        (b"BZh", "a bzip2 archive"),
        (b"\xfd7zXZ", "an xz archive"),
        (b"-----BEGIN PGP MESSAGE", "encrypted"),
    ];
    if let Some((_, what)) = KNOWN.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        return Some(what);
    }
    if bytes.get(257..262) == Some(b"ustar") {
        return Some("a tar archive");
    }
    let start = &bytes[..bytes.len().min(1024)];
    let controls = start
        .iter()
        .filter(|b| matches!(b, 1..=8 | 14..=26 | 28..=31))
        .count();
    (controls > 4 + start.len() / 32).then_some("not text")
}
