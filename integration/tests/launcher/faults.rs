//! Delays, cuts and changes on demand, and commands that tell how each went.

use std::fs;
use std::io::{Read as _, Write as _};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use backref_net::{Launcher, Socks};

use super::{Place, kill};
use crate::harness::{Server, eventually, fetch, program, refusal, reply, run};

/// The stock client's one path has a relay of each kind with a delay, and an exit with none.
const NETWORK: &str = r#"
ConfigureNodes([
    Node(tag="a", authority=1),
    Node(tag="ours", relay=1, backref=1, delay="40ms"),
    Node(tag="m", relay=1),
    Node(tag="stock", relay=1, delay="60ms"),
    Node(tag="e", exit=1, backref=1, whitelist=["127.0.0.1"], extra_toml="[relay]\ncontact = 'kept'"),
    Node(tag="c", client=1, backref=1),
    Node(tag="t", client=1, extra_raw_torrc="EntryNodes ours1\nMiddleNodes stock3"),
])
"#;

fn proxy(place: &Place, name: &str) -> Socks {
    let network = Launcher::new(program()).open(place.file("")).unwrap();
    network.node(name).unwrap().socks().unwrap()
}

#[test]
fn a_network_takes_faults_and_changes_and_says_how_it_stands() {
    let place = Place::new(NETWORK);
    let mut elsewhere = crate::harness::backref("net configure description --dir $cached");
    run(elsewhere.current_dir(&*place.scratch)).exits(0);
    fs::rename(place.scratch.join("$cached"), place.file("")).unwrap();
    place.net("bootstrap").exits(0);
    assert!(!place.scratch.join("$cached").exists());

    every_link_of_a_relay_has_its_delay(&place);
    a_frozen_relay_is_not_ready(&place);
    a_reload_is_refused_or_reaches_the_clients(&place);
    a_c_tor_from_outside_joins(&place);
    a_cut_lasts_until_it_is_mended(&place);
}

fn every_link_of_a_relay_has_its_delay(place: &Place) {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = server.local_addr().unwrap().port();
    let mut near = proxy(place, "t6").connect("127.0.0.1", port).unwrap();
    let mut far = server.accept().unwrap().0;
    let cross = |from: &mut TcpStream, to: &mut TcpStream| {
        let began = Instant::now();
        from.write_all(b"x").unwrap();
        to.read_exact(&mut [0]).unwrap();
        // To the first relay, to the second, and from that to the exit. Load can only add to it.
        assert!(began.elapsed() >= Duration::from_millis(40 + 60 + 60));
    };
    cross(&mut near, &mut far);
    cross(&mut far, &mut near);
}

fn a_frozen_relay_is_not_ready(place: &Place) {
    let exit = eventually("it is ready", || {
        Some(place.node("e4")).filter(|it| it["ready"] == true)
    });
    assert_eq!(exit["rsa_identity"].as_str().unwrap().len(), 40);
    let port = u16::try_from(exit["or_port"].as_u64().unwrap()).unwrap();
    TcpStream::connect(("127.0.0.1", port)).unwrap();

    kill("-STOP", &exit["pid"]);
    let (waited, frozen) = (
        place.net("wait_for_bootstrap e4 --timeout 1"),
        place.node("e4"),
    );
    kill("-CONT", &exit["pid"]);
    waited.exits(2).says("e4 does not answer");
    assert_eq!([&frozen["running"], &frozen["ready"]], [true, false]);
}

fn a_reload_is_refused_or_reaches_the_clients(place: &Place) {
    const FILE: &str = "nodes/e4/backref.toml";
    let (client, server) = (proxy(place, "c5"), Server::on("127.0.0.2"));
    assert_eq!(refusal(fetch(&client, &server)), reply::NOT_ALLOWED);

    place.edit(FILE, "contact = \"kept\"", "contract = \"kept\"");
    place
        .net("hup e4")
        .exits(2)
        .says("e4 has refused")
        .says("contract");
    place.edit(FILE, "contract", "contact");
    place.edit(FILE, "[\"127.0.0.1\"]", "[\"127.0.0.0/24\"]");
    place.net("hup e4").exits(0);
    place.net("sync").exits(0);
    fetch(&client, &server).unwrap();
}

fn a_c_tor_from_outside_joins(place: &Place) {
    let status = place.net("status").exits(0).json();
    let (dir, log) = (place.scratch.new_dir(), place.scratch.join("guest.log"));
    let mut tor = Command::new("tor");
    tor.args(["--defaults-torrc", status["guest_torrc"].as_str().unwrap()]);
    fs::write(dir.join("torrc"), "SocksPort auto\n").unwrap();
    tor.arg("-f").arg(dir.join("torrc"));
    tor.args([
        "--__OwningControllerProcess",
        &std::process::id().to_string(),
    ]);
    tor.arg("--DataDirectory").arg(dir).stdin(Stdio::null());
    let mut tor = tor.stdout(fs::File::create(&log).unwrap()).spawn().unwrap();
    eventually("it bootstraps", || {
        fs::read_to_string(&log)
            .unwrap()
            .contains("Bootstrapped 100%")
            .then_some(())
    });
    tor.kill().and_then(|()| tor.wait()).unwrap();
}

fn a_cut_lasts_until_it_is_mended(place: &Place) {
    let server = Server::on("127.0.0.1");
    // The stock client must use its middle, and ours the one exit.
    for (cut, client) in [("stock3", "t6"), ("e4", "c5"), ("c5", "c5")] {
        let client = proxy(place, client).timeout(Duration::from_secs(5));
        let connect = || client.connect("127.0.0.1", server.address.port());
        let (pid, stream) = (
            place.node(cut)["pid"].take(),
            eventually("it works", || connect().ok()),
        );

        place.net(&format!("cut {cut}")).exits(0);
        let node = place.node(cut);
        assert!(node["state"] == "cut" && node["ready"] == false && node["pid"] == pid);
        assert!(!Server::serves_page(&stream), "{cut}");
        assert!(connect().is_err(), "{cut}");

        place.net("mend").exits(0);
        eventually("it works again", || connect().ok());
        assert_eq!(place.node(cut)["pid"], pid);
    }
}
