//! Reads the body of a segment of version 1: the slot's wrapped key, and then entries of one size.
//!
//! | Entry | First wrap | Second wrap | Its key |
//! |---|---|---|---|
//! | Stream | for the host that was asked for | for the address that it led to | derived from the slot's |
//! | Link | for the ticket's handle | for nobody | random |
//! | Padding | for nobody | for nobody | random |

use std::io::{self, Read};

use crate::ibe::{self, IdentityKey, TAG_LEN, WRAP_LEN};
use crate::labels::Label;

const ENTRY_LEN: usize = 2 * WRAP_LEN + 816 + TAG_LEN;

/// The number of entries in a body of this length, if a body can have it.
pub(super) fn entries(length: u64) -> Option<u64> {
    let rest = length.checked_sub(WRAP_LEN as u64)?;
    let count = rest / ENTRY_LEN as u64;
    (rest.is_multiple_of(ENTRY_LEN as u64) && count >= 16 && count.is_power_of_two())
        .then_some(count)
}

/// Every record that `key` opens. It holds one entry at a time, since a body may take gigabytes.
pub(super) fn open(key: &IdentityKey, mut body: impl Read, count: u64) -> io::Result<Vec<Vec<u8>>> {
    let (mut slot_key, mut entry, mut records) = ([0; WRAP_LEN], [0; ENTRY_LEN], Vec::new());
    body.read_exact(&mut slot_key)?;
    let slot_key = ibe::unwrap(key, &slot_key);
    for index in 0..count {
        body.read_exact(&mut entry)?;
        let (wraps, sealed) = entry.split_at(2 * WRAP_LEN);
        let open = || {
            let entry_key = match &slot_key {
                Some(slot_key) => {
                    (Label::EntryKey.with(&[&index.to_be_bytes()])).derive(&**slot_key)
                }
                None => wraps.chunks(WRAP_LEN).find_map(|it| ibe::unwrap(key, it))?,
            };
            let plaintext = ibe::unseal(&entry_key, sealed)?;
            let (length, rest) = plaintext.split_first_chunk()?;
            rest.get(..u16::from_be_bytes(*length).into())
                .map(Vec::from)
        };
        records.extend(open());
    }
    Ok(records)
}
