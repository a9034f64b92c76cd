//! Where a document's signed part ends, and the one spelling of what follows it.

use base64ct::{Base64, Encoding as _};
use sha2::Digest as _;
use tor_llcrypto::d::Sha1;

use crate::error::{DocumentError, malformed};

const END: &str = "-----END SIGNATURE-----\n";

/// The SHA-1 digest of a document's signed part.
pub type Digest = [u8; 20];

pub(crate) fn digest(signed: &str) -> Digest {
    Sha1::digest(signed).into()
}

pub(crate) fn signature_object(signature: &[u8]) -> String {
    let lines = signature.chunks(48).map(Base64::encode_string);
    let lines: String = lines.map(|line| line + "\n").collect();
    format!("-----BEGIN SIGNATURE-----\n{lines}{END}")
}

/// A kind of document that ends in a single signature.
pub(crate) struct Form {
    /// The keyword that opens it, and a space.
    pub(crate) first: &'static str,
    /// The last signed line, between its line ends.
    pub(crate) last: &'static str,
}

impl Form {
    /// The signed part, and what follows it.
    pub(crate) fn parts<'a>(&self, text: &'a str) -> Option<(&'a str, &'a str)> {
        let text = Some(text.trim_start()).filter(|text| text.starts_with(self.first))?;
        Some(text.split_at(text.find(self.last)? + self.last.len()))
    }

    /// The digest and the fixed form.
    pub(crate) fn fix(&self, text: &str) -> Result<(Digest, String), DocumentError> {
        let (signed, object) =
            (self.parts(text)).ok_or_else(|| malformed("its first or last line is missing"))?;
        let lines = object.lines().filter(|line| !line.starts_with("-----"));
        let signature = Base64::decode_vec(&lines.collect::<String>()).map_err(malformed)?;
        let text = signed.to_owned() + &signature_object(&signature);
        Ok((digest(signed), text))
    }

    /// The documents in `text`, without any annotations between them.
    pub(crate) fn split<'a>(&self, text: &'a str) -> impl Iterator<Item = &'a str> + use<'a> {
        let starts = text.match_indices(self.first).map(|(at, _)| at);
        let mut starts = (starts.filter(|&at| at == 0 || text[..at].ends_with('\n'))).peekable();
        std::iter::from_fn(move || {
            let piece = &text[starts.next()?..starts.peek().copied().unwrap_or(text.len())];
            // A piece that was cut short is kept whole, for `check` to refuse.
            let end = piece.rfind(END).map_or(piece.len(), |at| at + END.len());
            Some(&piece[..end])
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splits_at_line_starts_and_drops_annotations() {
        let form = Form {
            first: "router ",
            last: "\nrouter-signature\n",
        };
        let whole = format!("router a\ncontact router b\nrouter-signature\n{END}");
        let text = format!("@source x\n{whole}@source y\n{whole}router cut");
        let pieces: Vec<_> = form.split(&text).collect();
        assert_eq!(pieces, [&whole, &whole, "router cut"]);
    }
}
