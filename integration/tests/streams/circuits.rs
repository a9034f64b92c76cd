//! Which signed streams share a circuit.

use std::collections::BTreeSet;
use std::path::Path;
use std::{fs, thread};

use backref_net::Socks;
use serde_json::Value;

use crate::harness::{Server, TestNet, backref, fetch, run};

fn read(bundle: &Path) -> Value {
    serde_json::from_slice(&fs::read(bundle).unwrap()).unwrap()
}

/// Visits two sites by turns through `proxy`, which signs for both.
pub(crate) fn assert_no_site_answers_for_another(net: &TestNet, proxy: &Socks) {
    let hosts = ["127.0.0.1", "127.0.0.9"];
    let servers = hosts.map(Server::on);
    // Arti may spread one group's streams over the two circuits that it has built ahead.
    let bundles = [(); 4].map(|()| {
        [0, 1].map(|site| {
            let visit = fetch(proxy, &servers[site]).unwrap();
            net.bundles_for(hosts[site], visit).remove(0)
        })
    });
    let [first, second] = [0, 1].map(|site| {
        BTreeSet::from_iter(bundles.iter().map(|pair| {
            let hop = &read(&pair[site])["stream"]["disclosure"]["record"]["hop"];
            hop["pseudonym"].as_str().unwrap().to_owned()
        }))
    });
    assert!(first.is_disjoint(&second));

    let [traced, other] = &bundles[3];
    let links = read(&net.follow(traced).bundle)["links"].take();
    assert_eq!(links.as_array().unwrap().len(), 2);
    for (bundle, status) in [(traced, 0), (other, 1)] {
        let mut copy = read(bundle);
        copy["links"] = links.clone();
        fs::write(bundle, copy.to_string()).unwrap();
        let mut verify = backref("verify --network");
        run(verify.arg(net.network_file()).arg(bundle)).exits(status);
    }
}

pub(super) fn each_host_has_a_signed_circuit_of_its_own(net: &TestNet) {
    assert_no_site_answers_for_another(net, &net.proxy("c").isolated("two sites"));
}

/// On a network whose exits do not list 127.0.0.1.
pub(crate) fn one_busy_program_loses_no_signed_stream(net: &TestNet) {
    let (proxy, server) = (
        net.proxy("always").isolated("busy"),
        Server::on("127.0.0.1"),
    );
    let work = || {
        for _ in 0..300 {
            proxy.connect("127.0.0.1", server.address.port()).unwrap();
        }
    };
    let before = net.stream_records();
    thread::scope(|scope| (0..10).for_each(|_| _ = scope.spawn(work)));
    assert!(net.stream_records() >= before + 3000);
}
