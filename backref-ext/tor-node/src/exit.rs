//! Answers the streams that end at this relay: BEGIN, RESOLVE and BEGIN_DIR.

mod splice;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use futures::{FutureExt as _, StreamExt as _};
use tokio::io::copy;
use tor_cell::relaycell::msg::{
    Begin, BeginFlags, Connected, End, EndReason, Resolved, ResolvedVal,
};
use tor_linkspec::HasAddrs as _;
use tor_netdir::{NetDirProvider, Timeliness};
use tor_proto::relay::CircuitIncomingStreamReceiver;
use tor_proto::stream::{IncomingStream, IncomingStreamRequest};

use self::splice::{end_reason, splice};
use crate::circuit::hook_of;
use crate::extension::{Extension, Refusal, Socket, StreamHook};
use crate::node::Node;
use crate::resolver::Failure;

/// Every answer has it, so that none tells when another user looked the name up.
const TTL: u32 = 60;
/// How long a destination has to accept our connection.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(60);
/// How much of a reply may wait between the cache and the circuit.
const DIRECTORY_BUFFER: usize = 16 * 1024;

pub(crate) struct Exit {
    pub(crate) node: Arc<Node>,
    pub(crate) extension: Arc<dyn Extension>,
    pub(crate) netdir: Arc<dyn NetDirProvider>,
}

impl Exit {
    /// Runs as long as circuits come.
    pub(crate) async fn run(self: Arc<Self>, mut circuits: CircuitIncomingStreamReceiver) {
        while let Some(requests) = circuits.next().await {
            let exit = Arc::clone(&self);
            tokio::spawn(requests.for_each(move |stream| {
                let exit = Arc::clone(&exit);
                // It fails only if the circuit has closed meanwhile.
                tokio::spawn(async move { exit.answer(stream).await.is_ok() });
                std::future::ready(())
            }));
        }
    }

    async fn answer(&self, stream: IncomingStream) -> tor_proto::Result<()> {
        let admitted = self.admit(&stream).await;
        let refusal = match (stream.request(), admitted) {
            (IncomingStreamRequest::Begin(begin), Ok(mut hook)) => {
                match self.connect(begin, &mut *hook).await {
                    Ok((socket, to)) => {
                        let (ender, reply) = (stream.ender(), Connected::new_with_addr(to, TTL));
                        let open = splice(stream.accept_data(reply).await?, ender, socket);
                        // A task keeps room for its largest step, so an open stream gets a new one.
                        tokio::spawn(open.map(move |()| drop(hook)));
                        return Ok(());
                    }
                    Err(refusal) => refusal,
                }
            }
            (IncomingStreamRequest::Resolve(resolve), Ok(mut hook)) => {
                match self.resolve(resolve.query(), &mut *hook).await {
                    Ok(reply) => return stream.resolve(reply).await,
                    Err(refusal) => refusal,
                }
            }
            (IncomingStreamRequest::Resolve(_), Err(Refusal::End(EndReason::RESOLVEFAILED))) => {
                return stream.resolve(Resolved::new_err(false, TTL)).await;
            }
            (IncomingStreamRequest::BeginDir(_), Ok(_hook)) => {
                return self.serve_directory(stream).await;
            }
            (_, admitted) => (admitted.err()).unwrap_or(Refusal::End(EndReason::TORPROTOCOL)),
        };
        let end = match refusal {
            Refusal::End(reason) => End::new_with_reason(reason),
            Refusal::Address(address) => End::new_exitpolicy(address, TTL),
            Refusal::CloseCircuit => {
                stream.relay_circ().inspect(|circuit| circuit.terminate());
                End::new_with_reason(EndReason::DESTROY)
            }
        };
        stream.reject(end).await
    }

    /// The extension sees a request first, since it may close the circuit for it.
    async fn admit(&self, stream: &IncomingStream) -> Result<Box<dyn StreamHook>, Refusal> {
        let circuit = stream.relay_circ().ok_or(Refusal::CloseCircuit)?;
        let hook = hook_of(circuit).ok_or(Refusal::CloseCircuit)?;
        let hook = self.extension.stream(hook, stream.request()).await?;
        let leaves = !matches!(stream.request(), IncomingStreamRequest::BeginDir(_));
        if leaves && circuit.is_first_hop() {
            return Err(Refusal::End(EndReason::TORPROTOCOL));
        }
        Ok(hook)
    }

    async fn connect(
        &self,
        begin: &Begin,
        hook: &mut dyn StreamHook,
    ) -> Result<(Box<dyn Socket>, IpAddr), Refusal> {
        let to = self.destination(begin).await?;
        match tokio::time::timeout(CONNECT_TIMEOUT, hook.connect(&self.node, to)).await {
            Ok(connected) => Ok((
                connected?.map_err(|it| Refusal::End(end_reason(&it)))?,
                to.ip(),
            )),
            Err(_) => Err(Refusal::End(EndReason::TIMEOUT)),
        }
    }

    async fn destination(&self, begin: &Begin) -> Result<SocketAddr, Refusal> {
        if begin.port() == 0 {
            return Err(Refusal::End(EndReason::TORPROTOCOL));
        }
        let literal = str::from_utf8(begin.addr()).ok();
        let addresses = match literal.and_then(|host| host.parse().ok()) {
            Some(address) => vec![address],
            None if !self.node.policy().is_exit() => Vec::new(),
            None => {
                let answer = self.node.resolver().look_up(begin.addr()).await;
                answer.unwrap_or_default().addresses
            }
        };
        let (policy, ipv6) = (self.node.policy(), self.extension.reaches_ipv6());
        let allows = |to: SocketAddr| policy.allows(to) && (ipv6 || to.is_ipv4());
        match choose(&addresses, begin, allows) {
            None => Err(Refusal::End(EndReason::RESOLVEFAILED)),
            Some(to) if !allows(to) => Err(Refusal::Address(to.ip())),
            // The same reason as C tor gives, so that clients do not try another exit.
            Some(to) if self.reenters_network(to) => Err(Refusal::End(EndReason::CONNECTREFUSED)),
            Some(to) => Ok(to),
        }
    }

    /// Whether `to` is a relay's OR port or an authority's directory port.
    fn reenters_network(&self, to: SocketAddr) -> bool {
        let netdir = self.netdir.netdir(Timeliness::Unchecked);
        self.node.authorities.dir_ports().contains(&to)
            || netdir.is_ok_and(|dir| dir.relays().any(|it| it.addrs().any(|it| it == to)))
    }

    async fn resolve(&self, query: &[u8], hook: &mut dyn StreamHook) -> Result<Resolved, Refusal> {
        if !self.node.policy().is_exit() {
            return Ok(Resolved::new_err(false, TTL));
        }
        let found = self.node.resolver().look_up(query).await;
        // As from C tor: the first IPv4 address, and then the first IPv6 one.
        let all = found.as_ref().map_or(&[][..], |it| &it.addresses);
        let first = |is_ipv6| all.iter().copied().find(|it| it.is_ipv6() == is_ipv6);
        let mut addresses = Vec::from_iter([false, true].into_iter().filter_map(first));
        hook.resolved(&mut addresses).await?;
        let name = match found {
            Ok(answer) => answer.name.filter(|_| addresses.is_empty()),
            Err(failure) => return Ok(Resolved::new_err(failure == Failure::Transient, TTL)),
        };
        let name = name.map(|it| ResolvedVal::Hostname(it.into()));
        let mut reply = Resolved::new_empty();
        for answer in addresses.into_iter().map(ResolvedVal::Ip).chain(name) {
            reply.add_answer(answer, TTL);
        }
        Ok(reply)
    }

    async fn serve_directory(&self, stream: IncomingStream) -> tor_proto::Result<()> {
        let ender = stream.ender();
        let stream = stream.accept_data(Connected::new_empty()).await?;
        // The server would close the stream itself, with a reason that clients take for an error.
        let (ours, servers) = tokio::io::duplex(DIRECTORY_BUFFER);
        tokio::spawn(Arc::clone(&self.node.cache).serve(servers));
        let (mut from_client, mut to_client) = stream.split();
        let (mut from_cache, mut to_cache) = tokio::io::split(ours);
        tokio::select! {
            _ = copy(&mut from_client, &mut to_cache) => Ok(()),
            sent = copy(&mut from_cache, &mut to_client) => match sent {
                Ok(_) => ender.end(End::new_with_reason(EndReason::DONE)).await,
                Err(_) => Ok(()),
            },
        }
    }
}

/// Chooses a family that the client takes, then what we allow, then what the client prefers.
///
/// Arti's clients ask for IPv6 alone by refusing IPv4, without setting `IPV6_OKAY`.
fn choose(
    addresses: &[IpAddr],
    begin: &Begin,
    allows: impl Fn(SocketAddr) -> bool,
) -> Option<SocketAddr> {
    let flags = begin.flags();
    let is_taken = |address: &IpAddr| match address {
        IpAddr::V4(_) => !flags.contains(BeginFlags::IPV4_NOT_OKAY),
        IpAddr::V6(_) => flags.intersects(BeginFlags::IPV6_OKAY | BeginFlags::IPV4_NOT_OKAY),
    };
    let wants_ipv6 = flags.contains(BeginFlags::IPV6_PREFERRED);
    (addresses.iter().map(IpAddr::to_canonical).filter(is_taken))
        .map(|address| SocketAddr::new(address, begin.port()))
        .min_by_key(|&to| (!allows(to), to.is_ipv6() != wants_ipv6))
}
