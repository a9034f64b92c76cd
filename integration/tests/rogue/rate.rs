//! A client that keeps to one circuit however fast it opens streams, as ours does not.

use std::cell::Cell;
use std::time::Instant;

use futures::future::join_all;
use tor_cell::relaycell::msg::EndReason;

use super::{Rogue, path};
use crate::harness::{Server, TestNet};

const PER_SECOND: f64 = 100.0;
const BURST: f64 = 500.0;

pub(crate) fn one_circuit_is_held_to_its_rate(net: &TestNet) {
    let (rogue, server) = (Rogue::connect(net, &path(net)), Server::on("127.0.0.200"));
    let (began, refusal) = (Instant::now(), Cell::new(None));
    rogue.runtime.block_on(async {
        let tunnel = rogue.circuit(rogue.signer(None), 3).await.unwrap();
        let flood = async |_| {
            while refusal.get().is_none() && began.elapsed().as_secs() < 60 {
                match tunnel
                    .begin_stream("127.0.0.200", server.address.port(), None)
                    .await
                {
                    Err(tor_proto::Error::EndReceived(reason)) => refusal.set(Some(reason)),
                    stream => drop(stream.unwrap()),
                }
            }
        };
        join_all((0..64).map(flood)).await
    });
    let allowed = BURST + PER_SECOND * began.elapsed().as_secs_f64();
    assert_eq!(refusal.get(), Some(EndReason::RESOURCELIMIT));
    net.assert_logs(net.first("e"), &["faster than the limit"]);

    // Other circuits are served as before.
    rogue.fetch(rogue.signer(None), &server, 1).unwrap();
    let served = (server.into_visits().len() - 1) as f64;
    assert!((BURST..=allowed).contains(&served), "{served} of {allowed}");
}
