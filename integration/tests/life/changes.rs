//! A relay joins, one leaves, and the exit changes what it takes.

use std::io::Read as _;
use std::net::TcpStream;
use std::time::Duration;

use jiff::Timestamp;

use super::names;
use super::watch::{everyone_catches_up, knows, stored};
use crate::harness::{Server, TestNet, eventually, fetch, item, refusal, reply};

/// A relay and a client of ours stay down until their consensus has expired.
pub(super) fn the_network_changes_while_some_are_away(net: &TestNet, round: usize) {
    let away = names([net.tagged("m")[1], net.first("needed")]);
    net.stop(&away).unwrap();
    let mut silent = TcpStream::connect(net.first("m").or_addresses()[0]).unwrap();
    let consensus = net.consensus().unwrap();
    let expiry = format!("{}Z", item(&consensus, "valid-until").unwrap());
    let expiry: Timestamp = expiry.parse().unwrap();

    let [leaver, joiner] = [round, round + 1].map(|turn| net.tagged("x")[turn % 2]);
    net.stop(&[leaver.name()]).unwrap();
    net.start(&[joiner.name()]).unwrap();

    let (exit, barred) = (net.first("e"), Server::on("127.0.0.2"));
    let listed = Server::on(&format!("127.0.1.{}", round + 1));
    let (port, address) = (barred.address.port(), listed.address.ip());
    net.edit_config(
        exit,
        "exit_policy = [",
        &format!("exit_policy = [\"reject *:{port}\", "),
    );
    net.reload(
        exit,
        "whitelist = [",
        &format!("whitelist = [\"{address}\", "),
    );

    eventually("the authorities list the changes", || {
        let has_changed = net
            .descriptor_of(exit)?
            .contains(&format!("reject *:{port}\n"));
        let [left, joined] = [leaver, joiner].map(|relay| net.descriptor_of(relay).is_some());
        (has_changed && joined && !left && Timestamp::now() > expiry).then_some(())
    });
    net.start(&away).unwrap();
    net.wait_for_bootstrap().unwrap();
    everyone_catches_up(net);
    // A relay gives a peer a minute to say something.
    silent
        .set_read_timeout(Some(Duration::from_secs(90)))
        .unwrap();
    assert_eq!(silent.read(&mut [0]).unwrap(), 0);

    for client in ["torc", "needed", "always"].map(|tag| net.first(tag)) {
        assert!(
            knows(client, joiner) && !knows(client, leaver),
            "{}",
            client.name()
        );
    }
    eventually("the stock client has the exit's policy", || {
        let microdescriptors = stored(net.first("torc"), "cached-microdescs");
        let mut policies = microdescriptors
            .lines()
            .filter(|line| line.starts_with("p "));
        policies
            .any(|line| line.contains(&port.to_string()))
            .then_some(())
    });
    for tag in ["needed", "always"] {
        assert_eq!(refusal(fetch(&net.proxy(tag), &barred)), reply::NOT_ALLOWED);
        net.assert_logs(
            net.first(tag),
            &["no exit in the directory allows this port"],
        );
    }
    net.reload(net.first("needed"), "as-needed", "never");
    fetch(&net.proxy("needed"), &listed).unwrap();
    net.reload(net.first("needed"), "never", "as-needed");
    fetch(&net.proxy("torc"), &listed).unwrap();
}
