//! Gathers the streams that fit, each with the event that speaks for it best.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use backref_evidence::RecordId;
use backref_proto::Certainty;

use super::candidate::Candidate;
use super::doubt::Assessment;
use super::extract::Extract;
use super::intervals::Intervals;
use super::tally::Tally;
use crate::TraceError;

/// Bounds a search's memory. Nobody could review so many.
const MAX_CANDIDATES: usize = 250_000;

/// How well an event speaks for a stream that fits it: how surely, and whether as abuse.
type Rank = (Certainty, bool);

#[derive(Default)]
pub(super) struct Found(HashMap<RecordId, (Rank, Candidate)>);

impl Found {
    /// Adds those of `extract` that fit the events of `tallies`, which `events` has assessed.
    pub(super) fn add(
        &mut self,
        extract: &Extract,
        tallies: &[Tally<'_>],
        events: &[Assessment],
    ) -> Result<(), TraceError> {
        let mut alike = HashMap::<_, Vec<usize>>::new();
        let fitted = tallies
            .iter()
            .enumerate()
            .filter(|(_, it)| events[it.wanted.index].fits > 0);
        fitted.for_each(|(at, tally)| alike.entry(tally.facts).or_default().push(at));
        let mut alike = Vec::from_iter(alike.into_values());
        alike.sort_unstable();
        for same in alike {
            let mut ranks = BTreeMap::<_, Vec<_>>::new();
            for &at in &same {
                let wanted = tallies[at].wanted;
                let rank = (events[wanted.index].certainty, !wanted.event.login);
                ranks
                    .entry(Reverse(rank))
                    .or_default()
                    .push((wanted.during, at));
            }
            let ranks = Vec::from_iter(
                ranks
                    .into_iter()
                    .map(|(rank, all)| (rank.0, Intervals::from_iter(all))),
            );
            for stream in tallies[same[0]]
                .group
                .members
                .iter()
                .map(|&at| &extract.streams[at])
            {
                let best = ranks
                    .iter()
                    .find_map(|(rank, all)| Some((*rank, all.any(stream.open)?)));
                let Some((rank, at)) = best else { continue };
                let mut new = Candidate::new(stream, tallies[at].wanted);
                let fitted: usize = ranks.iter().map(|(_, all)| all.count(stream.open)).sum();
                let kept = self
                    .0
                    .entry(stream.id)
                    .or_insert_with(|| (rank, new.clone()));
                if (rank, new.matched.len()) > (kept.0, kept.1.matched.len()) {
                    new.events = kept.1.events;
                    *kept = (rank, new);
                }
                kept.1.events += fitted;
            }
            if self.0.len() > MAX_CANDIDATES {
                return Err(TraceError::TooMany(MAX_CANDIDATES));
            }
        }
        Ok(())
    }

    /// The candidates, oldest first, each as sure as its event, of which so many were taken `together`.
    pub(super) fn judged(self, events: &[Assessment], together: u32) -> Vec<Candidate> {
        let mut candidates = Vec::from_iter(self.0.into_values().map(|(_, it)| it));
        for candidate in &mut candidates {
            candidate.judgement = events[candidate.event].judgement();
            candidate.judged.together = together;
        }
        candidates.sort_by_key(|candidate| (candidate.opened, candidate.record));
        candidates
    }
}
