//! What honest parties can do.

use backref_proto::*;

use crate::world::*;

#[test]
fn a_stream_is_traced_hop_by_hop_to_the_client() {
    in_both_suites(|world| {
        let (channel, peer) = world.connect();
        let mut circuit = world.circuit_on(&channel, peer, &PATH);
        let stream = world.stream(&mut circuit);
        let mut verified = world.verify(world.chain(&stream, &[])).unwrap();
        for relay in [MIDDLE, ENTRY] {
            let (ticket, record) = &circuit.logs[relay];
            assert_eq!(verified.ticket_for(id(relay)), Some(*ticket));
            let mut chain = verified.into_unchecked();
            chain.push(world.disclose_link(record));
            verified = world.verify(chain).unwrap();
        }
        assert_eq!(verified.path(), [EXIT, MIDDLE, ENTRY].map(id));
        assert_eq!(verified.stream().record().request(), &request());
        assert_eq!(verified.ticket_for(id(ENTRY)), None);
        let Responsibility::Client {
            channel_key,
            entry,
            commitment,
            claimed_address,
            ..
        } = *verified.rests_with()
        else {
            panic!("the chain does not end at the client");
        };
        assert_eq!(
            circuit.hops[0].predecessor(),
            Predecessor::Client(channel_key)
        );
        assert_eq!(entry, id(ENTRY));
        assert!(matches!(peer, Peer::Client { hello_random, .. } if hello_random == commitment));
        assert_eq!(claimed_address, "[2001:db8::9]:50000".parse().ok());
    });
}

#[test]
fn the_trace_of_a_relay_that_is_the_user_ends_at_that_relay() {
    in_both_suites(|world| {
        let (onionskin, now) = (world.onionskin(), world.after(0));
        let started = ClientCircuit::create_as_relay(
            &world.network,
            id(OTHER),
            &world.nodes[OTHER].secret,
            id(ENTRY),
            &onionskin,
            at(T0),
            now,
            &mut world.rng,
        );
        let mut circuit = world.build(started.unwrap(), Peer::Relay(id(OTHER)), &PATH);
        let chain = world.full_chain(&mut circuit);
        let verified = world.verify(chain).unwrap();
        assert_eq!(verified.path().len(), 3);
        assert!(verified.ticket_for(id(OTHER)).is_some());
    });
}

#[test]
fn either_key_of_a_rotating_relay_is_accepted() {
    in_both_suites(|world| {
        let spare = EndorsementSecret::generate(world.network.suite(), &mut world.rng).public();
        let keys = &mut world.directory.endorsement;
        keys.get_mut(&id(ENTRY)).unwrap().push(spare.clone());
        keys.get_mut(&id(MIDDLE)).unwrap().insert(0, spare);
        let mut circuit = world.circuit(&PATH);
        let chain = world.full_chain(&mut circuit);
        assert_eq!(world.fault(chain), None);
    });
}

#[test]
fn a_lookup_of_the_longest_name_is_signed_and_verified() {
    in_both_suites(|world| {
        let circuit = world.circuit(&PATH);
        let (lookup, now) = (
            StreamRequest::resolve("A".repeat(255)).unwrap(),
            world.after(0),
        );
        let trailer = circuit.client.sign_stream(&lookup, now, &mut world.rng);
        let record = circuit.hops[EXIT].check_stream(lookup, &trailer.unwrap(), at(T0));
        let verified = world.verify(world.chain(&record.unwrap(), &[])).unwrap();
        let signed = verified.stream().record().request();
        assert_eq!(signed.command(), Command::Resolve);
        assert_eq!(signed.host(), "a".repeat(255));
    });
}

#[test]
fn a_host_that_could_not_be_shown_safely_is_not_signed() {
    for host in ["", "a b", "a\x1b[2J", "a\n", "é.example", &"a".repeat(256)] {
        assert!(StreamRequest::begin(host, 80, 0).is_err(), "{host:?}");
    }
}

#[test]
fn debug_output_holds_no_secret_pseudonym_or_destination() {
    in_both_suites(|world| {
        let (channel, peer) = world.connect();
        let mut circuit = world.circuit_on(&channel, peer, &PATH);
        let chain = world.full_chain(&mut circuit);
        let Node { secret, claim } = &world.nodes[ENTRY];
        let shown = format!(
            "{:?}",
            (
                secret,
                claim,
                &channel,
                &circuit.client,
                &circuit.hops,
                &circuit.logs,
                chain
            )
        );
        let pseudonym = circuit.logs[0].1.hop().pseudonym().to_string();
        // A `[` would be the start of a derived list of bytes.
        for hidden in [
            &pseudonym[..16],
            "example.com",
            "192.0.2.1",
            "2001:db8",
            "([",
            "value",
        ] {
            assert!(!shown.contains(hidden), "{hidden} in {shown}");
        }
        assert!(shown.starts_with("(EndorsementSecret(SecretKey(..)), ClaimSecret(SecretKey(..))"));
    });
}

#[test]
fn hops_and_circuits_can_be_handed_to_other_threads() {
    in_both_suites(|world| {
        let (circuit, now) = (world.circuit(&PATH), world.after(0));
        let trailer = circuit.client.sign_stream(&request(), now, &mut world.rng);
        let trailer = trailer.unwrap();
        let circuit = &circuit;
        let check = || circuit.hops[EXIT].check_stream(request(), &trailer, at(T0));
        let accepted = std::thread::scope(|scope| {
            let threads: Vec<_> = (0..4).map(|_| scope.spawn(check)).collect();
            threads.into_iter().flat_map(|t| t.join().unwrap()).count()
        });
        assert_eq!(accepted, 1);
    });
}
