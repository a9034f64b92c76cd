//! What BackRef adds to CREATE2, CREATED2, EXTEND2 and BEGIN: only what was signed is accepted.

#![no_main]

use std::time::Instant;

use backref_fuzz::{Repeat, Vectors, edited};
use backref_proto::*;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[suite, message], script)) = input.split_first_chunk() else {
        return;
    };
    let vectors = Vectors::pick(suite);
    match usize::from(message % 8) {
        hop @ 0..3 => create2(vectors, hop, script),
        choice @ 3..5 => extend2(vectors, choice - 3, script),
        5 => created2(vectors, script),
        6 => begin(vectors, b"", script),
        _ => begin(vectors, script, b""),
    }
});

fn accept(vectors: &Vectors, hop: usize, handshake: &[u8]) -> Result<SignedHop, Error> {
    let (peer, keys) = vectors.peer(hop);
    let (relay, now) = (vectors.relay(hop), vectors.time(hop, "clock"));
    let create = Create2::parse(&vectors.network, relay, peer, handshake, now)?;
    create.hop.check(keys)
}

fn create2(vectors: &Vectors, hop: usize, script: &[u8]) {
    let genuine = vectors.bytes(hop, "create2");
    let handshake = edited(&genuine, script);
    assert_eq!(
        accept(vectors, hop, &handshake).is_ok(),
        handshake == genuine
    );
}

fn extend2(vectors: &Vectors, hop: usize, script: &[u8]) {
    let signed = accept(vectors, hop, &vectors.bytes(hop, "create2")).unwrap();
    let genuine = vectors.bytes(hop, "extend2");
    let handshake = edited(&genuine, script);
    let now = vectors.time(hop, "request_time");
    // The link signature does not cover the onionskin; the next hop's confirmation does.
    let covered = &genuine[..genuine.len() - vectors.bytes(hop + 1, "onionskin").len()];
    let onionskin = handshake.strip_prefix(covered);
    assert_eq!(
        signed
            .check_extend(vectors.relay(hop + 1), &handshake, now)
            .is_ok(),
        onionskin.is_some_and(|bytes| (1..=MAX_ONIONSKIN_LEN).contains(&bytes.len()))
    );
}

fn created2(vectors: &Vectors, script: &[u8]) {
    let (network, now) = (&vectors.network, Instant::now());
    let (entry, clock) = (vectors.relay(0), vectors.time(0, "clock"));
    let key = ChannelSecret::generate(network.suite(), &mut Repeat(vec![0x10]));
    let channel = ClientChannel::new(network, key, entry, clock, clock, now).unwrap();
    let mut rng = Repeat(
        ["pseudonym_seed", "back"]
            .map(|seed| vectors.bytes(0, seed))
            .concat(),
    );
    let onionskin = vectors.bytes(0, "onionskin");
    let (mut circuit, _) = ClientCircuit::create(&channel, &onionskin, now, &mut rng).unwrap();

    let reply = edited(&vectors.bytes(0, "created2"), script);
    let reading = reply.strip_prefix(&vectors.bytes(0, "binding")[..]);
    let reading = reading.and_then(|bytes| bytes.try_into().ok().map(u32::from_be_bytes));
    let tolerance = network.clock_tolerance().as_secs() as u32;
    assert_eq!(
        circuit.check_created(Some(&reply), now).is_ok(),
        reading.is_some_and(|reading| reading.abs_diff(clock.unix()) <= tolerance)
    );
}

fn begin(vectors: &Vectors, host_script: &[u8], trailer_script: &[u8]) {
    let host = edited(b"example.com", host_script);
    let Ok(request) = StreamRequest::begin(&host, 443, 0) else {
        return;
    };
    let signed = accept(vectors, 2, &vectors.bytes(2, "create2")).unwrap();
    let genuine = vectors.bytes(2, "begin_trailer");
    let trailer = edited(&genuine, trailer_script);
    assert_eq!(
        signed
            .check_stream(request, &trailer, vectors.time(2, "request_time"))
            .is_ok(),
        trailer == genuine && host.eq_ignore_ascii_case(b"example.com")
    );
}
