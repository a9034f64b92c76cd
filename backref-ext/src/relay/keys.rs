//! A relay's endorsement keys, which overlap when they change.
//!
//! The old key signs until every relay has had time to learn the new one.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use backref_evidence::{Error, RelayDir};
use backref_proto::{ClaimKey, EndorsementKey, EndorsementSecret, RelayId, Suite, Timestamp};

use crate::client::Endorser;
use crate::directory::Directory;
use crate::{lock, now};

#[derive(Clone, Debug)]
pub(super) struct Key {
    pub(super) secret: Arc<EndorsementSecret>,
    pub(super) public: EndorsementKey,
    created: Timestamp,
}

impl Key {
    fn new(secret: EndorsementSecret, created: Timestamp) -> Self {
        Self {
            public: secret.public(),
            secret: Arc::new(secret),
            created,
        }
    }

    fn generate(dir: &RelayDir, suite: Suite) -> Result<Self, Error> {
        let key = Self::new(EndorsementSecret::generate(suite, &mut rand::rng()), now());
        dir.add_endorsement_key(&key.secret, key.created)?;
        Ok(key)
    }
}

#[derive(Clone, Debug)]
struct Held {
    current: Key,
    next: Option<Key>,
    /// The end of the first consensus that we saw list the next key. Earlier ones end before it.
    next_known_by: Option<Timestamp>,
}

#[derive(Debug)]
pub(crate) struct Keys {
    pub(super) identity: RelayId,
    dir: RelayDir,
    claim_key: ClaimKey,
    lifetime: Duration,
    held: Mutex<Held>,
}

impl Keys {
    /// Reads the keys, and makes them at the relay's first start.
    pub(crate) fn open(
        dir: RelayDir,
        identity: RelayId,
        suite: Suite,
        lifetime: Duration,
    ) -> Result<Self, Error> {
        let stored = dir.endorsement_keys()?.into_iter();
        let mut keys = (stored.map(|key| Key::new(key.secret, key.created)))
            .filter(|key| key.public.suite() == suite);
        let held = Held {
            current: keys.next().map_or_else(|| Key::generate(&dir, suite), Ok)?,
            next: keys.next(),
            next_known_by: None,
        };
        Ok(Self {
            identity,
            claim_key: dir.ensure_claim_key()?.public(),
            dir,
            lifetime,
            held: Mutex::new(held),
        })
    }

    pub(super) fn current(&self) -> Key {
        lock(&self.held).current.clone()
    }

    /// What the descriptor lists.
    pub(super) fn public(&self) -> (Vec<EndorsementKey>, ClaimKey) {
        let Held { current, next, .. } = lock(&self.held).clone();
        let keys = [current].into_iter().chain(next).map(|key| key.public);
        (keys.collect(), self.claim_key.clone())
    }

    /// Takes the next step of a change, if one is due. True if the descriptor must change.
    pub(super) fn rotate(&self, directory: &Directory) -> Result<bool, Error> {
        let Held { current, next, .. } = lock(&self.held).clone();
        let Some(next) = next else {
            let age = now().since(current.created).try_into().unwrap_or(0);
            if Duration::from_secs(age) < self.lifetime {
                return Ok(false);
            }
            let next = Key::generate(&self.dir, current.public.suite())?;
            lock(&self.held).next = Some(next);
            return Ok(true);
        };
        let lines = directory.lines(&self.identity);
        if !lines.is_some_and(|lines| lines.endorsement_keys().contains(&next.public)) {
            return Ok(false);
        }
        let until = directory.consensus.validity.until;
        if now() < *lock(&self.held).next_known_by.get_or_insert(until) {
            return Ok(false);
        }
        self.dir.remove_endorsement_key(&current.public)?;
        *lock(&self.held) = Held {
            current: next,
            next: None,
            next_known_by: None,
        };
        tracing::info!("Changed to a new endorsement key");
        Ok(true)
    }
}

impl Endorser for Keys {
    fn identity(&self) -> RelayId {
        self.identity
    }

    fn key(&self) -> Arc<EndorsementSecret> {
        self.current().secret
    }
}
