//! Carries one request to an exit, on other circuits and at other exits for as long as that helps.

use std::future::pending;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arti_client::{DataStream, ErrorKind, HasKind as _, StreamPrefs, TorAddr};
use backref_proto::fold_host;
use futures::future::{BoxFuture, Either, select};
use tor_cell::relaycell::msg::EndReason;
use tor_linkspec::RelayIdSet;
use tor_llcrypto::pk::ed25519::Ed25519Identity;
use tor_rtcompat::SleepProvider as _;

use super::failure::Failure;
use super::route::Route;
use super::tor::Tor;
use super::{Client, Course, Error};
use crate::directory::Target;
use crate::lock;

/// How many circuits a request is tried on, if they close under it.
const CIRCUITS: usize = 8;
/// How many exits it is tried at, if they decline it.
const EXITS: usize = 16;
/// The same if they cannot reach its destination, as in C tor.
const EXITS_IF_UNREACHED: usize = 3;
/// How long a plain request waits for a circuit before we ask whether other exits can be reached.
const SUSPICION: Duration = Duration::from_secs(2);
/// How much longer it waits, if they can, for each exit that whitelists its destination.
const PATIENCE: Duration = Duration::from_secs(8);

const CIRCUIT_LIMIT: &str = "streams a second on one circuit";
const SOCKET_LIMIT: &str = "source ports or open files (an exit's log says which)";
const ACCOUNTING_LIMIT: &str = "traffic for this accounting period";

impl Client {
    /// Makes a request with `send`.
    pub(super) async fn request<'a, T>(
        &'a self,
        target: Target<'_>,
        prefs: &StreamPrefs,
        course: &Course,
        send: impl Fn(&'a dyn Tor, StreamPrefs) -> BoxFuture<'a, arti_client::Result<T>>,
    ) -> Result<T, Error> {
        let (kinds, lanes) = (&self.shared.kinds, &self.shared.lanes);
        let mut route = self.route(&self.directories().await?, target)?;
        let (host, group) = (lane_host(target), self.tor.isolation(prefs));
        let (mut failures, mut refusal) = (Vec::new(), None);
        loop {
            let (request, mut prefs) = (kinds.request(&route), prefs.clone());
            let exit = Arc::clone(&request.given_exit);
            *lock(&course.given_exit) = Arc::clone(&exit);
            prefs.circuit_kind(request);
            let lane = (route.signed).then(|| {
                lock(lanes).take(&host, group.clone(), &route.exits, kinds.origin.clock.now())
            });
            let sent = match &lane {
                Some(lane) => send(
                    &*self.shared.root,
                    prefs.set_isolation(lane.clone()).clone(),
                ),
                None => send(&*self.tor, prefs),
            };
            let error = match select(sent, pin!(self.exits_seem_down(&route, &exit))).await {
                Either::Left((Ok(answer), _)) => {
                    self.build_spares(&route, target);
                    return Ok(answer);
                }
                Either::Left((Err(error), _)) => error,
                Either::Right(_) => return Err(refusal.unwrap_or_else(|| exits_down(&route))),
            };
            let (failure, had_circuit) = (Failure::of(&error), exit.get().is_some());
            if route.signed {
                course.has_signed.fetch_or(had_circuit, Ordering::Relaxed);
                kinds.origin.check_consent(|list| target.is_on(list))?;
            }
            if course.is_last_try.load(Ordering::Relaxed) {
                return Err(error.into());
            }
            failures.push(failure);
            let alike = failures.iter().filter(|&&other| other == failure).count();
            let busy = |limit, source| Error::Busy { limit, source };
            let (error, limit) = match failure {
                // Without one, Arti has already tried many.
                Failure::LostCircuit if had_circuit && alike < CIRCUITS => continue,
                Failure::LostCircuit if had_circuit || route.signed => {
                    return Err(refusal.unwrap_or(Error::CircuitsClosed));
                }
                Failure::LostCircuit => {
                    return Err(refusal.unwrap_or_else(|| exits_down(&route)));
                }
                Failure::NoCircuit => return Err(refusal.unwrap_or_else(|| self.no_circuit(error))),
                #[cfg(feature = "notices")]
                Failure::Final if route.signed && kinds.origin.choices().keep_notices => {
                    let failure = lock(&kinds.origin.tags.failure).clone();
                    return Err(failure.map_or_else(|| error.into(), Error::TagNotKept));
                }
                Failure::Final => return Err(error.into()),
                Failure::Declined(EndReason::RESOURCELIMIT) => match lane {
                    Some(lane) if lane.is_busy() && alike < CIRCUITS => {
                        lock(lanes).retire(&host, &lane);
                        continue;
                    }
                    Some(lane) if lane.is_busy() => (busy(CIRCUIT_LIMIT, error), EXITS),
                    _ => (busy(SOCKET_LIMIT, error), EXITS),
                },
                Failure::Declined(EndReason::HIBERNATING) => (busy(ACCOUNTING_LIMIT, error), EXITS),
                Failure::Declined(EndReason::MISC) if !route.signed => (Error::Refused, EXITS),
                Failure::Declined(_) => (error.into(), EXITS),
                Failure::Unreached => (error.into(), EXITS_IF_UNREACHED),
            };
            let is_ruled_out = exit.get().is_some_and(|exit| route.exits.remove(exit));
            if !is_ruled_out || route.exits.is_empty() || alike >= limit {
                return Err(error);
            }
            refusal = Some(error);
        }
    }

    /// Arti has no way to retire a service's circuit, and keeps a silent one for as long as it is
    /// tried. So the circuit gets a lane, which we can.
    pub(super) async fn request_onion(
        &self,
        host: &str,
        address: TorAddr,
        mut prefs: StreamPrefs,
    ) -> Result<DataStream, Error> {
        let (shared, host) = (&self.shared, fold_host(host));
        let service = host.rsplit('.').nth(1).unwrap_or_default();
        let (group, now) = (self.tor.isolation(&prefs), shared.kinds.origin.clock.now());
        let lane = lock(&shared.onion_lanes).take(service, group, &RelayIdSet::new(), now);
        prefs.set_isolation(lane.clone());
        let stream = shared.root.connect(address, prefs).await;
        if (stream.as_ref()).is_err_and(|it| it.kind() == ErrorKind::RemoteNetworkTimeout) {
            lock(&shared.onion_lanes).retire(service, &lane);
        }
        Ok(stream?)
    }

    /// Only a signed request leads to these, so none is built before consent.
    fn build_spares(&self, route: &Route, target: Target<'_>) {
        let shared = &self.shared;
        let spares = route.signed.then(|| lock(&shared.lanes).new_spares());
        for lane in spares.into_iter().flatten() {
            let mut request = shared.kinds.request(route);
            request.given_exit = lane.spare_exit();
            let group = (shared.root).isolation(StreamPrefs::new().set_isolation(lane));
            shared.root.build_ahead(target.port(), group, request);
        }
    }

    /// Ends if a plain request gets no circuit although the network works. Arti would go on for a
    /// minute, as it still does in an outage.
    async fn exits_seem_down(&self, route: &Route, exit: &OnceLock<Ed25519Identity>) {
        if !route.signed {
            let clock = &self.shared.kinds.origin.clock;
            clock.sleep(SUSPICION).await;
            let any_exit = self.shared.kinds.request_any_plain();
            if exit.get().is_none() && self.tor.has_circuit(Some(any_exit)).await {
                clock.sleep(PATIENCE * route.exits.len() as u32).await;
                if exit.get().is_none() {
                    return;
                }
            }
        }
        pending().await
    }

    /// Arti reports a wrong clock only as many circuits that failed.
    fn no_circuit(&self, error: arti_client::Error) -> Error {
        self.hurry();
        match self.shared.kinds.origin.clock_error() {
            Some(seconds) => Error::Clock { seconds },
            None => error.into(),
        }
    }
}

/// The directory is not hurried for this, which would tell a guard what kind of site was asked for.
fn exits_down(route: &Route) -> Error {
    let exits = route.exits.len();
    Error::ExitsDown { exits }
}

/// One name for all that the signer takes as one host.
fn lane_host(target: Target<'_>) -> String {
    match target {
        // What is signed is not the address, but its name under `.arpa`.
        Target::Lookup(query) if query.parse::<IpAddr>().is_ok() => format!("names of {query}"),
        Target::Lookup(host) | Target::Stream(host, _) => fold_host(host),
    }
}
