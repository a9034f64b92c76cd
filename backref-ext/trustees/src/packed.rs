//! A disclosed stream in bytes: the record and the claims, each after its length, and the signature.

use backref_proto::{DisclosedStream, RelayId, StreamClaims, StreamRecord};
use serde_json::json;

use crate::encoding::Blob;

pub(crate) trait Packed: Sized {
    fn to_bytes(&self) -> Vec<u8>;
    fn from_bytes(relay: RelayId, bytes: &[u8]) -> Result<Self, Box<dyn std::error::Error>>;
}

impl Packed for DisclosedStream {
    fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for part in [self.record().to_bytes(), self.claims().to_bytes()] {
            bytes.extend((part.len() as u16).to_be_bytes());
            bytes.extend(part);
        }
        let signature = serde_json::from_value::<Blob>(json!(self)["claim_signature"].take());
        bytes.extend(signature.expect("a signature is base64").as_bytes());
        bytes
    }

    fn from_bytes(relay: RelayId, bytes: &[u8]) -> Result<Self, Box<dyn std::error::Error>> {
        fn part(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
            let (length, rest) = bytes.split_first_chunk()?;
            rest.split_at_checked(u16::from_be_bytes(*length).into())
        }
        let (record, rest) = part(bytes).ok_or("it is cut short")?;
        let (claims, signature) = part(rest).ok_or("it is cut short")?;
        Ok(serde_json::from_value(json!({
            "record": StreamRecord::from_bytes(relay, record)?,
            "claims": StreamClaims::from_bytes(claims)?,
            "claim_signature": Blob::new(signature),
        }))?)
    }
}
