//! A record and its claims, signed by the relay that discloses them (step D1).

use serde::{Deserialize, Serialize};

use crate::labels::{Domain, Label, Message};
use crate::suite::Signature;
use crate::{ClaimSecret, LinkClaims, LinkRecord, Network, StreamClaims, StreamRecord};

macro_rules! disclosed {
    ($(#[$doc:meta])* $name:ident, $record:ty, $claims:ty, $label:expr, $sign:ident) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            record: $record,
            claims: $claims,
            pub(crate) claim_signature: Signature,
        }

        impl $name {
            /// What the circuit's owner and the predecessor signed.
            pub fn record(&self) -> &$record {
                &self.record
            }

            /// What only the relay vouches for.
            pub fn claims(&self) -> &$claims {
                &self.claims
            }

            /// What the claim signature signs.
            pub(crate) fn message(domain: Domain, record: &$record, claims: &$claims) -> Message {
                domain
                    .message($label)
                    .fixed(record.hop.relay.as_bytes())
                    .sized(&record.to_bytes())
                    .sized(&claims.to_bytes())
            }
        }

        impl ClaimSecret {
            /// D1: vouches for one of this relay's own records, and for its claims.
            pub fn $sign(&self, network: &Network, record: $record, claims: $claims) -> $name {
                let message = $name::message(network.domain(), &record, &claims);
                $name {
                    record,
                    claims,
                    claim_signature: self.0.sign(&message),
                }
            }
        }
    };
}

disclosed! {
    /// A stream record as its exit disclosed it.
    DisclosedStream, StreamRecord, StreamClaims, Label::StreamClaims, sign_stream
}

disclosed! {
    /// A link record as its relay disclosed it.
    DisclosedLink, LinkRecord, LinkClaims, Label::LinkClaims, sign_link
}
