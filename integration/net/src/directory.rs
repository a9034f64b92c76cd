//! Asks the authorities, at their directory ports, what they hold.

use std::io::{self, Read as _, Write as _};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use crate::Node;
use crate::node::loopback;

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_TIME: Duration = Duration::from_secs(60);
const MAX_BYTES: usize = 64 << 20;

/// The microdescriptor consensus that `authority` serves.
pub(crate) fn consensus(authority: &Node) -> Result<String, String> {
    get(authority, "/tor/status-vote/current/consensus-microdesc")
        .ok_or_else(|| "has published no consensus".into())
}

/// The nicknames in a consensus, or in a controller's listing of one.
pub(crate) fn nicknames(consensus: &str) -> Vec<&str> {
    let entries = consensus.lines().filter_map(|line| line.strip_prefix("r "));
    entries
        .filter_map(|entry| entry.split(' ').next())
        .collect()
}

/// Gives `relay`'s descriptor to the authorities that lack it, once any has it.
///
/// A relay whose upload came before an authority was listening would not soon try again.
pub(crate) fn spread_descriptor(relay: &Node, authorities: &[&Node]) -> Result<(), String> {
    let fingerprint = relay.identities.as_ref().map_or("", |ids| &ids.rsa);
    let path = format!("/tor/server/fp/{fingerprint}");
    let held: Vec<_> = authorities.iter().map(|node| get(node, &path)).collect();
    let Some(descriptor) = held.iter().flatten().next() else {
        return Err("has published no descriptor".into());
    };
    for (authority, _) in authorities.iter().zip(&held).filter(|(_, d)| d.is_none()) {
        let length = descriptor.len();
        let upload = format!("POST /tor/ HTTP/1.0\r\nContent-Length: {length}\r\n\r\n{descriptor}");
        if !matches!(exchange(address(authority), &upload), Ok(Some(_))) {
            return Err(format!("has a descriptor that {} refuses", authority.name));
        }
    }
    Ok(())
}

/// Whether `authority` has cast a vote, not yet counted, that leaves `relay` out as invalid.
pub(crate) fn votes_against(authority: &Node, relay: &Node) -> bool {
    let vote = get(authority, "/tor/status-vote/next/authority").unwrap_or_default();
    let entry = vote.split_once(&format!("\nr {} ", relay.name));
    let flags = entry.and_then(|(_, rest)| rest.lines().find(|line| line.starts_with("s ")));
    flags.is_some_and(|flags| !flags.contains(" Valid"))
}

fn address(authority: &Node) -> SocketAddr {
    loopback(authority.ports.dir.unwrap_or_default())
}

fn get(authority: &Node, path: &str) -> Option<String> {
    fetch(address(authority), path).ok()?
}

/// The document at `path` of a directory port, if it has one. Nothing in it is checked.
pub fn fetch(address: SocketAddr, path: &str) -> io::Result<Option<String>> {
    exchange(address, &format!("GET {path} HTTP/1.0\r\n\r\n"))
}

/// The body of the answer, if its status is 200. C tor answers in HTTP/1.0 and then closes.
fn exchange(address: SocketAddr, request: &str) -> io::Result<Option<String>> {
    let mut stream = TcpStream::connect_timeout(&address, TIMEOUT)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.write_all(request.as_bytes())?;
    let (began, mut answer, mut part) = (Instant::now(), Vec::new(), [0; 16 << 10]);
    while let length @ 1.. = stream.read(&mut part)? {
        answer.extend(&part[..length]);
        if answer.len() > MAX_BYTES || began.elapsed() > MAX_TIME {
            return Err(io::Error::other("its answer is too long or too slow"));
        }
    }
    Ok(String::from_utf8_lossy(&answer)
        .split_once("\r\n\r\n")
        .filter(|(head, _)| head.starts_with("HTTP/1.0 200 "))
        .map(|(_, body)| body.to_owned()))
}
