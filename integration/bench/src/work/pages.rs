//! How long a page takes whose parts are on many hosts, each of which needs a signed circuit.

use std::time::Duration;
use std::{io, thread};

use anyhow::Result;
use backref_net::Software;
use backref_proto::Suite;

use super::timing::{HOUR, LINK, in_parallel, timed};
use crate::Report;
use crate::bench::Bench;
use crate::report::{Samples, Target, Unit};
use crate::rig::{Ahead, Relays, Rig, SITES, Server};

const HOSTS: usize = 20;
const ROUNDS: usize = 20;
/// The user reads the page, and the client builds spares.
const READING: Duration = Duration::from_secs(1);

pub(crate) fn pages(bench: &Bench, report: &mut Report) -> Result<()> {
    // With no circuit at hand, a request crosses 18 links in place of 6.
    for (ahead, name, most) in [
        (Ahead::Spares, "spares", 1.25),
        (Ahead::Nothing, "no spares", 3.3),
    ] {
        let rig = Rig::start_with(bench, Relays::Delayed(Suite::Bls, LINK), HOUR, ahead)?;
        let (client, mut page) = (rig.client(Software::Backref)?, 0);
        let mut load = |side: usize| {
            page += 1;
            let host = |number| Server::brief(&format!("{}.{page}.{number}", SITES[side]));
            let hosts = io::Result::<Vec<_>>::from_iter((1..=HOSTS).map(host))?;
            thread::sleep(READING);
            let loaded = timed(|| {
                hosts[0].open(&client)?;
                in_parallel(HOSTS - 1, |number| hosts[number + 1].open(&client))
            });
            Ok(loaded?.1)
        };
        (0..2).try_for_each(|side| load(side).map(drop))?;

        let before = rig.exit_log()?;
        let times: [_; 2] = bench.interleave(ROUNDS, load)?;
        rig.expect_records(&before, times[0].len() * HOSTS)?;
        let [signed, plain] = times.map(|times| Samples::of(Unit::MILLISECONDS, times));
        let work = format!("Page of {HOSTS} hosts, {name}");
        report.compare(work, signed, ("plain", plain), Target::AtMost(most));
    }
    Ok(())
}
