//! An exit with the defaults that it has on the Internet: name servers, routes and prefixes.

use std::collections::HashSet;
use std::fs;
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream};

use backref_net::{Node, Socks};
use backref_proto::Suite;
use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit, setrlimit};

use super::site::{self, OURS, OURS6, SITE, SITE6, there};
use super::{is_in_namespaces, name_server, shell};
use crate::conformance::names_and_ipv6_are_served_as_by_c_tor;
use crate::conformance::peer::Peer;
use crate::harness::{
    Ran, Server, TestNet, backref, checks, eventually, fetch, item, refusal, reply, run, run_checks,
};

/// Port 80 is whitelisted, so only streams to other ports are recorded.
const NETWORK: &str = r#"
ConfigureNodes(Node(tag="a", authority=1).getN(3) + Node(tag="m", relay=1, backref=1).getN(2) + [
    Node(tag="torm", relay=1), Node(tag="tore", exit=1),
    Node(tag="e", exit=1, backref=1, whitelist=["*:80"]),
    Node(tag="c", client=1, backref=1, mode="always")])"#;
const PREFIXES: [&str; 2] = ["192.0.2.32/27", "2001:db8:2::/64"];
const NAME_SERVERS: [&str; 2] = ["127.0.0.53", "127.0.0.54"];

#[test]
fn a_public_exit_knows_its_host() {
    if !is_in_namespaces() {
        return;
    }
    site::connect();
    let _port_80 = there(|| TcpListener::bind("[::]:80").unwrap());
    name_server::start(NAME_SERVERS[0], "first.example");
    name_server::start(NAME_SERVERS[1], "second.example");
    let net = TestNet::configure(NETWORK, Suite::Ed25519);
    let_the_exits_out(&net);
    let names = Vec::from_iter(net.nodes().iter().map(Node::name));
    net.start(&names).unwrap();
    net.wait_for_bootstrap().unwrap();
    run_checks(
        &net,
        checks![
            the_address_that_the_system_chose_is_published,
            an_exit_offers_ipv6_only_while_it_has_a_route,
            names_and_ipv6_are_served_as_by_c_tor,
            a_prefix_that_is_not_routed_here_is_refused,
            each_stream_leaves_from_an_address_of_its_own,
            a_circuit_can_keep_one_address,
            no_address_of_the_exits_host_is_reached,
            a_reload_reads_the_name_servers_again,
            the_largest_policy_that_passes_is_one_that_the_authorities_take,
            the_log_names_what_an_exit_lacks,
        ],
    );
}

/// Takes away what keeps the exits of a test network on loopback.
fn let_the_exits_out(net: &TestNet) {
    let (stock, ours) = (net.first("tore"), net.first("e"));
    let resolv_conf = stock.dir().join("resolv.conf");
    fs::write(&resolv_conf, format!("nameserver {}\n", NAME_SERVERS[0])).unwrap();
    let path = resolv_conf.display();
    shell(&format!("mount --bind '{path}' /etc/resolv.conf"));
    net.edit_config(stock, "\nOutboundBindAddress", "\n#");
    net.edit_config(stock, "IPv6Exit 0", "IPv6Exit 1");

    let (shared, own) = (net.network_file(), ours.dir().join("network.toml"));
    let text = fs::read_to_string(&shared).unwrap();
    fs::write(&own, text.replace("single_host = true\n", "")).unwrap();
    net.edit_config(ours, shared.to_str().unwrap(), own.to_str().unwrap());
    let setting = "[relay]\nextend_to_private_addresses = true\n";
    net.edit_config(ours, "[relay]\n", setting);
}

fn peer_begins(net: &TestNet, to: &str) -> String {
    let to = SocketAddr::new(to.parse().unwrap(), 80);
    Peer::new(net, "127.0.0.1", net.first("torm")).begin(net, net.first("e"), to)
}

/// Returns once the client knows that the exit has IPv6.
fn route_ipv6(net: &TestNet) {
    shell(&format!("ip -6 route replace default via {SITE6}"));
    eventually("a stream goes by IPv6", || {
        net.proxy("c").connect(SITE6, 80).ok()
    });
}

fn route_prefixes() {
    for prefix in PREFIXES {
        shell(&format!("ip route replace local {prefix} dev lo"));
    }
}

fn prefixes_setting() -> String {
    format!("outbound_address = {PREFIXES:?}")
}

/// Runs `relay` on a copy of the exit's file, in which `from` is replaced.
fn relay_with(net: &TestNet, flags: &str, (from, to): (&str, &str)) -> Ran {
    let text = fs::read_to_string(net.first("e").config()).unwrap();
    let copy = net.scratch.new_dir().join("relay.toml");
    fs::write(&copy, text.replace(from, to)).unwrap();
    run(backref(&format!("relay {flags} -c")).arg(copy))
}

fn the_address_that_the_system_chose_is_published(net: &TestNet) {
    let visit = fetch(&net.proxy("c"), &there(|| Server::on(SITE))).unwrap();
    let source = visit.from.ip();
    assert_eq!(source.to_string(), OURS[0]);
    let mut ask = backref(&format!("was-relay {source} {} --json --relay", visit.at));
    let answer = run(ask.arg(net.first("m").dir())).exits(0).json();
    assert_eq!(answer["relays"][0]["nickname"], net.first("e").name());

    let descriptor = net.descriptor_of(net.first("e")).unwrap();
    assert!(!descriptor.contains(OURS[1]));
    assert_eq!(item(&descriptor, "backref-retention"), Some("2592000"));
    let version = Some(env!("CARGO_PKG_VERSION"));
    assert_eq!(item(&descriptor, "backref-version"), version);
}

fn an_exit_offers_ipv6_only_while_it_has_a_route(net: &TestNet) {
    let exit = net.first("e");
    net.assert_uploads(exit, "ipv6-policy reject 1-65535");
    route_ipv6(net);
    net.assert_uploads(exit, "ipv6-policy accept 1-65535");
}

fn a_prefix_that_is_not_routed_here_is_refused(net: &TestNet) {
    // The last two are on the link, and hold addresses that the machine has.
    for prefix in [PREFIXES, ["198.51.100.0/24", "2001:db8:1::/64"]].concat() {
        let setting = format!("[relay]\noutbound_address = [\"{prefix}\"]\n");
        let (change, said) = (("[relay]\n", &*setting), format!("does not route {prefix}"));
        assert!(relay_with(net, "--check", change).stdout.contains(&said));
        relay_with(net, "", change).exits(2).says(&said);
    }
}

fn sources_of(proxy: &Socks, server: &Server, streams: usize) -> HashSet<IpAddr> {
    let visit = |_| fetch(proxy, server).unwrap().from.ip().to_canonical();
    (0..streams).map(visit).collect()
}

fn last_bits(address: IpAddr) -> u8 {
    match address {
        IpAddr::V4(address) => address.octets()[3] % 8,
        IpAddr::V6(address) => address.octets()[15] % 8,
    }
}

fn each_stream_leaves_from_an_address_of_its_own(net: &TestNet) {
    let (exit, proxy) = (net.first("e"), net.proxy("c"));
    route_ipv6(net);
    route_prefixes();
    let _set = net.set(exit, &prefixes_setting());
    // That is all that the /27 has for recorded streams.
    let streams = 26;
    for (site, start, prefix) in [
        (SITE, "192.0.2.", PREFIXES[0]),
        (SITE6, "2001:db8:2:", PREFIXES[1]),
    ] {
        let server = there(|| Server::on(site));
        let sources = sources_of(&proxy, &server, streams);
        assert_eq!(sources.len(), streams);
        let is_recorded = |&it: &IpAddr| it.to_string().starts_with(start) && last_bits(it) != 1;
        assert!(sources.iter().all(is_recorded), "{sources:?}");
        net.assert_uploads(exit, &format!("backref-outbound-address {prefix}\n"));

        let visit = server.last_visit();
        let claims = &net.trace(visit).report["claims"];
        assert_eq!(claims["source_address"], visit.from.ip().to_string());
    }

    let listed = there(|| Server::on(SITE));
    let whitelist = format!("\"*:80\", \"*:{}\"", listed.address.port());
    net.reload(exit, "\"*:80\"", &whitelist);
    let sources = sources_of(&proxy, &listed, 4);
    net.reload(exit, &whitelist, "\"*:80\"");
    assert_eq!(Vec::from_iter(sources.into_iter().map(last_bits)), [1; 4]);
}

fn a_circuit_can_keep_one_address(net: &TestNet) {
    route_prefixes();
    let setting = prefixes_setting() + "\noutbound_address_for = \"circuit\"";
    let _set = net.set(net.first("e"), &setting);
    let server = there(|| Server::on(SITE));
    let [first, second] =
        ["first", "second"].map(|user| sources_of(&net.proxy("c").isolated(user), &server, 3));
    assert_eq!((first.len(), second.len()), (1, 1));
    assert_ne!(first, second);
}

fn no_address_of_the_exits_host_is_reached(net: &TestNet) {
    route_ipv6(net);
    route_prefixes();
    // This reload shows the exit those routes. The addresses come after it.
    let _set = net.set(net.first("e"), "outbound_address_for = \"stream\"");
    let added = ["203.0.113.7", "2001:db8:3::7"];
    shell(&format!("ip address add {} dev lo", added[0]));
    shell(&format!("ip address add {} dev out nodad", added[1]));
    let mapped = format!("::ffff:{}", OURS[0]);
    let routed = ["192.0.2.40", "2001:db8:2::40"];
    let service = TcpListener::bind("[::]:0").unwrap();
    let (port, proxy) = (service.local_addr().unwrap().port(), net.proxy("c"));
    let try_all = || {
        for address in [OURS, [OURS6, &mapped], added, routed].concat() {
            TcpStream::connect((address, port)).unwrap();
            let refused = refusal(proxy.connect(address, port));
            assert_eq!(refused, reply::NOT_ALLOWED, "{address}");
        }
        assert_eq!(
            peer_begins(net, added[0]),
            "END EXITPOLICY [203, 0, 113, 7]"
        );
        for site in [SITE, SITE6] {
            proxy.connect(site, 80).unwrap();
        }
    };
    try_all();
    shell("echo 1 | tee /proc/sys/net/ipv4/ip_nonlocal_bind /proc/sys/net/ipv6/ip_nonlocal_bind");
    try_all();
    shell("echo 0 | tee /proc/sys/net/ipv4/ip_nonlocal_bind /proc/sys/net/ipv6/ip_nonlocal_bind");
}

fn a_reload_reads_the_name_servers_again(net: &TestNet) {
    let (exit, proxy) = (net.first("e"), net.proxy("c"));
    let resolves = |name| proxy.resolve(name).is_ok();
    let names = ["first.example", "second.example"];
    assert_eq!(names.map(resolves), [true, false]);
    fs::write("/etc/resolv.conf", "").unwrap();
    net.reload_saying(exit, ("", ""), "an exit needs name servers");
    assert_eq!(names.map(resolves), [true, false]);
    let second = format!("nameserver {}\n", NAME_SERVERS[1]);
    fs::write("/etc/resolv.conf", second).unwrap();
    net.reload(exit, "", "");
    assert_eq!(names.map(resolves), [false, true]);
}

fn the_largest_policy_that_passes_is_one_that_the_authorities_take(net: &TestNet) {
    const ACCEPT: &str = "\"accept *:*\"";
    const SAID: &str = "too large for the authorities";
    let exit = net.first("e");
    let rule = |n: usize| format!("reject 198.18.{}.{}:25", n / 256, n % 256);
    let policy = |rules| String::from_iter((0..rules).map(|n| format!("{:?}, ", rule(n)))) + ACCEPT;
    let with = |flags, rules| relay_with(net, flags, (ACCEPT, &policy(rules)));
    let passes = |&rules: &usize| with("--check", rules).status == Some(0);
    let most = Vec::from_iter(0..800).partition_point(passes) - 1;
    assert!(most > 600, "{most}");
    for flags in ["--check", ""] {
        with(flags, most + 1)
            .exits(2)
            .says(SAID)
            .says("exit_policy");
    }
    net.reload_saying(exit, (ACCEPT, &policy(most + 1)), SAID);
    net.reload(exit, &policy(most + 1), &policy(most));
    net.assert_uploads(exit, &rule(most - 1));
    net.reload(exit, &policy(most), ACCEPT);
}

fn the_log_names_what_an_exit_lacks(net: &TestNet) {
    let (exit, source) = (net.first("e"), "198.51.100.10");
    shell(&format!("ip address add {source}/24 dev out"));
    let _set = net.set(exit, &format!("outbound_address = [\"{source}\"]"));
    let mut files = getrlimit(Resource::Nofile);
    files.current = files.maximum;
    setrlimit(Resource::Nofile, files).unwrap();
    let unrecorded = (32_768..=u16::MAX).filter(|port| [2, 4, 6].contains(&(port % 8)));
    let taken = Vec::from_iter(unrecorded.map(|port| TcpListener::bind((source, port)).unwrap()));
    assert_eq!(peer_begins(net, SITE), "END [11]");
    net.assert_logs(exit, &["WARN", "out of source ports"]);
    drop(taken);
    assert!(peer_begins(net, SITE).starts_with("CONNECTED"));

    let (pid, current) = (Pid::from_raw(exit.pid().unwrap() as i32), Some(8));
    // With no file to spare, the exit could not accept a connection for the circuit.
    let peer = Peer::new(net, "127.0.0.1", net.first("torm"));
    let begin = peer.ready_to_begin(net, exit, SocketAddr::new(SITE.parse().unwrap(), 80));
    let enough = prlimit(pid, Resource::Nofile, Rlimit { current, ..files }).unwrap();
    let answer = begin();
    prlimit(pid, Resource::Nofile, enough).unwrap();
    assert_eq!(answer, "END [11]");
    net.assert_logs(exit, &["WARN", "limit of open files"]);

    shell(&format!("ip address del {source}/24 dev out"));
    assert_eq!(peer_begins(net, SITE), "END [1]");
    net.assert_logs(exit, &["WARN", "no longer has an address"]);
    assert!(!fs::read_to_string(exit.log()).unwrap().contains(SITE));
}
