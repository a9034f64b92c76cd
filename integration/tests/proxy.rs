//! Each way into a client's proxy, with the programs that people use.

pub(crate) mod client;
pub(crate) mod consent;
pub(crate) mod hang_up;
mod offline;
pub(crate) mod paths;

use std::fs;
use std::io::{Read as _, Write as _};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};

use self::client::{OwnClient, curl};
use crate::harness::{Server, TestNet, eventually};

/// curl's options for each way in that carries streams.
fn ways(client: &OwnClient) -> Vec<String> {
    let (port, unix) = (client.port("socks"), client.dir.join("socks"));
    vec![
        format!("--socks5-hostname {port}"),
        format!("--socks4a {port}"),
        format!("--proxy socks5h://localhost{}", unix.display()),
        format!("--proxytunnel --proxy http://{port}"),
        format!("--proxytunnel --proxy1.0 {port}"),
    ]
}

/// Connects, sends `request`, and closes that direction.
fn say_all(port: SocketAddr, request: &[u8]) -> TcpStream {
    let mut socket = TcpStream::connect(port).unwrap();
    socket.write_all(request).unwrap();
    socket.shutdown(Shutdown::Write).unwrap();
    socket
}

/// All that the proxy says before it closes.
fn answer(mut socket: TcpStream) -> String {
    let mut answer = String::new();
    socket.read_to_string(&mut answer).unwrap();
    answer
}

fn start(net: &TestNet, mode: &str) -> OwnClient {
    let client = OwnClient::start(&net.scratch, &net.network_file(), mode, "");
    eventually("the client is ready", || {
        (client.status()["ready"] == true).then_some(())
    });
    client
}

/// On a network whose exits list 127.0.0.2, and where nothing has been signed.
pub(crate) fn no_way_in_signs_without_consent(net: &TestNet) {
    let client = start(net, "never");
    let (listed, unlisted) = (Server::on("127.0.0.2"), Server::on("127.0.0.1"));
    for way in ways(&client) {
        assert_eq!(curl(&way, &listed).exits(0).stdout, Server::PAGE);
        assert_ne!(curl(&way, &unlisted).status, Some(0), "{way}");
    }
    curl(&format!("--verbose {}", ways(&client)[3]), &unlisted)
        .says("403 Forbidden (no exit whitelists")
        .says("backref/consent-needed");
    for question in ["localhost A", "localhost AAAA", "-x 127.0.0.1"] {
        assert!(
            client.dig(question).contains("status: REFUSED"),
            "{question}"
        );
    }
    for request in ["SOCKS", "CONNECT", "DNS"] {
        let line = format!("Refused a {request} request: no exit whitelists");
        assert!(client.log().contains(&line), "{}", client.log());
    }
    assert!(unlisted.into_visits().is_empty());
    let records = net.records();
    assert!(
        records.values().all(|held| held.links + held.streams == 0),
        "{records:?}"
    );
}

pub(crate) fn every_way_in_signs_until_consent_is_withdrawn(net: &TestNet) {
    let (client, server) = (start(net, "as-needed"), Server::on("127.0.0.1"));
    let pseudonym = |way: &str| {
        assert_eq!(curl(way, &server).exits(0).stdout, Server::PAGE);
        let bundle = fs::read(&net.bundles_for("127.0.0.1", server.last_visit())[0]).unwrap();
        let bundle: serde_json::Value = serde_json::from_slice(&bundle).unwrap();
        let hop = &bundle["stream"]["disclosure"]["record"]["hop"];
        hop["pseudonym"].as_str().unwrap().to_owned()
    };
    // Another port, protocol or isolating header means another circuit.
    let ways = ways(&client);
    let mut apart = vec![ways[0].clone(), ways[2].clone(), ways[3].clone()];
    for header in ["Tor-Stream-Isolation", "X-Tor-Stream-Isolation"] {
        apart.push(format!("{} --proxy-header {header}:a", ways[3]));
    }
    apart.push(format!("{} --proxy-user tor-iso:a", ways[3]));
    let pseudonyms = std::collections::BTreeSet::from_iter(apart.iter().map(|way| pseudonym(way)));
    assert_eq!(pseudonyms.len(), apart.len());
    assert_eq!(net.trace(server.last_visit()).path.len(), 3);

    let before = net.stream_records();
    assert_eq!(client.dig("+short localhost A"), "127.0.0.1\n");
    assert_eq!(client.dig("+short my_host.localhost AAAA"), "::1\n");
    let name = client.dig("+short +noedns -x 127.0.0.1");
    assert!(
        is_name_of_loopback(name.trim_end_matches(['.', '\n'])),
        "{name}"
    );
    assert_eq!(net.stream_records(), before + 3);

    a_tunnel_takes_early_data_and_tells_why_it_failed(&client);

    client.edit("as-needed", "never");
    let (records, visits) = (net.stream_records(), server.visits().len());
    for way in &ways {
        assert_ne!(curl(way, &server).status, Some(0), "{way}");
    }
    assert!(client.dig("localhost A").contains("status: REFUSED"));
    assert_eq!(
        (net.stream_records(), server.into_visits().len()),
        (records, visits)
    );
}

/// A machine may have several, and the exit gives any one of them.
fn is_name_of_loopback(name: &str) -> bool {
    let hosts = fs::read_to_string("/etc/hosts").unwrap();
    hosts.lines().any(|line| {
        let mut words = line.split_whitespace();
        words.next() == Some("127.0.0.1") && words.any(|word| word.eq_ignore_ascii_case(name))
    })
}

fn a_tunnel_takes_early_data_and_tells_why_it_failed(client: &OwnClient) {
    let ask = |target: SocketAddr| {
        let requests = format!("CONNECT {target} HTTP/1.0\r\n\r\nGET / HTTP/1.0\r\n\r\n");
        answer(say_all(client.port("http"), requests.as_bytes()))
    };
    let server = Server::on("127.0.0.1");
    let answer = ask(server.address);
    assert!(
        answer.starts_with("HTTP/1.0 200") && answer.ends_with(Server::PAGE),
        "{answer}"
    );
    assert!(
        answer.contains("Via: tor/1.0 tor-network (BackRef "),
        "{answer}"
    );

    // The near end of a connection holds its port, yet nothing listens there.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let holder = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let answer = ask(holder.local_addr().unwrap());
    assert!(
        answer.starts_with("HTTP/1.0 403") && answer.contains(" end/CONNECTREFUSED"),
        "{answer}"
    );
}
