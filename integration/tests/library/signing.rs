//! What an embedded client signs for, on which circuits, and through which relays.

use std::collections::HashSet;
use std::fs;
use std::time::Duration;

use backref_ext::{Client, Error, Mode, Network, RelayId, Stream};
use tor_proto::client::stream::ClientStreamCtrl as _;

use super::{App, builder, links};
use crate::harness::{Server, TestNet, eventually};

/// Opens a stream on some named path that can be signed.
fn via(net: &TestNet, app: &App, server: &Server) -> Result<Stream, Error> {
    let path = [net.tagged("m")[0], net.tagged("m")[1], net.first("wide")];
    let path: [RelayId; 3] = path.map(|relay| relay.identity().unwrap().parse().unwrap());
    (app.runtime).block_on(app.client.connect_via(path, server.address.to_string()))
}

pub(super) fn hosts_share_no_signed_circuit_and_find_spares(net: &TestNet) {
    let app = App::start(builder(net).mode(Mode::AsNeeded));
    let tunnel = |host: &str| {
        let stream = app.fetch(&Server::on(host)).unwrap().into_inner();
        stream.client_stream_ctrl().unwrap().tunnel().unwrap()
    };
    let circuits = |hosts: &[String]| {
        HashSet::<_>::from_iter(hosts.iter().map(|host| tunnel(host).unique_id()))
    };
    let (before, hosts) = (
        links(net),
        [1, 2, 3, 4, 5, 6].map(|n| format!("127.0.1.{n}")),
    );
    assert_eq!(circuits(&hosts).len(), 6);
    // Each circuit leaves two link records.
    eventually("there is a spare for each host", || {
        (links(net) >= before + 2 * 12).then_some(())
    });

    // Plain streams share: Arti builds few circuits ahead, and needs no more.
    let listed = [1, 2, 3, 4, 5, 6, 7, 8].map(|n| format!("127.0.2.{n}"));
    assert!(circuits(&listed).len() < listed.len());

    // Arti lets an application at a stream's circuit.
    let (circuit, other) = (tunnel("127.0.1.1"), Server::on("127.0.0.1"));
    let stream = circuit.begin_stream("127.0.0.1", other.address.port(), None);
    let refusal = format!("{:?}", app.runtime.block_on(stream).unwrap_err());
    assert!(refusal.contains("AnotherHost"), "{refusal}");
    assert!(other.into_visits().is_empty());
}

pub(super) fn an_application_lists_what_it_signs_for(net: &TestNet) {
    let only = |hosts: &str| hosts.parse().unwrap();
    let app = App::start(builder(net).mode(Mode::Always).sign_for(only("127.0.0.1")));
    let [chosen, listed, other] = ["127.0.0.1", "127.0.0.2", "127.0.0.9"].map(Server::on);
    let would_sign =
        |server: &Server| (app.runtime).block_on(app.client.would_sign(server.address.to_string()));
    assert!(would_sign(&chosen).unwrap() && app.fetch(&chosen).unwrap().is_traceable());
    assert!(!would_sign(&listed).unwrap() && !app.fetch(&listed).unwrap().is_traceable());
    for refusal in [
        would_sign(&other).err(),
        app.fetch(&other).err(),
        via(net, &app, &other).err(),
    ] {
        let refusal = refusal.unwrap();
        assert!(matches!(refusal, Error::ConsentNeeded { .. }), "{refusal}");
        assert!(refusal.to_string().contains("sign_for"), "{refusal}");
    }

    let wider = app.client.with_sign_for(only("127.0.0.0/24"));
    assert!(app.fetch_as(&wider, &other).unwrap().is_traceable());
    let signed = app.client.signed().destinations;
    let signed = Vec::from_iter(signed.iter().map(|it| it.host.as_str()));
    assert_eq!(signed, ["127.0.0.1", "127.0.0.9"]);
}

pub(super) fn nothing_is_signed_through_relays_that_keep_records_too_long(net: &TestNet) {
    let network = Network::from_bytes(&fs::read(net.network_file()).unwrap()).unwrap();
    let shorter = network.retention() - Duration::from_secs(24 * 60 * 60);
    let network = network.with_retention(shorter).unwrap();
    let builder = Client::builder(network, net.scratch.new_dir().join("client"));
    let (app, unlisted) = (
        App::start(builder.mode(Mode::AsNeeded)),
        Server::on("127.0.0.1"),
    );

    let refusal = app.fetch(&unlisted).unwrap_err().to_string();
    assert!(
        refusal.contains("29 days in your network file: 6 say"),
        "{refusal}"
    );
    let refusal = via(net, &app, &unlisted).unwrap_err().to_string();
    assert!(refusal.contains("may keep records for longer"), "{refusal}");
    assert!(!app.fetch(&Server::on("127.0.0.2")).unwrap().is_traceable());
    assert_eq!(app.client.signed().destinations, []);
}
