//! What a node asks of the client that it runs, beside streams.

use std::time::Duration;

use super::{Client, Consent, Error, Mode};
use crate::directory::{Directories, Target};

/// How long a circuit may take before the client counts as blocked.
const PATIENCE: Duration = Duration::from_secs(5);

impl Client {
    /// Changes this handle's consent, and the spare circuits with it.
    pub(crate) fn set_consent(&mut self, consent: Consent) {
        let mode = consent.widest_mode();
        let is_another_mode = mode != self.consent.widest_mode();
        *self = self.with_consent(consent);
        if is_another_mode {
            self.shared.kinds.build_ahead(mode);
        }
    }

    /// Why no stream could be carried now. It opens none, but keeps one circuit open.
    pub(crate) async fn obstacle(&self, held: &Directories) -> Option<String> {
        let client = self.with_consent(Consent {
            mode: self.consent.widest_mode(),
            sign_for: None,
            ..self.consent.clone()
        });
        match client.route(held, Target::Lookup("")) {
            Err(Error::NoExit) => {
                self.hurry();
                return Some("the directory lists no exit".into());
            }
            Err(error) if client.mode() == Mode::Always => return Some(error.to_string()),
            _ => {}
        }
        if tokio::time::timeout(PATIENCE, self.tor.has_circuit(None)).await == Ok(true) {
            return None;
        }
        self.hurry();
        Some(match self.shared.kinds.origin.clock_error() {
            Some(seconds) => Error::Clock { seconds }.to_string(),
            None => "no circuit can be built, so the relays may be down or out of reach".into(),
        })
    }
}
