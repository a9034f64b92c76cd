//! Reads the fuzzer's input as edits, so that it starts from a message whose signatures hold.

/// `genuine` after the edits in `script`.
///
/// An edit is an offset (two bytes), a count of bytes to remove, a count of bytes to insert, and
/// those bytes. Any message at all can be reached this way.
pub fn edited(genuine: &[u8], mut script: &[u8]) -> Vec<u8> {
    let mut bytes = genuine.to_vec();
    while let Some((&[high, low, remove, insert], rest)) = script.split_first_chunk() {
        let (new, rest) = rest.split_at(rest.len().min(insert.into()));
        let start = usize::from(u16::from_be_bytes([high, low])) % (bytes.len() + 1);
        let end = bytes.len().min(start + usize::from(remove));
        bytes.splice(start..end, new.iter().copied());
        script = rest;
    }
    bytes
}
