//! What BackRef adds to the wire gives relays nothing by which to link circuits or hops.

use std::collections::HashSet;

use backref_proto::*;

use crate::world::*;

/// Every run of eight bytes in `messages`. That is the width of the nonce, the shortest random
/// field, and wide enough that a time and the byte beside it do not make a match.
fn runs(messages: &[Vec<u8>]) -> HashSet<&[u8]> {
    messages.iter().flat_map(|bytes| bytes.windows(8)).collect()
}

fn share_a_value(a: &[Vec<u8>], b: &[Vec<u8>]) -> bool {
    !runs(a).is_disjoint(&runs(b))
}

#[test]
fn two_circuits_of_one_client_share_no_value_past_the_entry() {
    in_both_suites(|world| {
        let (channel, peer) = world.connect();
        let [first, second] = [(); 2].map(|()| {
            let mut circuit = world.circuit_on(&channel, peer, &PATH);
            world.stream(&mut circuit);
            circuit.seen
        });
        assert!(!share_a_value(&first[MIDDLE..].concat(), &second.concat()));
        // The entry does see the channel key twice, as it sees one connection.
        assert!(share_a_value(&first[ENTRY], &second[ENTRY]));
    });
}

#[test]
fn the_entry_and_the_exit_share_no_value() {
    in_both_suites(|world| {
        let mut circuit = world.circuit(&PATH);
        world.stream(&mut circuit);
        assert!(!share_a_value(&circuit.seen[ENTRY], &circuit.seen[EXIT]));
        assert!(share_a_value(&circuit.seen[MIDDLE], &circuit.seen[EXIT]));
    });
}

#[test]
fn a_link_record_holds_nothing_of_the_next_hop() {
    in_both_suites(|world| {
        let circuit = world.circuit(&PATH);
        for (place, (ticket, record)) in circuit.logs.iter().enumerate() {
            let mut next = circuit.seen[place + 1].clone();
            next.extend([id(place + 1).as_bytes().to_vec(), ticket.to_bytes()]);
            assert!(!share_a_value(&[record.to_bytes()], &next));
            let json = serde_json::to_string(record).unwrap();
            assert!(!json.contains(&id(place + 1).to_string()));
        }
    });
}

#[test]
fn the_largest_signed_messages_still_take_one_cell() {
    const CELL: usize = 509;
    // What the longer of Tor's two relay headers leaves.
    const RELAY_BODY: usize = CELL - 21;
    // A count, then an IPv4, IPv6, RSA and Ed25519 link specifier.
    const LINK_SPECIFIERS: usize = 1 + 8 + 20 + 22 + 34;
    in_both_suites(|world| {
        let (onionskin, now) = ([0; MAX_ONIONSKIN_LEN], world.after(0));
        let (channel, mut client) = (world.connect().0, world.circuit(&PATH).client);
        let rng = &mut world.rng;
        let (_, create) = ClientCircuit::create(&channel, &onionskin, now, rng).unwrap();
        assert!(4 + create.len() <= CELL);

        let longest = StreamRequest::begin("a".repeat(255), 65535, 7).unwrap();
        let trailer = client.sign_stream(&longest, now, rng).unwrap();
        assert!(255 + "[]:65535\0".len() + 4 + trailer.len() <= RELAY_BODY);

        let extend = client.extend(id(OTHER), &onionskin, now, rng).unwrap();
        assert!(LINK_SPECIFIERS + 4 + extend.len() <= RELAY_BODY);
    });
}
