//! Reads from the log the streams that a search needs.

use std::hash::{BuildHasher as _, RandomState};
use std::net::IpAddr;

use backref_evidence::{Reader, StoredStream, StreamQuery};
use backref_proto::Timestamp;

use super::extract::Extract;
use super::facts::{Circuit, Place, Stream};
use super::intervals::During;
use crate::TraceError;

/// Bounds a search's memory, at about half an hour of the busiest exit.
const MAX_STREAMS: usize = 2_000_000;

pub(super) struct Records<'a> {
    pub(super) reader: &'a Reader,
    now: i64,
    /// From the first stream to the last of each of the relay's runs.
    runs: Vec<During>,
    hasher: RandomState,
}

impl<'a> Records<'a> {
    pub(super) fn new(reader: &'a Reader, now: Timestamp) -> Result<Self, TraceError> {
        Ok(Self {
            reader,
            now: now.unix().into(),
            runs: Vec::from_iter(reader.runs()?.into_iter().map(During::from)),
            hasher: RandomState::new(),
        })
    }

    /// Whether the log can say who used the exit at some moment of `during`.
    pub(super) fn cover(&self, during: During) -> bool {
        self.runs.iter().any(|it| it.meets(during))
    }

    /// The streams to `place` that were open at some moment of `during`.
    pub(super) fn to(&self, place: &Place, during: During) -> Result<Extract, TraceError> {
        let (mut extract, any) = (Extract::default(), StreamQuery::new(during.into()));
        let at = |&address| {
            let mut query = any.clone();
            query.address = Some(address);
            query
        };
        match place {
            Place::Anywhere => self.read(&any, |_| true, &mut extract)?,
            Place::Address(address) => self.read(&at(address), |_| true, &mut extract)?,
            Place::Name(name, addresses) => {
                let mut named = any.clone();
                named.host = Some(name.to_string());
                self.read(&named, |_| true, &mut extract)?;
                for address in addresses.iter() {
                    self.read(&at(address), |it| !it.asked_for(name), &mut extract)?;
                }
            }
        }
        Ok(extract)
    }

    /// Those of the streams from `port`, or from an unknown one, that `keep` takes.
    pub(super) fn with_source_port(
        &self,
        port: u16,
        during: During,
        keep: impl Fn(&Stream) -> bool,
    ) -> Result<Extract, TraceError> {
        let (mut extract, mut query) = (Extract::default(), StreamQuery::new(during.into()));
        query.source_port = Some(port);
        self.read(&query, keep, &mut extract).map(|()| extract)
    }

    /// Visits each address that `name` led to in `during`, with a time at which it did.
    pub(super) fn addresses_of(
        &self,
        name: &str,
        during: During,
        mut visit: impl FnMut(IpAddr, During),
    ) -> Result<(), TraceError> {
        let mut query = StreamQuery::new(during.into());
        query.host = Some(name.into());
        self.reader.streams(&query, |stored| {
            if let Some(address) = stored.claims.resolved {
                visit(address.to_canonical(), self.stream(&stored).open);
            }
        })?;
        Ok(())
    }

    fn read(
        &self,
        query: &StreamQuery,
        keep: impl Fn(&Stream) -> bool,
        extract: &mut Extract,
    ) -> Result<(), TraceError> {
        let search = self.reader.streams(query, |stored| {
            let stream = self.stream(&stored);
            if extract.streams.len() <= MAX_STREAMS && keep(&stream) {
                extract.streams.push(stream);
            }
        })?;
        extract.is_incomplete |= search.unreadable > 0;
        match extract.streams.len() {
            ..=MAX_STREAMS => Ok(()),
            _ => Err(TraceError::TooMany(MAX_STREAMS)),
        }
    }

    fn stream(&self, stored: &StoredStream) -> Stream {
        let (request, claims) = (stored.record.request(), &stored.claims);
        let from = claims.opened.unix().into();
        // One that is still open was not so in the future, where a wrong clock may put an event.
        let to = stored.open_until.map_or(self.now, |it| it.unix().into());
        Stream {
            id: stored.id,
            circuit: Circuit(self.hasher.hash_one(stored.record.hop().pseudonym())),
            host: request.host().to_owned(),
            port: request.port(),
            resolved: claims.resolved,
            source: claims.source,
            opened: claims.opened,
            closed: claims.closed,
            open: During {
                from,
                to: to.max(from),
            },
            end_unknown: claims.closed.is_none() && stored.open_until.is_some(),
            own_port: stored.own_port,
        }
    }
}
