//! A segment's body: wrapped keys, and then bytes that all look alike.
//!
//! Wrapping is slow, so each identity has one secret for a whole slot, wrapped in the first segment
//! that needs it. The records that the same identities open go into one sealed *parcel*. Each of
//! those identities gets a *door* to it, which only its secret can find.
//!
//! ```text
//! body     wraps  doors  parcels  random bytes
//! door     marker (8)  seal(the parcel's key (32), offset (4), length (4))
//! parcel   seal(for each record: bytes shared with the one before (2), length of the rest (2), the rest)
//! ```

use std::collections::{HashMap, HashSet};
use std::num::NonZero;
use std::thread;

use commonware_cryptography::bls12381::primitives::group::G2;
use rand::RngExt as _;
use rand::seq::SliceRandom as _;

use crate::ibe::{self, IdentityKey, Key, TAG_LEN, WRAP_LEN};
use crate::labels::{Label, Labelled};

/// The most records in one segment, which bounds the memory of whoever writes or reads it.
const MOST_RECORDS: usize = 1 << 14;
/// More than that many records can take, whatever their hosts.
pub(super) const LONGEST_BODY: u64 = 32 << 20;
const LONGEST_RECORD: usize = 1024;

/// A sealer that has wrapped so many secrets forgets them, and wraps again those that recur.
const MOST_REMEMBERED: usize = 200_000;

const FEWEST_WRAPS: usize = 16;
const FEWEST_BYTES: usize = 16 << 10;

const MARKER_LEN: usize = 8;
const DOOR_LEN: usize = MARKER_LEN + 32 + 4 + 4 + TAG_LEN;

/// Rounds up to a multiple of `least`, and to one of eight steps between two powers of two.
fn rounded(count: usize, least: usize) -> usize {
    let step = least.max(count.next_power_of_two() / 16);
    count.max(1).next_multiple_of(step)
}

/// The marker and the key of an identity's door, which is its `count`th in that part of the slot.
fn door(secret: &Key, part: u32, count: u32) -> ([u8; MARKER_LEN], Key) {
    let derive = |label: Label| {
        let place = label.with(&[&part.to_be_bytes(), &count.to_be_bytes()]);
        place.derive(&**secret)
    };
    let marker = derive(Label::DoorMarker);
    (std::array::from_fn(|i| marker[i]), derive(Label::DoorKey))
}

/// Maps `items` on every core.
fn in_parallel<T: Sync, U: Send>(items: &[T], work: impl Fn(&T) -> U + Sync) -> Vec<U> {
    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    thread::scope(|scope| {
        let shares = items.chunks(items.len().div_ceil(cores).max(1));
        let work = &work;
        let spawn = |share| scope.spawn(move || Vec::from_iter(<[T]>::iter(share).map(work)));
        let workers: Vec<_> = shares.map(spawn).collect();
        let done = workers.into_iter().map(|worker| worker.join());
        done.flat_map(|it| it.expect("the work does not panic"))
            .collect()
    })
}

/// In sorted order, the streams of one circuit follow each other, and share their hop and host.
fn pack(mut records: Vec<Vec<u8>>) -> Vec<u8> {
    records.sort_unstable();
    let (mut bytes, mut previous) = (Vec::new(), &[][..]);
    for record in &records {
        let same = record.iter().zip(previous).take_while(|(a, b)| a == b);
        let shared = same.count();
        bytes.extend((shared as u16).to_be_bytes());
        bytes.extend(((record.len() - shared) as u16).to_be_bytes());
        bytes.extend_from_slice(&record[shared..]);
        previous = record;
    }
    bytes
}

fn unpack(mut bytes: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let mut record = Vec::new();
    std::iter::from_fn(move || {
        let (&[a, b, c, d], rest) = bytes.split_first_chunk()?;
        let (own, rest) = rest.split_at_checked(u16::from_be_bytes([c, d]).into())?;
        record.truncate(u16::from_be_bytes([a, b]).into());
        record.extend_from_slice(own);
        bytes = rest;
        (record.len() <= LONGEST_RECORD).then(|| record.clone())
    })
}

/// One segment's share of a slot, sealed.
pub(crate) struct Sealed {
    /// Its place among the slot's segments, from 0.
    pub(crate) part: u32,
    pub(crate) wraps: u32,
    pub(crate) records: usize,
    pub(crate) bytes: Vec<u8>,
}

/// Seals the records of one slot, a segment at a time.
pub(crate) struct Sealer<'a> {
    key: &'a G2,
    /// What each identity's secret is derived from. It is never stored or wrapped.
    root: Key,
    /// The secrets that earlier parts have wrapped.
    wrapped: HashSet<[u8; 16]>,
    part: u32,
    parcels: HashMap<Vec<Labelled>, Vec<Vec<u8>>>,
    records: usize,
}

impl<'a> Sealer<'a> {
    /// Seals to the period's `key`.
    pub(crate) fn new(key: &'a G2) -> Self {
        Self {
            key,
            root: ibe::random_key(),
            wrapped: HashSet::new(),
            part: 0,
            parcels: HashMap::new(),
            records: 0,
        }
    }

    /// Takes a record that each of `identities` is to open. If it begins a new segment, gives
    /// the full one before it.
    pub(crate) fn add(&mut self, identities: Vec<Labelled>, record: Vec<u8>) -> Option<Sealed> {
        let full = (self.records == MOST_RECORDS).then(|| self.seal());
        self.parcels.entry(identities).or_default().push(record);
        self.records += 1;
        full
    }

    /// Pads, shuffles and encrypts what was added since the last segment.
    pub(crate) fn seal(&mut self) -> Sealed {
        let mut rng = rand::rng();
        if self.wrapped.len() >= MOST_REMEMBERED {
            self.wrapped.clear();
        }
        let mut parcels: Vec<_> = self.parcels.drain().collect();
        parcels.shuffle(&mut rng);
        let first = DOOR_LEN * parcels.iter().map(|(it, _)| it.len()).sum::<usize>();
        let (mut wraps, mut doors, mut sealed) = (Vec::new(), Vec::new(), Vec::new());
        for (identities, records) in parcels {
            let key = ibe::random_key();
            let parcel = ibe::seal(&key, &pack(records));
            let place = [first + sealed.len(), parcel.len()].map(|it| (it as u32).to_be_bytes());
            sealed.extend_from_slice(&parcel);
            for identity in identities {
                let secret = identity.derive(&*self.root);
                if self.wrapped.insert(std::array::from_fn(|i| secret[i])) {
                    wraps.push((identity, secret.clone()));
                }
                doors.push((secret, key.clone(), place));
            }
        }

        // Padding is wrapped like the rest, since a wrap can be told from random bytes.
        wraps.resize_with(rounded(wraps.len(), FEWEST_WRAPS), || {
            (
                Label::Nobody.with(&[&*ibe::random_key()]),
                ibe::random_key(),
            )
        });
        wraps.shuffle(&mut rng);
        let wrap = |(identity, secret): &(Labelled, Key)| ibe::wrap(self.key, identity, secret);
        let mut bytes = in_parallel(&wraps, wrap).concat();
        let length = bytes.len() + rounded(first + sealed.len(), FEWEST_BYTES);
        bytes.reserve_exact(length - bytes.len());

        doors.shuffle(&mut rng);
        let mut counts = HashMap::<&[u8; 32], u32>::new();
        for (secret, key, place) in &doors {
            let count = counts.entry(secret).or_default();
            let (marker, door_key) = door(secret, self.part, *count);
            *count += 1;
            bytes.extend(marker);
            bytes.extend(ibe::seal(
                &door_key,
                &[&key[..], place.as_flattened()].concat(),
            ));
        }
        bytes.extend_from_slice(&sealed);
        let used = bytes.len();
        bytes.resize(length, 0);
        rng.fill(&mut bytes[used..]);

        self.part += 1;
        Sealed {
            part: self.part - 1,
            wraps: wraps.len() as u32,
            records: std::mem::take(&mut self.records),
            bytes,
        }
    }
}

/// Finds one identity's records in the segments of a slot, taken in their order.
pub(crate) struct Opener<'a> {
    key: &'a IdentityKey,
    secret: Option<Key>,
    /// The part that would go on with the same secret.
    next_part: u32,
}

impl<'a> Opener<'a> {
    pub(crate) fn new(key: &'a IdentityKey) -> Self {
        Self {
            key,
            secret: None,
            next_part: 0,
        }
    }

    pub(super) fn key(&self) -> &IdentityKey {
        self.key
    }

    /// Every record in `body` that the key opens. Nothing says which wrap is its own.
    pub(super) fn open(&mut self, part: u32, wraps: u32, body: &[u8]) -> Vec<Vec<u8>> {
        let mut records = Vec::new();
        let Some((wraps, rest)) = body.split_at_checked(WRAP_LEN.saturating_mul(wraps as usize))
        else {
            return records;
        };
        // A slot that is published again has new secrets.
        if part != self.next_part || self.secret.is_none() {
            let (wraps, _) = wraps.as_chunks::<WRAP_LEN>();
            let tried = in_parallel(wraps, |wrap| ibe::unwrap(self.key, wrap));
            self.secret = tried.into_iter().flatten().next();
        }
        self.next_part = part.saturating_add(1);
        let Some(secret) = &self.secret else {
            return records;
        };

        // A relay could point many doors at one parcel, to keep the reader busy.
        let (mut unread, mut count) = (rest.len(), 0);
        let (mut marker, mut key) = door(secret, part, count);
        for found in rest.as_chunks::<DOOR_LEN>().0 {
            let Some(sealed) = found.strip_prefix(&marker) else {
                continue;
            };
            let mut follow = || {
                let pointer = ibe::unseal(&key, sealed)?;
                let (key, place) = pointer.split_first_chunk()?;
                let (&[offset, length], _) = place.as_chunks().0.split_first_chunk()?;
                let [offset, length] = [offset, length].map(|it| u32::from_be_bytes(it) as usize);
                unread = unread.checked_sub(length)?;
                ibe::unseal(&Key::new(*key), rest.get(offset..)?.get(..length)?)
            };
            let room = MOST_RECORDS - records.len();
            records.extend(unpack(&follow().unwrap_or_default()).take(room));
            count += 1;
            (marker, key) = door(secret, part, count);
        }
        records
    }
}

#[cfg(test)]
mod tests;
