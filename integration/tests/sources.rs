//! `outbound_address`. These checks run on the network of `operating`, and those of prefixes in
//! `confinement`.

use std::fs;

use backref_proto::Suite;

use crate::harness::{Server, TestNet, backref, eventually, fetch, run};

const SOURCE: &str = "127.0.0.8";
const SETTING: &str = r#"outbound_address = ["127.0.0.8"]"#;

pub(crate) fn an_exit_connects_from_its_outbound_address(net: &TestNet) {
    let exit = net.first("e");
    net.set_for_good(exit, SETTING);
    let [unrecorded, recorded] =
        ["127.0.0.2", "127.0.0.1"].map(|ip| fetch(&net.proxy("c"), &Server::on(ip)).unwrap());
    for visit in [unrecorded, recorded] {
        assert_eq!(visit.from.ip().to_string(), SOURCE);
    }

    let complaint = net.scratch.new_dir().join("complaint.log");
    let (at, from, to) = (recorded.at, recorded.from.port(), recorded.to.port());
    let line = format!(
        "{at} host kernel: [UFW BLOCK] IN=eth0 OUT= SRC={SOURCE} DST=127.0.0.1 PROTO=TCP \
         SPT={from} DPT={to} SYN\n"
    );
    fs::write(&complaint, line).unwrap();
    let bundles = net.disclose(exit, backref("trace --complaint").arg(complaint));
    let traced = net.follow(&bundles[0]);
    assert_eq!((bundles.len(), traced.path.len()), (1, 3));
    let bundle = fs::read_to_string(traced.bundle).unwrap();
    assert!(bundle.contains(&format!("\"source\": \"{}\"", recorded.from)));
}

pub(crate) fn other_relays_know_an_exits_outbound_address(net: &TestNet) {
    let exit = net.first("e");
    net.set_for_good(exit, SETTING);
    let ask =
        |ip| run(backref(&format!("was-relay {ip} now --json --relay")).arg(net.first("m").dir()));
    let answer = eventually("the address is in the archive", || {
        Some(ask(SOURCE).json()).filter(|answer| answer["answer"] == "yes")
    });
    let relays = answer["relays"].as_array().unwrap();
    assert_eq!(
        (relays.len(), &relays[0]["nickname"]),
        (1, &exit.name().into())
    );
    assert!(answer["exit"] == true && relays[0]["outbound"] == true);
    assert_eq!(ask("127.0.0.9").exits(1).json()["answer"], "no");
}

#[test]
fn a_source_that_cannot_be_used_is_refused_with_its_cause() {
    let description = r#"ConfigureNodes(Node(tag="a", authority=1).getN(3)
        + [Node(tag="e", exit=1, backref=1)])"#;
    let net = TestNet::configure(description, Suite::Ed25519);
    let file = net.first("e").config();
    let text = fs::read_to_string(&file).unwrap();
    let check = |setting: &str| {
        let changed = text.replace("[relay]\n", &format!("[relay]\n{setting}\n"));
        fs::write(&file, changed).unwrap();
        run(backref("relay --check --json -c").arg(&file))
    };
    let sources = |list| check(&format!("outbound_address = [{list}]"));
    for (list, cause) in [
        (r#""192.0.2.0/33""#, "not an address or a prefix"),
        (
            r#""192.0.2.8/24""#,
            r#""192.0.2.0/24" for the whole prefix"#,
        ),
        (r#""0.0.0.0/0""#, "no connection can come from"),
        (r#""fe80::/64""#, "no connection can come from"),
        (r#""127.1.0.0/16", "127.1.0.8""#, "overlaps 127.1.0.0/16"),
    ] {
        sources(list).exits(2).says(cause).says("line ");
    }
    let unknown = check(r#"outbound_address_for = "user""#);
    unknown.exits(2).says("`stream` or `circuit`");
    let good = sources(r#""127.1.0.0/16", "127.0.0.8", "127.0.0.8/32""#);
    assert!(good.exits(0).json()["warnings"].is_null());
}
