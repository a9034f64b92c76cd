//! Our relays as entry, middle and exit, seen through a client's SOCKS port.

pub(crate) mod circuits;

use std::io::{Read as _, Write as _};
use std::net::{IpAddr, Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::time::Duration;
use std::{fs, thread};

use backref_proto::{Network, Suite};
use rand::rngs::SmallRng;
use rand::{Rng as _, SeedableRng as _};
use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use crate::harness::{Server, TestNet, checks, curl, curl_page, refusal, reply, run_checks};

const MIB: usize = 1 << 20;
const CHUNK: usize = 64 * 1024;

#[test]
fn signed_streams_behave_like_tor_streams() {
    run_checks(
        &TestNet::shipped("ipv6", Suite::Bls),
        checks![
            an_ipv6_stream_works_and_traces,
            a_name_is_resolved_by_the_exit_and_signed_as_a_name,
            names_are_taken_as_c_tor_takes_them,
            resolve_is_answered_and_recorded,
            circuits::each_host_has_a_signed_circuit_of_its_own,
            a_closed_port_is_reported_as_refused,
            a_relays_or_port_is_not_allowed,
            data_sent_before_the_server_half_closes_arrives,
            data_sent_before_the_client_half_closes_arrives,
            no_write_waits_for_the_next,
            a_download_of_256_mib_arrives_intact,
            an_upload_of_256_mib_to_a_slow_reader_arrives_intact,
            a_download_to_a_stalled_reader_arrives_intact,
            an_exits_limit_is_named_at_the_client,
            no_node_has_panicked,
        ],
    );
}

fn an_ipv6_stream_works_and_traces(net: &TestNet) {
    let visit = curl_page(&net.proxy("c"), &Server::on("::1"));
    assert!(visit.from.is_ipv6());
    let traced = net.trace(visit);
    assert_eq!(traced.path.len(), 3);
    assert_eq!(traced.report["rests_with"]["kind"], "client");
}

fn a_name_is_resolved_by_the_exit_and_signed_as_a_name(net: &TestNet) {
    let server = Server::on("127.0.0.1");
    let page = curl(
        &net.proxy("c"),
        format!("localhost:{}", server.address.port()),
    );
    assert_eq!(page.exits(0).stdout, Server::PAGE);

    let report = net.trace_as("localhost", server.last_visit()).report;
    assert_eq!(report["stream"]["host"], "localhost");
    assert_eq!(report["claims"]["resolved_address"], "127.0.0.1");
}

fn names_are_taken_as_c_tor_takes_them(net: &TestNet) {
    let (proxy, server) = (net.proxy("c"), Server::on("127.0.0.1"));
    // An exit answers for names under `localhost` itself (RFC 6761).
    for name in ["localhost.", "my_host.localhost", "My-.Localhost."] {
        let stream = proxy.connect(name, server.address.port());
        assert!(Server::serves_page(&stream.expect(name)));
        assert_eq!(proxy.resolve(name).expect(name), Ipv4Addr::LOCALHOST);
    }
    let before = net.stream_records();
    for name in ["localhost..", ".", "_my.localhost", "a.onion."] {
        refusal(proxy.connect(name, server.address.port()));
        refusal(proxy.resolve(name));
    }
    assert_eq!(net.stream_records(), before);
}

fn resolve_is_answered_and_recorded(net: &TestNet) {
    let before = net.stream_records();
    let address = net.proxy("c").resolve("localhost").unwrap();
    assert!(address.is_loopback(), "{address}");
    assert_eq!(net.stream_records(), before + 1);
}

fn a_closed_port_is_reported_as_refused(net: &TestNet) {
    // The near end of a connection holds its port, yet nothing listens there.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let holder = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let port = holder.local_addr().unwrap().port();
    let code = refusal(net.proxy("c").connect("127.0.0.1", port));
    assert_eq!(code, reply::CONNECTION_REFUSED);
}

fn a_relays_or_port_is_not_allowed(net: &TestNet) {
    let network = Network::from_bytes(&fs::read(net.network_file()).unwrap()).unwrap();
    let or_address = network.authorities()[0].or_addresses[0];
    assert_eq!(or_address.ip(), IpAddr::from(Ipv4Addr::LOCALHOST));

    let before = net.stream_records();
    let code = refusal(net.proxy("c").connect("127.0.0.1", or_address.port()));
    // C tor's exits say CONNECTREFUSED here, so that the client does not try other exits.
    assert!(
        [reply::NOT_ALLOWED, reply::CONNECTION_REFUSED].contains(&code),
        "{code}"
    );
    assert_eq!(net.stream_records(), before);
}

fn data_sent_before_the_server_half_closes_arrives(net: &TestNet) {
    let (client, server) = connected(net);
    transfer(&server, &client, 3 * MIB, |_| Duration::ZERO);
}

fn data_sent_before_the_client_half_closes_arrives(net: &TestNet) {
    let (client, server) = connected(net);
    // The END reaches the exit while it still holds data that the server has yet to read.
    transfer(&client, &server, 3 * MIB, |_| Duration::from_millis(30));
}

/// Each end fills its cells while more is waiting, which a write that just fills a buffer can hide.
fn no_write_waits_for_the_next(net: &TestNet) {
    let (client, server) = connected(net);
    for (mut from, mut to) in [(&client, &server), (&server, &client)] {
        for length in (0..=16).map(|bits| 1 << bits).chain([488, 498]) {
            let (sent, mut got) = (vec![length as u8 | 1; length], vec![0; length]);
            from.write_all(&sent).unwrap();
            to.read_exact(&mut got).unwrap();
            assert!(got == sent, "{length} bytes");
        }
    }
}

fn a_download_of_256_mib_arrives_intact(net: &TestNet) {
    let (client, server) = connected(net);
    transfer(&server, &client, 256 * MIB, |_| Duration::ZERO);
}

fn an_upload_of_256_mib_to_a_slow_reader_arrives_intact(net: &TestNet) {
    let (client, server) = connected(net);
    transfer(&client, &server, 256 * MIB, stalls);
}

fn a_download_to_a_stalled_reader_arrives_intact(net: &TestNet) {
    let (client, server) = connected(net);
    transfer(&server, &client, 32 * MIB, stalls);
}

fn an_exits_limit_is_named_at_the_client(net: &TestNet) {
    // This gives the next request its circuit, which an exit with no descriptors could not accept.
    let (held, exit) = (connected(net), net.first("e").pid().unwrap());
    let limit = |limit| prlimit(Pid::from_raw(exit as i32), Resource::Nofile, limit).unwrap();
    let before = limit(Rlimit {
        current: Some(1),
        ..getrlimit(Resource::Nofile)
    });
    let port = held.1.local_addr().unwrap().port();
    let refused = net.proxy("c").connect("127.0.0.1", port);
    limit(before);
    refusal(refused);
    net.assert_logs(net.first("c"), &["too busy", "open files"]);
}

fn no_node_has_panicked(net: &TestNet) {
    for node in net.nodes() {
        let log = fs::read_to_string(node.log()).unwrap();
        assert!(!log.contains("panicked"), "see {}", node.log().display());
        assert!(node.pid().is_some(), "{} has exited", node.name());
    }
}

/// A slow reader: it stops long enough to fill every buffer on the path, so that the sender must
/// be told to stop and to go on; and for a stretch it reads at about 2 MB/s.
fn stalls(offset: usize) -> Duration {
    if offset.is_multiple_of(64 * MIB) {
        Duration::from_secs(3)
    } else if offset < 8 * MIB {
        Duration::from_millis(30)
    } else {
        Duration::ZERO
    }
}

/// The client's and the server's ends of one stream.
fn connected(net: &TestNet) -> (TcpStream, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let client = net.proxy("c").connect("127.0.0.1", port).unwrap();
    let (server, _) = listener.accept().unwrap();
    server
        .set_read_timeout(client.read_timeout().unwrap())
        .unwrap();
    server
        .set_write_timeout(client.write_timeout().unwrap())
        .unwrap();
    (client, server)
}

/// Sends `length` bytes that never repeat and then shuts the sending side. The reader, pausing
/// before each chunk as `pause` says for its offset, must get exactly those and then the end.
fn transfer(mut from: &TcpStream, mut to: &TcpStream, length: usize, pause: fn(usize) -> Duration) {
    let chunks = || {
        let mut rng = SmallRng::seed_from_u64(1);
        (0..length).step_by(CHUNK).map(move |offset| {
            let mut chunk = vec![0; CHUNK];
            rng.fill_bytes(&mut chunk);
            (offset, chunk)
        })
    };
    thread::scope(|scope| {
        scope.spawn(move || {
            for (offset, chunk) in chunks() {
                let sent = from.write_all(&chunk);
                sent.unwrap_or_else(|e| panic!("cannot send at byte {offset}: {e}"));
            }
            from.shutdown(Shutdown::Write).unwrap();
        });
        let mut received = vec![0; CHUNK];
        for (offset, chunk) in chunks() {
            thread::sleep(pause(offset));
            let read = to.read_exact(&mut received);
            read.unwrap_or_else(|e| panic!("cannot receive at byte {offset}: {e}"));
            assert!(received == chunk, "the data differs after byte {offset}");
        }
        assert_eq!(
            to.read(&mut received).unwrap(),
            0,
            "more came than was sent"
        );
    });
}
