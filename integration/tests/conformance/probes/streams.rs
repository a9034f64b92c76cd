//! Opening and ending streams, and looking up names.

use std::io::{Read as _, Write as _};
use std::net::{TcpListener, TcpStream};

use crate::conformance::REJECTED;
use crate::conformance::circuit::{BEGIN, BEGIN_DIR, CONNECTED, Circuit, DATA, END, RESOLVE};
use crate::conformance::link::{CIRCUIT, DESTROY, PATIENCE};
use crate::conformance::subject::Subject;

/// BEGIN's flags.
pub(super) const IPV6_OKAY: u32 = 1;
pub(super) const IPV4_NOT_OKAY: u32 = 2;
pub(super) const IPV6_PREFERRED: u32 = 4;

super::probes! {
    begin_to_an_address: |it| begun(it, "127.0.0.1", 0),
    begin_to_a_name: |it| begun(it, "localhost", 0),
    begin_to_a_name_in_capitals: |it| begun(it, "LOCALHOST", 0),
    begin_to_an_impossible_name: |it| begun(it, "no such name!", 0),
    begin_to_a_closed_port: |it| begun(it, "127.0.0.4", 0),
    begin_against_the_policy: |it| begun(it, REJECTED, 0),
    begin_with_unknown_flags: |it| begun(it, "127.0.0.1", 0xffff_ff00),
    begin_with_ipv6_allowed: |it| begun(it, "127.0.0.1", IPV6_OKAY),
    begin_with_ipv6_preferred: |it| begun(it, "127.0.0.1", IPV6_OKAY | IPV6_PREFERRED),
    begin_with_ipv4_refused: |it| begun(it, "127.0.0.1", IPV6_OKAY | IPV4_NOT_OKAY),
    begin_to_ipv6_unasked: |it| begun(it, "[::1]", 0),
    begin_without_flags: |it| {
        let (_server, port) = listen();
        sent(it, BEGIN, format!("127.0.0.1:{port}\0"))
    },
    begin_to_port_0: |it| sent(it, BEGIN, "127.0.0.1:0\0"),
    begin_to_too_high_a_port: |it| sent(it, BEGIN, "127.0.0.1:65536\0"),
    begin_without_a_port: |it| sent(it, BEGIN, "127.0.0.1\0"),
    begin_without_its_end: |it| sent(it, BEGIN, "127.0.0.1:9"),
    begin_that_is_empty: |it| sent(it, BEGIN, ""),
    begin_to_a_relay: |it| sent(it, BEGIN, format!("{}\0", it.after.address)),
    begin_at_the_first_hop: |it| it.first_hop().send(BEGIN, 1, b"127.0.0.1:9\0").reply(),
    begin_on_no_stream: |it| it.second_hop().send(BEGIN, 0, b"127.0.0.1:9\0").outcome(),
    begin_on_a_stream_in_use: |it| {
        let (mut circuit, _server) = connected(it.second_hop());
        circuit.send(BEGIN, 1, b"127.0.0.4:9\0").outcome()
    },
    begin_with_data_at_once: |it| {
        let (mut circuit, (server, port)) = (it.second_hop(), listen());
        circuit.send(BEGIN, 1, &begin("127.0.0.1", port, 0)).send(DATA, 1, b"early");
        circuit.expect(CONNECTED);
        circuit.send(END, 1, &[6]);
        heard(server.accept().unwrap().0)
    },
    begin_a_directory_stream_with_a_body: |it| sent(it, BEGIN_DIR, "ignored"),

    end_when_the_server_closes: |it| {
        let (mut circuit, mut server) = connected(it.second_hop());
        server.write_all(b"last words").unwrap();
        drop(server);
        format!("{}, {}", circuit.reply(), circuit.reply())
    },
    end_when_the_server_resets: |it| {
        let (mut circuit, server) = connected(it.second_hop());
        circuit.send(DATA, 1, b"unread");
        // Closing a socket that has unread data sends a reset.
        server.peek(&mut [0]).unwrap();
        drop(server);
        circuit.reply()
    },
    end_from_the_client: |it| ended(it, &[6]),
    end_without_a_reason: |it| ended(it, &[]),
    end_with_an_unknown_reason: |it| ended(it, &[99]),
    end_and_then_more: |it| {
        let (mut circuit, _server) = connected(it.second_hop());
        circuit.send(END, 1, &[6]).send(DATA, 1, b"late").send(END, 1, &[6]).outcome()
    },
    destroy_closes_the_streams: |it| {
        let (mut circuit, server) = connected(it.second_hop());
        circuit.link.send(CIRCUIT, DESTROY, &[0]);
        heard(server)
    },
    data_that_is_empty: |it| {
        let (mut circuit, _server) = connected(it.second_hop());
        circuit.send(DATA, 1, &[]).outcome()
    },
    connected_on_an_open_stream: |it| {
        let (mut circuit, _server) = connected(it.second_hop());
        circuit.send(CONNECTED, 1, &[]).reply()
    },
    unknown_message_on_an_open_stream: |it| {
        let (mut circuit, server) = connected(it.second_hop());
        circuit.send(99, 1, &[1]).send(DATA, 1, b"after").send(END, 1, &[6]);
        heard(server)
    },

    resolve_a_name: |it| sent(it, RESOLVE, "localhost\0"),
    resolve_an_address: |it| sent(it, RESOLVE, "127.0.0.9\0"),
    resolve_an_impossible_name: |it| sent(it, RESOLVE, "no such name!\0"),
    resolve_a_broken_reverse_name: |it| sent(it, RESOLVE, "1.2.in-addr.arpa\0"),
    resolve_at_the_first_hop: |it| it.first_hop().send(RESOLVE, 1, b"localhost\0").reply(),
    resolve_on_no_stream: |it| it.second_hop().send(RESOLVE, 0, b"localhost\0").outcome(),
}

fn listen() -> (TcpListener, u16) {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = server.local_addr().unwrap().port();
    (server, port)
}

pub(super) fn begin(host: &str, port: u16, flags: u32) -> Vec<u8> {
    [format!("{host}:{port}\0").as_bytes(), &flags.to_be_bytes()].concat()
}

/// Opens stream 1, and gives the server's end of it too.
pub(super) fn connected(mut circuit: Circuit) -> (Circuit, TcpStream) {
    let (server, port) = listen();
    circuit
        .send(BEGIN, 1, &begin("127.0.0.1", port, 0))
        .expect(CONNECTED);
    let (socket, _) = server.accept().unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    (circuit, socket)
}

/// The answer to a request, and what then becomes of the circuit.
pub(super) fn sent(subject: &Subject, command: u8, body: impl AsRef<[u8]>) -> String {
    let mut circuit = subject.second_hop();
    let reply = circuit.send(command, 1, body.as_ref()).reply();
    match &*reply {
        "DESTROY" => reply,
        _ => format!("{reply}, then {}", circuit.outcome()),
    }
}

/// The port is one on which 127.0.0.1 listens.
fn begun(subject: &Subject, host: &str, flags: u32) -> String {
    let (_server, port) = listen();
    sent(subject, BEGIN, begin(host, port, flags))
}

fn ended(subject: &Subject, reason: &[u8]) -> String {
    let (mut circuit, server) = connected(subject.second_hop());
    circuit.send(DATA, 1, b"last words").send(END, 1, reason);
    format!("{}, then {}", heard(server), circuit.outcome())
}

/// All that the server reads, up to the close.
fn heard(mut server: TcpStream) -> String {
    let mut text = String::new();
    server.set_read_timeout(Some(PATIENCE)).unwrap();
    let closed = server.read_to_string(&mut text).map_err(|e| e.kind());
    format!("the server reads {text:?}: {closed:?}")
}
