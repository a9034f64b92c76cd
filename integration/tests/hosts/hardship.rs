//! What only a namespace can do to a node: fill its disk, shrink its window, and cut its wire.

#![allow(clippy::print_stdout)]

use std::io::{self, Write as _};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use backref_net::{Launcher, LocalNetwork, Node, Software};
use backref_proto::Suite;
use jiff::{SignedDuration, Timestamp};
use serde_json::Value;

use crate::host::in_namespaces;
use crate::program::{program, run};
use crate::wait::eventually;

const NETWORK: &str = r#"
ConfigureNodes(Node(tag="a", authority=1).getN(3) + Node(tag="m", relay=1, backref=1).getN(2) + [
    Node(tag="e", exit=1, backref=1), Node(tag="c", client=1, backref=1, mode="always")])"#;
const EXIT: &str = "e5";
const CLIENT: &str = "c6";
const GIVEN_UP: &str = "its peer has acknowledged nothing";

#[test]
fn nodes_bear_full_disks_and_slow_peers_and_give_up_dead_ones() {
    let Some(root) = in_namespaces() else { return };
    shell("echo 4096 16384 16384 >/proc/sys/net/ipv4/tcp_rmem", &root);
    let launcher = Launcher::new(program()).suite(Suite::Ed25519);
    let net = launcher.configure(&NETWORK.parse().unwrap(), root.join("net"));
    let net = &net.unwrap();
    let exit = net.node(EXIT).unwrap();
    let own_disk = "cp -a . ../copy; mount -t tmpfs -o size=96m,mode=700 none \"$PWD\"; \
                    cp -a ../copy/. \"$PWD\"";
    shell(own_disk, exit.dir());
    let settings = fs::read_to_string(exit.config()).unwrap();
    let settings = settings.replace("[backref]", "[backref]\nmin_free_bytes = 1000000");
    fs::write(exit.config(), settings).unwrap();

    no_process_with_keys_can_be_looked_into_and_nodes_feed_a_watchdog(net, &root);
    net.up().unwrap();
    uploads_outlast_relays_that_pause(net);
    a_peer_that_is_cut_off_is_given_up(net);
    a_relay_whose_disk_is_full_or_read_only_says_so_and_carries_on(net);
}

fn shell(line: &str, dir: &Path) {
    run(Command::new("sh").args(["-ec", line]).current_dir(dir)).exits(0);
}

fn log(node: &Node) -> String {
    fs::read_to_string(node.log()).unwrap()
}

fn ours(net: &LocalNetwork) -> impl Iterator<Item = &Node> {
    (net.nodes().iter()).filter(|node| node.software() == Software::Backref)
}

fn no_process_with_keys_can_be_looked_into_and_nodes_feed_a_watchdog(
    net: &LocalNetwork,
    root: &Path,
) {
    let as_a_user = |program: &Path| {
        let mut command = Command::new("setpriv");
        command.arg("--bounding-set=-all").arg(program);
        command
    };
    // The kernel lets those read this file who may attach.
    let is_open = |pid: u32| {
        let mut read = as_a_user(Path::new("head"));
        run(read.args(["-c1", &format!("/proc/{pid}/environ")])).status == Some(0)
    };
    for (verb, name) in [("relay", "m3"), ("client", CLIENT)] {
        let file = net.node(name).unwrap().config();
        let settings = fs::read_to_string(&file).unwrap();
        for extra in ["\n[application]\npermit_debugging = true\n", ""] {
            fs::write(&file, settings.clone() + extra).unwrap();
            let address = root.join(format!("{name}-{}", extra.len()));
            let systemd = UnixDatagram::bind(&address).unwrap();
            (systemd.set_read_timeout(Some(Duration::from_secs(60)))).unwrap();
            let mut command = as_a_user(&program());
            command.args([verb, "-c"]).arg(&file).stderr(Stdio::null());
            (command.env("NOTIFY_SOCKET", address)).env("WATCHDOG_USEC", "400000");
            let mut node = command.spawn().unwrap();
            let status = net.node(name).unwrap().dir().join("backref/status.json");
            eventually("the node runs", || {
                let status: Value = serde_json::from_slice(&fs::read(&status).ok()?).ok()?;
                (status["pid"] == node.id()).then_some(())
            });
            assert_eq!(is_open(node.id()), !extra.is_empty(), "{verb}");
            // More than a socket's queue holds, so the last were sent after the start.
            for _ in 0..15 {
                let mut message = [0; 64];
                let length = systemd.recv(&mut message).unwrap();
                assert_eq!(&message[..length], b"WATCHDOG=1\n");
            }
            node.kill().and_then(|()| node.wait()).unwrap();
        }
    }

    let mut trace = as_a_user(&program());
    trace.args(["trace", "--dry-run", "--complaint", "/dev/stdin", "--relay"]);
    trace.arg(net.node("m3").unwrap().dir());
    let mut waiting = trace.stdin(Stdio::piped()).spawn().unwrap();
    eventually("it can leave no core file", || {
        let limits = fs::read_to_string(format!("/proc/{}/limits", waiting.id())).ok()?;
        let core = limits.lines().find(|line| line.contains("core"))?;
        (core.matches(" 0 ").count() == 2).then_some(())
    });
    assert!(!is_open(waiting.id()) && waiting.try_wait().unwrap().is_none());
    waiting.kill().and_then(|()| waiting.wait()).unwrap();
}

/// A stream on a new circuit, and its other end.
fn stream(net: &LocalNetwork) -> Option<(TcpStream, TcpStream)> {
    let site = TcpListener::bind("127.0.0.1:0").unwrap();
    let proxy = net.node(CLIENT).unwrap().socks().unwrap();
    let proxy = proxy.isolated(rand::random::<u64>().to_string());
    let stream = proxy.connect("127.0.0.1", site.local_addr().unwrap().port());
    Some((stream.ok()?, site.accept().unwrap().0))
}

fn a_relay_whose_disk_is_full_or_read_only_says_so_and_carries_on(net: &LocalNetwork) {
    let exit = net.node(EXIT).unwrap();
    let status = || {
        let file = fs::read(exit.dir().join("backref/status.json")).unwrap();
        serde_json::from_slice::<Value>(&file).unwrap_or_default()
    };
    eventually("it is ready", || (status()["ready"] == true).then_some(()));
    shell("! cat /dev/zero >ballast", exit.dir());
    eventually("the status says that the disk is full", || {
        let status = status();
        let is_full = status["blocked"].as_str()?.contains("full");
        (is_full && status["ready"] == false).then_some(())
    });
    let began = Instant::now();
    assert!(stream(net).is_none());
    println!("a signed request was refused after {:.1?}", began.elapsed());
    assert!(began.elapsed() < Duration::from_secs(20));
    fs::remove_file(exit.dir().join("ballast")).unwrap();
    eventually("the exit serves again", || stream(net));

    // Arti reads a key's end from its file's name, and replaces it three hours before.
    let (keys, pid) = (exit.dir().join("keystore/relay"), exit.pid());
    let link_key = || {
        let mut files = fs::read_dir(&keys).unwrap().map(|it| it.unwrap().path());
        files.find(|it| it.to_string_lossy().contains("ks_link_ed+"))
    };
    let soon = (Timestamp::now() + SignedDuration::from_hours(1)).strftime("%Y%m%d%H%M%S");
    let aged = keys.join(format!("ks_link_ed+{soon}.ed25519_private"));
    let old = link_key().unwrap();
    let freeze = format!(
        "kill -STOP {0}; mv '{1}' '{2}'; mount -o bind,ro keystore keystore; kill -CONT {0}",
        pid.unwrap(),
        old.display(),
        aged.display()
    );
    shell(&freeze, exit.dir());
    eventually("a rotation fails", || {
        log(exit).contains("Cannot rotate").then_some(())
    });
    eventually("the exit still serves", || stream(net));
    shell("umount --lazy keystore", exit.dir());
    eventually("the key is replaced", || {
        link_key().filter(|it| *it != aged)
    });
    assert_eq!(exit.pid(), pid);
}

/// The client's window to its guard stays shut for longer than a dead peer is borne.
fn uploads_outlast_relays_that_pause(net: &LocalNetwork) {
    const SIZE: u64 = 1 << 20;
    let relays = ours(net).filter(|node| node.name() != CLIENT);
    let relays = String::from_iter(relays.map(|node| format!(" {}", node.pid().unwrap())));
    let streams = Vec::from_iter((0..8).map(|_| eventually("a stream", || stream(net))));
    shell(&format!("kill -STOP{relays}"), net.dir());
    thread::scope(|scope| {
        let uploads = Vec::from_iter(streams.iter().map(|(near, far)| {
            let (mut near, far) = (near, far);
            near.set_write_timeout(None).unwrap();
            far.set_read_timeout(Some(Duration::from_secs(150)))
                .unwrap();
            scope.spawn(move || near.write_all(&vec![0; SIZE as usize]));
            scope.spawn(move || {
                let received = io::copy(&mut io::Read::take(far, SIZE), &mut io::sink());
                let _ = near.shutdown(Shutdown::Both);
                received.ok()
            })
        }));
        thread::sleep(Duration::from_secs(45));
        let sockets = run(Command::new("ss").args(["--tcp", "--options"])).stdout;
        shell(&format!("kill -CONT{relays}"), net.dir());
        let received = Vec::from_iter(uploads.into_iter().map(|it| it.join().unwrap()));
        assert!(sockets.contains("persist"), "no window was shut: {sockets}");
        assert_eq!(received, [Some(SIZE); 8]);
    });
    assert!(!ours(net).any(|node| log(node).contains(GIVEN_UP)));
}

fn a_peer_that_is_cut_off_is_given_up(net: &LocalNetwork) {
    let (near, far) = eventually("a stream", || stream(net));
    shell("ip link set lo down", net.dir());
    // Nothing reaches the nodes now, but each has a reason of its own to write before long.
    let began = Instant::now();
    for node in [CLIENT, "m3", "m4"].map(|name| net.node(name).unwrap()) {
        eventually(GIVEN_UP, || log(node).contains(GIVEN_UP).then_some(()));
    }
    println!("given up after {:.1?}", began.elapsed());
    shell("ip link set lo up", net.dir());
    drop((near, far));
    eventually("the network serves again", || stream(net));
}
