//! Asks a C tor node about itself, at its control port.

use std::fs;
use std::io::{self, Read as _, Write as _};
use std::net::TcpStream;
use std::time::Duration;

use crate::Node;
use crate::node::loopback;

const TIMEOUT: Duration = Duration::from_secs(5);

/// The whole reply to a `GETINFO` of `keys`.
pub(crate) fn get_info(node: &Node, keys: &[&str]) -> Result<String, String> {
    match converse(node, &keys.join(" ")) {
        Ok(reply) if reply.starts_with("250 OK") => Ok(reply),
        Ok(_) => Err("refuses its own control cookie".into()),
        Err(e) => Err(format!("does not answer at its control port ({e})")),
    }
}

fn converse(node: &Node, keys: &str) -> io::Result<String> {
    let port = node.ports.control.ok_or(io::ErrorKind::NotFound)?;
    let mut stream = TcpStream::connect_timeout(&loopback(port), TIMEOUT)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    let cookie = hex::encode(fs::read(node.dir.join("control_auth_cookie"))?);
    stream.write_all(format!("AUTHENTICATE {cookie}\r\nGETINFO {keys}\r\nQUIT\r\n").as_bytes())?;
    let mut reply = String::new();
    stream.read_to_string(&mut reply)?;
    Ok(reply)
}
