//! Asks the authorities, at their directory ports, what they hold.

use std::io::{self, Read as _, Write as _};
use std::net::TcpStream;
use std::time::Duration;

use crate::Node;
use crate::node::loopback;

const TIMEOUT: Duration = Duration::from_secs(5);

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
        if !matches!(exchange(authority, &upload), Ok(Some(_))) {
            return Err(format!("has a descriptor that {} refuses", authority.name));
        }
    }
    Ok(())
}

fn get(authority: &Node, path: &str) -> Option<String> {
    exchange(authority, &format!("GET {path} HTTP/1.0\r\n\r\n")).ok()?
}

/// The body of the answer, if its status is 200. C tor answers in HTTP/1.0 and then closes.
fn exchange(authority: &Node, request: &str) -> io::Result<Option<String>> {
    let port = authority.ports.dir.ok_or(io::ErrorKind::NotFound)?;
    let mut stream = TcpStream::connect_timeout(&loopback(port), TIMEOUT)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.write_all(request.as_bytes())?;
    let mut answer = String::new();
    stream.read_to_string(&mut answer)?;
    Ok(answer
        .split_once("\r\n\r\n")
        .filter(|(head, _)| head.starts_with("HTTP/1.0 200 "))
        .map(|(_, body)| body.to_owned()))
}
