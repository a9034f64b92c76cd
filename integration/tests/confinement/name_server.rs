//! A name server (RFC 1035) for a handful of names, which runs until the process ends.

use std::net::{Ipv4Addr, Ipv6Addr, UdpSocket};
use std::thread;

use super::site::{SITE, SITE6};

const A: u16 = 1;
const CNAME: u16 = 5;
const PTR: u16 = 12;
const AAAA: u16 = 28;
const DNAME: u16 = 39;
const HEADER: usize = 12;
const NO_SUCH_NAME: u8 = 3;

/// `own_name` is one that only this server knows.
pub(super) fn start(address: &str, own_name: &'static str) {
    let socket = UdpSocket::bind((address, 53)).unwrap();
    thread::spawn(move || {
        let mut query = [0; 1500];
        while let Ok((length, from)) = socket.recv_from(&mut query) {
            let _ = socket.send_to(&reply(&query[..length], own_name), from);
        }
    });
}

fn reply(query: &[u8], own_name: &str) -> Vec<u8> {
    let (mut labels, mut rest) = (Vec::new(), &query[HEADER..]);
    while let [length @ 1..=63, after @ ..] = rest {
        let label;
        (label, rest) = after.split_at(usize::from(*length));
        labels.push(String::from_utf8_lossy(label).to_lowercase());
    }
    let kind = u16::from_be_bytes([rest[1], rest[2]]);
    let question = &query[HEADER..query.len() - rest.len() + 5];
    let (code, records) = match records(&labels.join("."), kind, own_name) {
        Some(records) => (0, records),
        None => (NO_SUCH_NAME, Vec::new()),
    };
    let header = [0x81, 0x80 | code, 0, 1, 0, records.len() as u8, 0, 0, 0, 0];
    [&query[..2], &header, question, &records.concat()].concat()
}

fn records(name: &str, kind: u16, own_name: &str) -> Option<Vec<Vec<u8>>> {
    let addresses = |name, kinds: &[u16]| {
        let value = match kind {
            A => SITE.parse::<Ipv4Addr>().unwrap().octets().to_vec(),
            _ => SITE6.parse::<Ipv6Addr>().unwrap().octets().to_vec(),
        };
        Vec::from_iter(kinds.contains(&kind).then(|| record(name, kind, &value)))
    };
    Some(match name {
        "both.example" | "my_host.example" => addresses(name, &[A, AAAA]),
        "four.example" => addresses(name, &[A]),
        "six.example" => addresses(name, &[AAAA]),
        // RFC 6672, section 3.1.
        "www.old.example" => {
            let mut records = vec![
                record("old.example", DNAME, &encode("new.example")),
                record(name, CNAME, &encode("www.new.example")),
            ];
            records.extend(addresses("www.new.example", &[A, AAAA]));
            records
        }
        "2.100.51.198.in-addr.arpa" => vec![record(name, PTR, &encode("both.example"))],
        _ if name == own_name => addresses(name, &[A]),
        _ => return None,
    })
}

fn encode(name: &str) -> Vec<u8> {
    let counted = |label: &str| [&[label.len() as u8], label.as_bytes()].concat();
    name.split('.').chain([""]).flat_map(counted).collect()
}

fn record(name: &str, kind: u16, value: &[u8]) -> Vec<u8> {
    let (internet, lifetime) = (1, 300);
    let fields = [kind, internet, 0, lifetime, value.len() as u16].map(u16::to_be_bytes);
    [&encode(name), fields.as_flattened(), value].concat()
}
