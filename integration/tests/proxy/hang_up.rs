//! What becomes of a request whose program has gone.

use std::fs;

use super::client::curl;
use super::{answer, say_all, start, ways};
use crate::harness::{Server, TestNet};

/// SOCKS4a's request for the address of `localhost`.
const RESOLVE: &[u8] = b"\x04\xF0\0\0\0\0\0\x01\0localhost\0";

pub(crate) fn a_request_that_was_given_up_in_an_outage_is_not_signed_after_it(net: &TestNet) {
    let (client, server) = (start(net, "as-needed"), Server::on("127.0.0.1"));
    let say_all = |request: &[u8]| say_all(client.port("socks"), request);
    let (cut, records) = (client.dir.join("state/cut"), net.stream_records());
    fs::write(&cut, "").unwrap();
    client.edit("[proxy]", "[proxy] ");

    for way in ways(&client) {
        curl(&format!("{way} --max-time 0.5"), &server).exits(28);
    }
    // These have sent something for the destination, which they may still want an answer to.
    let connect = format!("CONNECT {} HTTP/1.0\r\n\r\n", server.address);
    let socks = [
        &[4, 1],
        &server.address.port().to_be_bytes()[..],
        &[127, 0, 0, 1, 0],
    ];
    let early = [connect.as_bytes(), &socks.concat()]
        .map(|request| say_all(&[request, b"GET / HTTP/1.0\r\n\r\n"].concat()));
    let silent = [RESOLVE, connect.as_bytes()].map(say_all);
    assert_eq!(silent.map(answer), ["", ""]);
    assert!(client.log().contains("A program hung up"));

    fs::remove_file(cut).unwrap();
    client.edit("[proxy]", "[proxy] ");
    for answer in early.map(answer) {
        assert!(answer.ends_with(Server::PAGE), "{answer}");
    }
    // Any that had been waiting would have had the same circuits as these.
    for way in ways(&client) {
        assert_eq!(curl(&way, &server).exits(0).stdout, Server::PAGE);
    }
    let wanted = 2 + ways(&client).len();
    assert_eq!(server.into_visits().len(), wanted);
    assert_eq!(net.stream_records() - records, wanted as u64);

    // To have finished sending is not yet to have gone.
    let server = Server::on("127.0.0.1");
    let connect = format!("CONNECT {} HTTP/1.0\r\n\r\n", server.address);
    for request in [&connect, "OPTIONS * HTTP/1.1\r\n\r\n"] {
        let answer = answer(say_all(request.as_bytes()));
        assert!(answer.contains(" 200 OK\r\n"), "{answer}");
    }
}
