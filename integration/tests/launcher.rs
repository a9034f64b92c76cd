//! `backref net`: Chutney's verbs, and that no process is ever left behind.

mod faults;
mod jobs;

use std::fmt::Display;
use std::fs;
use std::io::{BufRead as _, BufReader};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::harness::{Ran, Scratch, Slot, backref, eventually, processes_in, run};

/// Stock nodes only, in the words that Chutney's own files use.
const STOCK: &str = r#"
Voter = Node(tag="a", authority=1, relay=1, torrc="authority.tmpl")
Exit = Node(tag="r", relay=1, exit=1, torrc="relay.tmpl")
User = Node(tag="c", client=1, torrc="client.tmpl")
ALL = Voter.getN(3) + \
      Exit.getN(1) + User.getN(1)
ConfigureNodes(ALL)
"#;

const SMALL: &str = r#"ConfigureNodes([Node(tag="a", authority=1), Node(tag="r", exit=1)])"#;

/// A folder with a description in it, in which `backref net` is run with relative paths.
struct Place {
    scratch: Scratch,
    _slot: Slot,
}

impl Place {
    const DIR: &str = "a \"net\" #1 $HOME";

    fn new(description: &str) -> Self {
        let (slot, scratch) = (Slot::take(), Scratch::new());
        fs::write(scratch.join("description"), description).unwrap();
        Self {
            scratch,
            _slot: slot,
        }
    }

    fn command(&self, words: &str) -> Command {
        let mut command = backref(&format!("net {words} --json --dir"));
        command.arg(Self::DIR).current_dir(&*self.scratch);
        command
    }

    fn net(&self, words: &str) -> Ran {
        run(&mut self.command(words))
    }

    /// A node as `status` gives it.
    fn node(&self, name: &str) -> Value {
        let mut status = self.net("status").exits(0).json();
        let mut nodes = status["nodes"].as_array_mut().unwrap().iter_mut();
        nodes.find(|node| node["name"] == name).unwrap().take()
    }

    fn edit(&self, path: &str, from: &str, to: &str) {
        let text = fs::read_to_string(self.file(path)).unwrap();
        assert!(text.contains(from), "{text}");
        fs::write(self.file(path), text.replace(from, to)).unwrap();
    }

    fn file(&self, path: &str) -> PathBuf {
        self.scratch.join(Self::DIR).join(path)
    }

    fn processes(&self) -> Vec<u32> {
        processes_in(&self.scratch)
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.net("stop");
    }
}

fn kill(signal: &str, pid: impl Display) {
    run(Command::new("sh").args(["-c", &format!("kill {signal} {pid}")])).exits(0);
}

fn pids(status: &Value) -> Vec<Option<u64>> {
    let nodes = status["nodes"].as_array().unwrap();
    nodes.iter().map(|node| node["pid"].as_u64()).collect()
}

#[test]
fn chutneys_verbs_run_a_stock_network() {
    let place = Place::new(STOCK);
    let configured = place.net("configure description").exits(0).json();
    assert_eq!(pids(&configured), [None; 5]);
    assert!(Path::new(configured["network_file"].as_str().unwrap()).is_file());
    let exit = &configured["nodes"][3];
    assert_eq!(
        [&exit["name"], &exit["role"], &exit["software"]],
        ["r3", "exit", "tor"]
    );
    place.net("verify").exits(2).says("not running");

    let started = pids(&place.net("start").exits(0).says("Voting").json());
    assert_eq!(place.processes().len(), 5);
    // Or nodes would take a minute to learn of a relay that the first votes left out.
    let votes = fs::read_to_string(place.file("nodes/a0/v3-status-votes")).unwrap();
    let count = |keyword| votes.matches(keyword).count();
    assert_eq!(count("\nr "), 4 * count("\ndir-source "), "{votes}");
    place.net("wait_for_bootstrap").exits(0);
    assert_eq!(
        place.net("verify").exits(0).json()["checks"][0]["result"],
        "passed"
    );

    // C tor can take for its own the SIGTERM that a reload sends to a child that it has just forked.
    let tor = started[0].unwrap();
    let children = fs::read_to_string(format!("/proc/{tor}/task/{tor}/children"));
    assert_eq!(children.unwrap(), "");

    // None of these replaces a process.
    for words in ["start", "up description", "hup", "status"] {
        assert_eq!(pids(&place.net(words).exits(0).json()), started, "{words}");
    }
    eventually("the client reloads", || {
        let log = fs::read_to_string(place.file("nodes/c4/log")).unwrap();
        log.contains("Received reload signal").then_some(())
    });

    place.edit("nodes/c4/torrc", "SafeLogging", "SaveLogging");
    place
        .net("hup")
        .exits(2)
        .says("c4 has refused")
        .says("SaveLogging");
    place.edit("nodes/c4/torrc", "SaveLogging", "SafeLogging");
    assert_eq!(pids(&place.net("status").json()), started);

    let restarted = pids(&place.net("restart c4").exits(0).json());
    assert_eq!(restarted[..4], started[..4]);
    assert!(restarted[4].is_some() && restarted[4] != started[4]);

    kill("-KILL", restarted[4].unwrap());
    eventually("its death shows", || {
        (place.node("c4")["state"] == "died").then_some(())
    });
    place.net("stop c4").exits(0);
    assert_eq!(place.node("c4")["state"], "stopped");
    assert_eq!(
        place.net("verify").exits(1).json()["checks"][0]["result"],
        "failed"
    );
    place.net("hup c4").exits(2).says("c4 is not running");
    place.net("stop c9").exits(2).says("a0, a1, a2, r3, c4");
    assert_eq!(place.processes().len(), 4);

    assert_eq!(pids(&place.net("stop").exits(0).json()), [None; 5]);
    assert_eq!(place.processes(), [0; 0]);
    // The same keys and ports serve again.
    let again = place.net("up description").exits(0).json();
    assert_eq!(again["nodes"][3]["identity"], exit["identity"]);
}

#[test]
fn a_failed_or_interrupted_start_leaves_no_process() {
    let place = Place::new(SMALL);
    place.net("configure description").exits(0);
    let torrc = place.file("nodes/r1/torrc");
    let good = fs::read_to_string(&torrc).unwrap();

    fs::write(&torrc, format!("{good}\nNoSuchOption 1\n")).unwrap();
    let failed = place.net("start").exits(2);
    failed
        .says("node r1 has exited")
        .says("nodes/r1/log")
        .says("NoSuchOption");
    assert_eq!(place.processes(), [0; 0]);
    fs::write(&torrc, &good).unwrap();

    let or_address = good.lines().find_map(|line| line.strip_prefix("ORPort "));
    let squatter = TcpListener::bind(or_address.unwrap()).unwrap();
    let port = squatter.local_addr().unwrap().port();
    place
        .net("start")
        .exits(2)
        .says(&format!("r1 needs port {port}"));
    assert_eq!(place.processes(), [0; 0]);
    drop(squatter);

    for signal in ["-INT", "-TERM"] {
        let mut up = place.command("up description");
        let mut up = up
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut progress = BufReader::new(up.stderr.take().unwrap())
            .lines()
            .map(Result::unwrap);
        assert!(progress.any(|line| line.contains("Voting")));
        assert!(place.processes().len() > 2);
        kill(signal, up.id());
        assert!(progress.any(|line| line.contains("interrupted")));
        assert_eq!(up.wait().unwrap().code(), Some(2));
        assert_eq!(place.processes(), [0; 0]);
    }
}

#[test]
fn bad_input_is_refused_and_overwrites_nothing() {
    let place = Place::new("A = Node(authority=1)\nB = Node(relay=1,\n    pt_bridge=1)\n");
    place
        .net("up description")
        .exits(2)
        .says("line 3")
        .says("pluggable transport");
    place.net("up missing").exits(2).says("cannot read missing");
    place.net("status").exits(2).says("holds no network");
    assert!(!place.file("").exists());
    let usage = place.net("cut").exits(2).says("<NODE>").json();
    assert!(usage["error"].as_str().unwrap().contains("<NODE>"));

    fs::write(place.scratch.join("small"), SMALL).unwrap();
    fs::write(place.scratch.join("stock"), STOCK).unwrap();
    let no_tor = run(place.command("configure small").env("PATH", ""));
    no_tor.exits(2).says("install C tor").says("CHUTNEY_TOR");

    place.net("configure small").exits(0);
    let network_file = fs::read(place.file("network.toml")).unwrap();
    place.net("configure stock").exits(2).says("other nodes");
    place
        .net("configure small --suite ed25519")
        .exits(2)
        .says("another suite");
    assert_eq!(fs::read(place.file("network.toml")).unwrap(), network_file);
}

#[test]
fn the_guide_quotes_the_recipe_that_runs() {
    let quote = format!(
        "```python\n{}```\n",
        include_str!("../recipe/test_recipe.py")
    );
    assert!(include_str!("../../docs/networks.md").contains(&quote));
}
