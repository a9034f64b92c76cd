//! The binary forms of keys and claims. Those of records are pinned by the vectors.

use backref_proto::*;

use crate::world::*;

#[test]
fn version_1_of_a_stored_key_opens() {
    let fixture = include_str!("../fixtures/keys-v1.txt");
    assert_eq!(fixture.lines().count(), 3);
    for line in fixture.lines() {
        let (stored, public) = line.split_once(' ').unwrap();
        let stored = hex::decode(stored).unwrap();
        let (written, derived) = match (
            EndorsementSecret::from_bytes(&stored),
            ClaimSecret::from_bytes(&stored),
        ) {
            (Ok(key), Err(_)) => (key.to_bytes(), key.public().to_string()),
            (Err(_), Ok(key)) => (key.to_bytes(), key.public().to_string()),
            _ => panic!("a key must open in exactly one role"),
        };
        assert_eq!((&written[..], &*derived), (&stored[..], public));
    }
}

#[test]
fn a_damaged_key_is_refused() {
    let key = |header: [u8; 3], fill| [&header[..], &[fill; 32]].concat();
    let error = |bytes: &[u8]| EndorsementSecret::from_bytes(bytes).err();
    assert_eq!(error(&key(*b"\x02E\x01", 1)), Some(DecodeError::Version(2)));
    assert_eq!(
        error(&key(*b"\x01E\x01", 1)[..34]),
        Some(DecodeError::Truncated)
    );
    for bytes in [
        key(*b"\x01E\x03", 1),
        key(*b"\x01E\x01", 0),
        key(*b"\x01E\x01", 0xff),
    ] {
        assert!(matches!(error(&bytes), Some(DecodeError::Invalid(_))));
    }
    assert!(ClaimSecret::from_bytes(&key(*b"\x01C\x01", 1)).is_err());
}

#[test]
fn claims_are_read_as_they_were_written() {
    for socket in [
        None,
        Some("192.0.2.1:9"),
        Some("[fe80::1%3]:9"),
        Some("[::ffff:1.2.3.4]:9"),
    ] {
        let socket = socket.map(|text| text.parse::<std::net::SocketAddr>().unwrap());
        let link = LinkClaims::new(socket);
        assert_eq!(LinkClaims::from_bytes(&link.to_bytes()), Ok(link));
        let mut stream = StreamClaims::new(at(T0), socket.map(|socket| socket.ip()));
        (stream.source, stream.closed) = (socket, socket.map(|_| at(0)));
        assert_eq!(StreamClaims::from_bytes(&stream.to_bytes()), Ok(stream));
    }
}

#[test]
fn a_ticket_is_read_as_it_was_written() {
    in_both_suites(|world| {
        let ticket = world.circuit(&PATH).logs[ENTRY].0;
        assert_eq!(Ticket::from_bytes(&ticket.to_bytes()), Ok(ticket));
        assert!(Ticket::from_bytes(&ticket.to_bytes()[1..]).is_err());
    });
}

#[test]
fn bls_records_have_their_documented_sizes() {
    let mut world = World::new(Suite::Bls);
    let mut circuit = world.circuit(&PATH);
    assert_eq!(circuit.logs[ENTRY].1.to_bytes().len(), 364);
    assert_eq!(circuit.logs[MIDDLE].1.to_bytes().len(), 300);
    assert_eq!(
        world.stream(&mut circuit).to_bytes().len(),
        316 + "example.com".len()
    );
}

#[test]
fn times_outside_the_signed_range_saturate_or_are_refused() {
    use std::time::{Duration, UNIX_EPOCH};
    assert_eq!(Timestamp::from(UNIX_EPOCH - Duration::from_secs(1)), at(0));
    assert_eq!(
        Timestamp::from(UNIX_EPOCH + Duration::from_secs(1 << 33)),
        at(u32::MAX)
    );
    assert_eq!(Timestamp::from(jiff::Timestamp::MIN), at(0));
    assert_eq!(Timestamp::from(jiff::Timestamp::MAX), at(u32::MAX));
    assert_eq!("2030-03-17T18:46:40+01:00".parse(), Ok(at(T0)));
    assert!("1969-12-31T23:59:59Z".parse::<Timestamp>().is_err());
    assert!("2107-01-01T00:00:00Z".parse::<Timestamp>().is_err());
}

#[test]
fn a_time_converts_to_the_same_moment() {
    let moment = std::time::UNIX_EPOCH + std::time::Duration::from_secs(T0.into());
    assert_eq!(at(T0).unix(), T0);
    assert_eq!(std::time::SystemTime::from(at(T0)), moment);
}
