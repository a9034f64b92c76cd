//! Writing records, and finding them again.

use std::net::{IpAddr, SocketAddr};
use std::thread;

use backref_evidence::{
    Error, LinkHandle, OpenStream, RelayDir, SealedLink, StreamQuery, WriteError,
};
use backref_proto::{Network, Suite, Whitelist};
use rand::rngs::StdRng;
use rand::{RngExt as _, SeedableRng as _};

use crate::kit::{HOUR, Relay, by_host, eventually, has_link, has_stream, search, seconds};
use crate::records::{DAY, RELAY, T0, address, at, host, link, source, stream_to, ticket};

#[test]
fn concurrent_writers_each_get_their_own_record() {
    let relay = Relay::new();
    thread::scope(|scope| {
        for first in [0, 25, 50, 75] {
            let relay = &relay;
            scope.spawn(move || relay.add(first..first + 25));
        }
    });
    let reader = relay.reader();
    assert!((0..100).all(|n| has_stream(&reader, n, T0) && has_link(&reader, n, T0)));
    let status = reader.status().unwrap();
    assert_eq!((status.stream_records, status.link_records), (100, 100));
    assert!(relay.check().is_sound());
}

/// What a test did, to compare with what the log says.
struct Model {
    site: u64,
    port: Option<u16>,
    opened: u32,
    closed: Option<u32>,
}

#[test]
fn a_search_finds_exactly_the_streams_that_fit() {
    let relay = Relay::new();
    let mut rng = StdRng::seed_from_u64(4);
    let mut models: Vec<Model> = Vec::new();
    let mut open: Vec<(usize, OpenStream)> = Vec::new();
    for n in 0..120 {
        let scale = rng.random_range(0..16);
        relay
            .clock
            .advance(seconds(rng.random_range(0..1 << scale)));
        let (site, now) = (rng.random_range(0..4), relay.now());
        let record = stream_to(&host(site), n, now);
        let pending = relay.log().append_stream(record, Some(address(site)));
        let mut stream = pending.unwrap().wait().unwrap();
        let from = rng.random_bool(0.9).then(|| source(n % 5));
        from.inspect(|&from| stream.note_source(from));
        open.push((models.len(), stream));
        models.push(Model {
            site,
            port: from.map(|from| from.port()),
            opened: now,
            closed: None,
        });
        while !open.is_empty() && rng.random_bool(0.48) {
            let (index, _) = open.swap_remove(rng.random_range(0..open.len()));
            models[index].closed = Some(now);
        }
    }
    relay.flush();
    assert!(relay.now() > T0 + DAY && !open.is_empty());

    let reader = relay.reader();
    let mut hits = 0;
    for _ in 0..150 {
        let near = &models[rng.random_range(0..models.len())];
        let edge = near.closed.filter(|_| rng.random()).unwrap_or(near.opened);
        let from = edge + rng.random_range(0..3) - 1;
        let to = from + [0, 60, HOUR][rng.random_range(0..3)];
        let mut pick = |choices| rng.random_bool(0.4).then(|| rng.random_range(0..choices));
        let (name, ip, port) = (pick(4), pick(4), pick(5).map(|n| source(n).port()));
        let mut query = StreamQuery::new(at(from)..=at(to));
        (query.host, query.address) = (name.map(host), ip.map(address));
        query.source_port = port;

        let fits = |it: &&Model| {
            it.opened <= to
                && it.closed.is_none_or(|closed| from <= closed)
                && name.into_iter().chain(ip).all(|site| site == it.site)
                && port.zip(it.port).is_none_or(|(asked, used)| asked == used)
        };
        let expected = models.iter().filter(fits);
        let expected: Vec<_> = expected
            .map(|it| (at(it.opened), it.closed.map(at)))
            .collect();
        let found = search(&reader, &query).into_iter();
        let found: Vec<_> = found.map(|it| (it.claims.opened, it.open_until)).collect();
        assert_eq!(found, expected);
        hits += found.len();
    }
    assert!(hits > 100);
}

#[test]
fn the_spelling_of_a_destination_does_not_matter() {
    let relay = Relay::new();
    let ipv6: IpAddr = "2001:db8::1".parse().unwrap();
    for (n, (host, ip)) in (0..).zip([("example.org.", address(1)), ("2001:db8::1", ipv6)]) {
        let pending = relay.log().append_stream(stream_to(host, n, T0), Some(ip));
        let mut stream = pending.unwrap().wait().unwrap();
        stream.note_source(SocketAddr::new(ip, 40_000));
    }
    relay.flush();
    let count = |host: Option<&str>, address: Option<&str>| {
        let mut query = StreamQuery::new(at(T0)..=at(T0));
        query.host = host.map(String::from);
        query.address = address.map(|it| it.parse().unwrap());
        search(&relay.reader(), &query).len()
    };
    assert_eq!(count(Some("EXAMPLE.org"), None), 1);
    assert_eq!(count(Some("[2001:DB8:0::1]"), None), 1);
    assert_eq!(count(None, Some(&format!("::ffff:{}", address(1)))), 1);
    assert_eq!(count(None, Some("2001:db8::1")), 1);
    assert_eq!(count(Some("www.example.org"), None), 0);
}

#[test]
fn a_stream_with_no_close_time_counts_as_open_until_the_next_start() {
    let mut relay = Relay::new();
    let never_closed = relay.open_stream(1).unwrap();
    relay.run_until(T0 + 3 * DAY);
    assert_eq!(search(&relay.reader(), &by_host(1, T0 + 9 * DAY)).len(), 1);

    relay.start();
    let found = search(&relay.reader(), &by_host(1, T0 + 3 * DAY));
    assert_eq!(found[0].id, never_closed.id());
    assert_eq!(found[0].claims.closed, None);
    assert_eq!(found[0].open_until, Some(at(T0 + 3 * DAY)));
    assert_eq!(search(&relay.reader(), &by_host(1, T0 + 3 * DAY + 1)), []);
}

#[test]
fn sealed_links_are_listed_by_minute_and_open_with_their_tickets() {
    let relay = Relay::new();
    // Across midnight, and then again after the clock is set back.
    let times = (0..12).chain(8..11).map(|n| T0 + DAY - 120 + 25 * n);
    let made: Vec<(u64, u32)> = (0..).zip(times).collect();
    for &(n, time) in &made {
        relay.jump_to(time);
        relay.try_link(n).unwrap();
    }
    let (reader, id) = (relay.reader(), RELAY.into());
    let (claim, network) = (relay.dir.claim_key().unwrap(), &relay.profile.network);
    for minute in (0..6).map(|n| T0 + DAY - 120 + 60 * n) {
        let mut listed = Vec::new();
        let search = reader.sealed_links(at(minute)..=at(minute + 59), |it| listed.push(it));
        let expected = Vec::from_iter(made.iter().filter(|(_, time)| time / 60 == minute / 60));
        assert_eq!(search.unwrap().found, expected.len() as u64);
        for (sealed, &(n, time)) in listed.iter().zip(expected) {
            let (record, claims) = link(n, time);
            let open = |n| SealedLink::open(id, &ticket(n), &sealed.bytes);
            assert_eq!(open(n), Some(claim.sign_link(network, record, claims)));
            assert_eq!(open(n + 1), None);
            assert_eq!(sealed.handle, LinkHandle::of(id, &ticket(n)));
        }
    }
}

#[test]
fn a_repeated_ticket_is_refused_even_after_a_restart() {
    let mut relay = Relay::new();
    relay.try_link(1).unwrap();
    assert_eq!(relay.try_link(1), Err(WriteError::RepeatedTicket));
    relay.start();
    assert_eq!(relay.try_link(1), Err(WriteError::RepeatedTicket));
    assert_eq!(relay.try_link(2), Ok(()));
    assert_eq!(relay.count("links"), 2);
    assert!(relay.holds(1, T0).1);
}

#[test]
fn a_folder_serves_one_relay_of_one_network() {
    let mut relay = Relay::unstarted(T0);
    let state_dir = relay.dir.path().parent().unwrap().to_owned();
    let unused = RelayDir::open(&state_dir);
    assert!(matches!(unused, Err(Error::NotARelay(_))));
    relay.start();
    relay.add([1]);
    assert!(matches!(relay.try_start(), Err(Error::InUse(_))));
    relay.stop();

    let ours = relay.profile.network.clone();
    let authorities = ours.authorities().to_vec();
    relay.profile.network = Network::new([0x22; 32].into(), Suite::Bls, authorities).unwrap();
    assert!(matches!(relay.try_start(), Err(Error::OtherNetwork(_))));
    assert_eq!(relay.dir.profile().unwrap().network, ours);
}

#[test]
fn records_outlast_a_change_of_identity() {
    let mut relay = Relay::new();
    relay.add([1]);
    relay.profile.identity = [7; 32].into();
    relay.start();
    assert_eq!(relay.try_link(2), Err(WriteError::OtherRelay));
    assert_eq!(relay.holds(1, T0), (true, true));
}

#[test]
fn a_new_whitelist_is_recorded_without_a_restart() {
    let relay = Relay::new();
    let recorded = || relay.dir.profile().unwrap().whitelist;
    assert!(recorded().is_empty());
    relay.log().set_whitelist(Whitelist::everything());
    eventually("the new whitelist", || {
        recorded() == Whitelist::everything()
    });
}
