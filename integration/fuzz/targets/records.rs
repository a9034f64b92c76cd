//! Stored records and claims have one encoding, and no edit of a chain changes what it proves.

#![no_main]

use backref_fuzz::{Vectors, edited};
use backref_proto::*;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[suite, choice], script)) = input.split_first_chunk() else {
        return;
    };
    let vectors = Vectors::pick(suite);
    match usize::from(choice % 8) {
        hop @ 0..3 => stored(vectors, &edited(&vectors.bytes(hop, "record"), script)),
        choice @ 3..6 => stored(
            vectors,
            &edited(&vectors.bytes(choice - 3, "claims"), script),
        ),
        6 => stored(vectors, script),
        _ => chain(vectors, script),
    }
});

fn stored(vectors: &Vectors, bytes: &[u8]) {
    let relay = vectors.relay(0);
    let written_again = [
        LinkRecord::from_bytes(relay, bytes).map(|read| read.to_bytes()),
        StreamRecord::from_bytes(relay, bytes).map(|read| read.to_bytes()),
        LinkClaims::from_bytes(bytes).map(|read| read.to_bytes()),
        StreamClaims::from_bytes(bytes).map(|read| read.to_bytes()),
        Ticket::from_bytes(bytes).map(|read| read.to_bytes()),
        EndorsementSecret::from_bytes(bytes).map(|read| read.to_bytes().to_vec()),
        ClaimSecret::from_bytes(bytes).map(|read| read.to_bytes().to_vec()),
    ];
    assert!(written_again.iter().flatten().all(|again| again == bytes));
}

fn chain(vectors: &Vectors, script: &[u8]) {
    let verified = |json: &[u8]| {
        let chain: UncheckedChain = serde_json::from_slice(json).ok()?;
        chain.verify(&vectors.network, vectors).ok()
    };
    let json = edited(vectors.chain.as_bytes(), script);
    match verified(&json) {
        Some(read) => {
            let genuine = verified(vectors.chain.as_bytes()).unwrap();
            assert_eq!(read.stream(), genuine.stream());
            assert!(genuine.links().starts_with(read.links()));
        }
        None => assert_ne!(json, vectors.chain.as_bytes()),
    }
}
