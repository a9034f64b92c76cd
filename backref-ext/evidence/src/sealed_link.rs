//! The inner layer of a link record, which its ticket opens and no key of the relay does.

use backref_proto::{DisclosedLink, RelayId, Ticket, Timestamp};

use crate::crypto::{Cipher, Label, Secret};

/// Names a link record to whoever holds its ticket, without giving the ticket away.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkHandle([u8; 16]);

impl LinkHandle {
    /// The handle of the record that `relay` keeps under `ticket`.
    pub fn of(relay: RelayId, ticket: &Ticket) -> Self {
        let hash = Secret::of_ticket(ticket).hash(Label::TicketHandle, &[relay.as_bytes()]);
        Self(std::array::from_fn(|i| hash[i]))
    }

    /// The raw bytes.
    pub fn as_bytes(&self) -> &[u8; 16] {
        &self.0
    }
}

/// All that a relay can see of its own link record without the ticket.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SealedLink {
    /// The start of the minute in which it was made, by the relay's clock.
    pub minute: Timestamp,
    /// Its name.
    pub handle: LinkHandle,
    /// What [`Self::open`] takes.
    pub bytes: Vec<u8>,
}

impl SealedLink {
    /// The claims are signed now, so that the record can be disclosed without the relay.
    /// The writer sets the minute.
    pub(crate) fn new(ticket: &Ticket, link: &DisclosedLink) -> Self {
        let relay = link.record().hop().relay();
        Self {
            minute: Timestamp::from_unix(0),
            handle: LinkHandle::of(relay, ticket),
            bytes: cipher(relay, ticket).seal(0, &link.to_bytes()),
        }
    }

    /// The record in `bytes`, if `relay` sealed it under `ticket`. Its signatures are unchecked.
    pub fn open(relay: RelayId, ticket: &Ticket, bytes: &[u8]) -> Option<DisclosedLink> {
        DisclosedLink::from_bytes(relay, &cipher(relay, ticket).open(0, bytes)?).ok()
    }

    pub(crate) fn to_row(&self) -> Vec<u8> {
        let minute = self.minute.unix().to_be_bytes();
        [&minute[..], &self.handle.0, &self.bytes].concat()
    }

    pub(crate) fn from_row(row: &[u8]) -> Option<Self> {
        let (minute, rest) = row.split_first_chunk()?;
        let (handle, bytes) = rest.split_first_chunk()?;
        Some(Self {
            minute: Timestamp::from_unix(u32::from_be_bytes(*minute)),
            handle: LinkHandle(*handle),
            bytes: bytes.to_vec(),
        })
    }
}

fn cipher(relay: RelayId, ticket: &Ticket) -> Cipher {
    Secret::of_ticket(ticket).cipher(Label::TicketKey, &[relay.as_bytes()])
}

/// The record and the claims, each after its length, and then the claim signature.
trait Packed: Sized {
    fn to_bytes(&self) -> Vec<u8>;
    fn from_bytes(relay: RelayId, bytes: &[u8]) -> Result<Self, Box<dyn std::error::Error>>;
}

impl Packed for DisclosedLink {
    fn to_bytes(&self) -> Vec<u8> {
        use base64ct::{Base64Unpadded, Encoding as _};
        let mut bytes = Vec::new();
        for part in [self.record().to_bytes(), self.claims().to_bytes()] {
            bytes.extend((part.len() as u16).to_be_bytes());
            bytes.extend(part);
        }
        let json = serde_json::json!(self);
        let signature = json["claim_signature"].as_str().unwrap_or_default();
        bytes.extend(Base64Unpadded::decode_vec(signature).unwrap_or_default());
        bytes
    }

    fn from_bytes(relay: RelayId, bytes: &[u8]) -> Result<Self, Box<dyn std::error::Error>> {
        use base64ct::{Base64Unpadded, Encoding as _};
        let (parts, signature) = bytes.split_last_chunk::<64>().ok_or("cut short")?;
        let (record, claims) = crate::plaintext::split(parts).ok_or("cut short")?;
        Ok(serde_json::from_value(serde_json::json!({
            "record": backref_proto::LinkRecord::from_bytes(relay, record)?,
            "claims": backref_proto::LinkClaims::from_bytes(claims)?,
            "claim_signature": Base64Unpadded::encode_string(signature),
        }))?)
    }
}
