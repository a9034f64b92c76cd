//! The soak in which relays reach their memory quota again and again, and go on serving.

use std::io::Write as _;
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};
use std::{fs, thread};

use backref_net::LocalNetwork;
use backref_proto::Suite;

use crate::harness::metrics::{scrape, turn_on_metrics};
use crate::harness::{Server, TestNet, eventually, fetch, status, times_logged};

/// With three relays, every signed circuit passes through all of them.
const NETWORK: &str = r#"
ConfigureNodes(Node(tag="a", authority=1).getN(3) + Node(tag="m", relay=1, backref=1).getN(2) + [
    Node(tag="e", exit=1, backref=1),
    Node(tag="greedy", client=1, backref=1, mode="always"),
    Node(tag="modest", client=1, backref=1, mode="always")])"#;

const QUOTA: &str = "\n[system.memory]\nmax = \"4 MiB\"\n";
/// More than the whole quota holds.
const IDLE_CIRCUITS: u64 = 500;
/// Each leaves about 70 kB waiting at the exit.
const UPLOADS: u64 = 80;
const WORKERS: u64 = 4;
const RECLAIMED: &str = "reclamation started";

fn limit_memory(network: &LocalNetwork) {
    turn_on_metrics(network);
    for name in ["m3", "m4", "e5"] {
        let file = network.node(name).unwrap().config();
        fs::write(&file, fs::read_to_string(&file).unwrap() + QUOTA).unwrap();
    }
}

pub(crate) fn every_node_serves_after(rounds: usize) {
    let net = &TestNet::start_edited(NETWORK, Suite::Ed25519, limit_memory);
    let pids = || Vec::from_iter(net.nodes().iter().map(|node| node.pid()));
    let before = pids();
    for round in 1..=rounds {
        idle_circuits_crowd_nobody_out(net);
        uploads_fill_the_queues(net);
        let (began, server) = (Instant::now(), Server::on("127.0.0.1"));
        for client in ["greedy", "modest"] {
            eventually("the client is served", || {
                fetch(&net.proxy(client).isolated(new_name()), &server).ok()
            });
        }
        println!(
            "round {round}: both clients served after {:.1?}",
            began.elapsed()
        );
    }

    let server = Server::on("127.0.0.1");
    for client in ["greedy", "modest"].repeat(10) {
        let visit = fetch(&net.proxy(client).isolated(new_name()), &server).unwrap();
        assert_eq!(net.trace(visit).path.len(), 3);
    }
    assert_eq!(pids(), before);
    for relay in net.our_relays() {
        let (name, metrics) = (relay.name(), scrape(relay));
        let (circuits, times) = (
            metrics["shed_circuits_total"],
            times_logged(relay, RECLAIMED),
        );
        let connections = metrics[r#"shed_connections_total{reason="memory"}"#];
        println!(
            "{name}: {times} reclamations logged; shed {circuits} circuits and {connections} connections"
        );
        assert_eq!(status(relay)["ready"], true);
    }
    net.stop(&[]).unwrap();
    for relay in net.our_relays() {
        assert_eq!(times_logged(relay, "Stopped."), 1, "it ignored SIGTERM");
    }
}

fn new_name() -> String {
    rand::random::<u64>().to_string()
}

/// Does `work` so many times in all, on a few threads, and gives what succeeded.
fn repeat<T: Send>(times: u64, work: impl Fn() -> Option<T> + Sync) -> Vec<T> {
    let done = AtomicU64::new(0);
    let share = || {
        let turns = (0..).take_while(|_| done.fetch_add(1, Ordering::Relaxed) < times);
        Vec::from_iter(turns.filter_map(|_: u64| work()))
    };
    thread::scope(|scope| {
        let workers = Vec::from_iter((0..WORKERS).map(|_| scope.spawn(share)));
        Vec::from_iter(workers.into_iter().flat_map(|it| it.join().unwrap()))
    })
}

/// One client gives a new name for each request, while another goes on with its own.
fn idle_circuits_crowd_nobody_out(net: &TestNet) {
    let server = Server::on("127.0.0.1");
    let is_served = |client| {
        let proxy = net.proxy(client).isolated(new_name());
        (proxy.connect("127.0.0.1", server.address.port())).is_ok_and(|it| Server::serves_page(&it))
    };
    let (mut asked, mut served) = (0, 0);
    let greedy = thread::scope(|scope| {
        let flood = scope.spawn(|| repeat(IDLE_CIRCUITS, || is_served("greedy").then_some(())));
        while !flood.is_finished() {
            (asked, served) = (asked + 1, served + u32::from(is_served("modest")));
            thread::sleep(Duration::from_millis(200));
        }
        flood.join().unwrap().len()
    });
    println!("served: {greedy} of {IDLE_CIRCUITS} greedy requests, and {served} of {asked} others");
    for relay in net.our_relays() {
        let metrics = scrape(relay);
        let open = metrics
            .iter()
            .filter(|it| it.0.starts_with("open_circuits"));
        let open: i64 = open.map(|it| it.1).sum();
        let each = metrics["queued_bytes"] / open.max(1);
        println!(
            "  {}: {open} circuits, which count {each} bytes each",
            relay.name()
        );
    }
    assert!(served * 100 >= asked * 95);
}

/// The server reads nothing, so the cells wait at the exit until it reclaims them.
fn uploads_fill_the_queues(net: &TestNet) {
    let (exit, site) = (net.first("e"), TcpListener::bind("127.0.0.1:0").unwrap());
    // A small window leaves less in the system's buffers.
    rustix::net::sockopt::set_socket_recv_buffer_size(&site, 4096).unwrap();
    let port = site.local_addr().unwrap().port();
    let open = || {
        let proxy = net.proxy("greedy").isolated(new_name());
        let stream = proxy.connect("127.0.0.1", port).ok()?;
        stream.set_nonblocking(true).ok().map(|()| stream)
    };
    let mut uploads: Vec<TcpStream> = repeat(UPLOADS, open);
    let (opened, before) = (uploads.len(), times_logged(exit, RECLAIMED));
    eventually("the exit reaches its quota", || {
        uploads.retain(|mut stream| match stream.write(&[0; 1 << 18]) {
            Err(error) => error.kind() == std::io::ErrorKind::WouldBlock,
            Ok(_) => true,
        });
        (times_logged(exit, RECLAIMED) > before && uploads.len() < opened).then_some(())
    });
    println!(
        "the quota cut {} of {opened} uploads",
        opened - uploads.len()
    );
}
