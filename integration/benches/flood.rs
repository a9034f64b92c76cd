//! How much one peer's flood of bad signatures slows another client on the same relays.
//!
//! `docs/threat-model.md` gives the method. It fails if a target is missed.

// It uses a part of what the network tests share.
#![allow(dead_code, unused_imports, unused_macros)]
#![allow(clippy::unwrap_used, clippy::print_stdout, clippy::print_stderr)]

#[path = "../tests/rogue/client.rs"]
mod client;
#[path = "../tests/harness/mod.rs"]
mod harness;
#[path = "../tests/rogue/signer.rs"]
mod signer;
mod usage;

use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use backref_proto::Suite;
use futures::future::join_all;

use crate::client::Rogue;
use crate::harness::{Server, TestNet};
use crate::signer::Trick;
use crate::usage::Usage;

const NETWORK: &str = r#"
Authority = Node(tag="a", authority=1)
Relay = Node(tag="m", relay=1, backref=1)
ConfigureNodes(Authority.getN(3) + Relay.getN(2) + [Node(tag="e", exit=1, backref=1)])"#;

const ROUNDS: usize = 4;
const ROUND: Duration = Duration::from_secs(2);
const IN_FLIGHT: usize = 100;
const MOST_SLOWDOWN: f64 = 3.0;

fn main() -> ExitCode {
    let mut met = true;
    println!(
        "suite    forged       sent/s  quiet ms  flooded ms  ratio  largest relay, MB by round"
    );
    for suite in [Suite::Bls, Suite::Ed25519] {
        let net = TestNet::start(NETWORK, suite);
        for (forged, step) in [("endorsements", 0), ("streams", 3)] {
            print!("{:<9}{forged:<13}", suite.to_string());
            met &= measure(&net, step);
        }
    }
    ExitCode::from(u8::from(!met))
}

/// Alternates quiet rounds with flooded ones.
fn measure(net: &TestNet, step: usize) -> bool {
    let (path, server) = (net.our_relays(), Server::on("127.0.0.1"));
    let [honest, flooder] = [(); 2].map(|()| Rogue::connect(net, &path));
    flooder.fetch(flooder.signer(None), &server, 1).unwrap();
    let time_circuits = |times: &mut Vec<f64>| {
        let round = Instant::now();
        while round.elapsed() < ROUND {
            let began = Instant::now();
            honest.fetch(honest.signer(None), &server, 1).unwrap();
            times.push(began.elapsed().as_secs_f64() * 1000.0);
        }
    };

    let (mut quiet, mut flooded, mut memory) = (Vec::new(), Vec::new(), Vec::new());
    let sent = AtomicU64::new(0);
    for _ in 0..ROUNDS {
        time_circuits(&mut quiet);
        let stop = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| flood(&flooder, step, &stop, &sent));
            time_circuits(&mut flooded);
            memory.extend(
                path.iter()
                    .map(|relay| Usage::of(relay).megabytes as u64)
                    .max(),
            );
            stop.store(true, Ordering::Relaxed);
        });
    }

    let rate = sent.into_inner() / (ROUND.as_secs() * ROUNDS as u64);
    let [quiet, flooded] = [quiet, flooded].map(|mut times| {
        times.sort_by(f64::total_cmp);
        times[times.len() / 2]
    });
    let ratio = flooded / quiet;
    println!("{rate:>6}{quiet:>10.1}{flooded:>12.1}{ratio:>7.2}  {memory:?}");
    ratio <= MOST_SLOWDOWN && memory[ROUNDS - 1] <= 2 * memory[0]
}

/// Sends well-formed signatures that are wrong, in CREATE2 at step 0 and otherwise in BEGIN.
fn flood(rogue: &Rogue, step: usize, stop: &AtomicBool, sent: &AtomicU64) {
    let signer = || rogue.signer(Some((step, Trick::Borrowed)));
    rogue.runtime.block_on(async {
        while !stop.load(Ordering::Relaxed) {
            if step == 0 {
                join_all((0..IN_FLIGHT).map(|_| rogue.circuit(signer(), 1))).await;
            } else {
                let tunnel = rogue.circuit(signer(), 3).await.unwrap();
                let begin = |_| tunnel.begin_stream("127.0.0.1", 1, None);
                join_all((0..IN_FLIGHT).map(begin)).await;
            }
            assert!(rogue.is_connected(), "the flood has stopped");
            sent.fetch_add(IN_FLIGHT as u64, Ordering::Relaxed);
        }
    });
}
