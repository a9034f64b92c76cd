//! A stock onion service, and its client and ours, with our relays as their points. This runs on the
//! network of `mixed`.

use std::fs;
use std::time::Duration;

use backref_ext::Mode;
use backref_net::{Role, Software};

use crate::harness::metrics::scrape;
use crate::harness::{Server, TestNet, backref, eventually, refusal, reply, run};
use crate::library::silence::{Silent, assert_silence_retires_the_circuit};

const FETCHES: i64 = 20;

/// How many requests of one kind our relays have had.
fn served(net: &TestNet, kind: &str) -> i64 {
    let series = format!("onion_requests_total{{kind=\"{kind}\"}}");
    let counts = net.our_relays().into_iter();
    counts
        .filter_map(|relay| scrape(relay).remove(&series))
        .sum()
}

pub(crate) fn a_stock_onion_service_works_through_our_relays(net: &TestNet) {
    let (tor, server) = (net.first("torc"), Server::on("127.0.0.1"));
    let silent = Silent::on("127.0.0.1");
    let folder = tor.dir().join("service");
    let stock = (net.nodes().iter()).filter(|it| it.software() == Software::Tor);
    let stock = stock.filter(|it| matches!(it.role(), Role::Relay | Role::Exit));
    let torrc = fs::read_to_string(tor.config()).unwrap();
    // An earlier check has pinned its path.
    let torrc = Vec::from_iter(torrc.lines().filter(|line| !line.contains("Nodes ")));
    // With so many points, the three authorities cannot be all of them.
    let torrc = format!(
        "{}\nExcludeNodes {}\nHiddenServiceDir {}\nHiddenServicePort 80 {}\n\
         HiddenServicePort 81 {}\nHiddenServiceNumIntroductionPoints 6\n",
        torrc.join("\n"),
        Vec::from_iter(stock.map(|it| it.name())).join(","),
        folder.display(),
        server.address,
        silent.address,
    );
    fs::write(tor.config(), torrc).unwrap();
    net.hup(&[tor.name()]).unwrap();

    let name = eventually("the service has a name", || {
        let name = fs::read_to_string(folder.join("hostname")).ok()?;
        name.strip_suffix('\n').map(String::from)
    });
    let fetch = |label: String, patience| {
        let proxy = net
            .proxy("torc")
            .isolated(label)
            .timeout(Duration::from_secs(patience));
        (proxy.connect(&name, 80)).is_ok_and(|stream| Server::serves_page(&stream))
    };
    eventually("the service is published", || {
        fetch(rand::random::<u64>().to_string(), 5).then_some(())
    });

    let (records, before) = (net.stream_records(), served(net, "rendezvous"));
    let fetched = (0..FETCHES).filter(|n| fetch(n.to_string(), 60)).count();
    assert_eq!(fetched as i64, FETCHES);
    let kinds = ["establish_intro", "introduce", "rendezvous"];
    let [points, introductions, rendezvous] = kinds.map(|kind| served(net, kind));
    println!("ours: {points} points, {introductions} introductions, {rendezvous} rendezvous");
    // The rest are the authorities', which are relays too.
    assert!(points > 0 && introductions > 0 && rendezvous - before >= FETCHES / 2);
    our_clients_reach_it_unless_they_always_sign(net, &name);
    assert_silence_retires_the_circuit(net, Mode::Never, &name, [80, 81]);
    assert_eq!(net.stream_records(), records);
}

fn our_clients_reach_it_unless_they_always_sign(net: &TestNet, name: &str) {
    let fetch = |tag| {
        eventually("our client reaches the service", || {
            let proxy = net.proxy(tag).timeout(Duration::from_secs(20));
            Server::serves_page(&proxy.connect(name, 80).ok()?).then_some(())
        });
    };
    let would_sign = |tag| {
        let mut command = backref(&format!("would-sign {name}:80 --state"));
        run(command.arg(net.first(tag).dir())).exits(1).stdout
    };
    fetch("needed");
    assert!(would_sign("needed").contains("plain, as all to onion services are"));
    for tag in ["always", "user"] {
        assert_eq!(
            refusal(net.proxy(tag).connect(name, 80)),
            reply::NOT_ALLOWED
        );
        net.assert_logs(net.first(tag), &["onion service cannot be signed"]);
        assert!(would_sign(tag).contains("onion service cannot be signed"));
    }
    net.reload(net.first("user"), "\"always\"", "\"never\"");
    fetch("user");
    net.reload(net.first("user"), "\"never\"", "\"always\"");
}
