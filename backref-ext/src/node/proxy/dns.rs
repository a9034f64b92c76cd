//! A DNS server (RFC 1035) over UDP, whose lookups an exit makes.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt as _;
use futures::stream::FuturesUnordered;
use hickory_proto::op::{Edns, Header, Message, MessageType, Metadata, OpCode, ResponseCode};
use hickory_proto::rr::rdata::PTR;
use hickory_proto::rr::{DNSClass, Name, RData, Record, RecordType};
use hickory_proto::serialize::binary::BinDecodable as _;
use tokio::net::UdpSocket;
use tracing::debug;

use crate::client::{Course, is_onion};
use crate::node::listen::Place;
use crate::proxy::gateway::{Caller, Gateway, Way};
use crate::{Error, ErrorKind, HasKind as _, IntoTorAddr as _};

/// The largest datagram that we take, and offer to (RFC 6891).
const PAYLOAD: u16 = 1232;
/// How many queries may wait at one port. Any more get SERVFAIL.
const MOST_WAITING: usize = 1024;
/// By now the program has stopped asking, and its lookup must not be made long after.
const PATIENCE: Duration = Duration::from_secs(30);
/// Arti does not pass on an exit's TTL. This is the least that exits give.
const TTL: u32 = 300;

/// What an exit is asked. One lookup gives the addresses of both families.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Lookup {
    Addresses(String),
    Names(IpAddr),
}

type Found = Result<Vec<RData>, ResponseCode>;

/// Queries that a program repeats share one lookup, so that they leave at most one record.
pub(super) async fn serve(socket: &UdpSocket, place: &Place, gateway: &Arc<Gateway>) -> Infallible {
    let mut waiting = HashMap::<(IpAddr, Lookup), Vec<(SocketAddr, Message)>>::new();
    let (mut lookups, mut packet) = (FuturesUnordered::new(), vec![0; PAYLOAD.into()]);
    let send = async |to, query: &Message, found: &Found| {
        if let Some(reply) = reply(query, found) {
            // The program asks again if this is lost.
            let _ = socket.send_to(&reply, to).await;
        }
    };
    loop {
        let received = tokio::select! {
            received = socket.recv_from(&mut packet) => received,
            Some((key, found)) = lookups.next() => {
                for (from, query) in waiting.remove(&key).unwrap_or_default() {
                    send(from, &query, &found).await;
                }
                continue;
            }
        };
        let Ok((length, from)) = received.inspect_err(|e| debug!("Cannot read a DNS query: {e}"))
        else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let Some(query) = read(&packet[..length]) else {
            continue;
        };
        let has_room = waiting.values().map(Vec::len).sum::<usize>() < MOST_WAITING;
        match lookup_for(&query).map(|lookup| waiting.entry((from.ip(), lookup))) {
            Err(code) => send(from, &query, &Err(code)).await,
            Ok(_) if !has_room => send(from, &query, &Err(ResponseCode::ServFail)).await,
            Ok(Entry::Occupied(entry)) => entry.into_mut().push((from, query)),
            Ok(Entry::Vacant(entry)) => {
                let (key, caller) = (
                    entry.key().clone(),
                    Caller::new(gateway, place, Some(from.ip())),
                );
                entry.insert(vec![(from, query)]);
                lookups.push(async move {
                    let found = tokio::time::timeout(PATIENCE, look_up(&caller, &key.1)).await;
                    (
                        key,
                        found.map_or(Err(ResponseCode::ServFail), |it| it.or_else(failure)),
                    )
                });
            }
        }
    }
}

/// A query whose body cannot be read has no question. A reply is never answered, lest two servers
/// keep each other busy.
fn read(packet: &[u8]) -> Option<Message> {
    let Metadata {
        id,
        message_type,
        op_code,
        ..
    } = Header::from_bytes(packet).ok()?.metadata;
    (message_type == MessageType::Query).then(|| {
        Message::from_vec(packet).unwrap_or_else(|_| Message::new(id, message_type, op_code))
    })
}

fn lookup_for(query: &Message) -> Result<Lookup, ResponseCode> {
    let question = match (query.metadata.op_code, &query.queries[..]) {
        _ if query.version() != 0 => return Err(ResponseCode::BADVERS),
        (OpCode::Query, [question]) => question,
        // RFC 9619.
        (OpCode::Query, _) => return Err(ResponseCode::FormErr),
        _ => return Err(ResponseCode::NotImp),
    };
    let name = question.name().to_lowercase().to_ascii();
    let name = name.strip_suffix('.').unwrap_or(&name);
    match (question.query_class(), question.query_type()) {
        _ if is_onion(name) => Err(ResponseCode::NXDomain),
        (DNSClass::IN, RecordType::A | RecordType::AAAA) => match (name, 1).into_tor_addr() {
            Ok(_) => Ok(Lookup::Addresses(name.into())),
            // No exit can be asked for this name, so it has no address.
            Err(_) => Err(ResponseCode::NoError),
        },
        (DNSClass::IN, RecordType::PTR) => match question.name().parse_arpa_name() {
            Ok(net) if net.prefix_len() == net.max_prefix_len() => Ok(Lookup::Names(net.addr())),
            _ => Err(ResponseCode::NoError),
        },
        _ => Err(ResponseCode::NotImp),
    }
}

async fn look_up(caller: &Caller, lookup: &Lookup) -> Result<Vec<RData>, Error> {
    let course = Course::default();
    Ok(match lookup {
        Lookup::Addresses(name) => Vec::from_iter(
            (caller.resolve(Way::Dns, name, &course).await?.into_iter()).map(RData::from),
        ),
        Lookup::Names(address) => {
            let names = caller.resolve_ptr(Way::Dns, *address, &course).await?;
            let names = names.iter().flat_map(Name::from_ascii);
            Vec::from_iter(names.map(|name| RData::PTR(PTR(name))))
        }
    })
}

fn failure(error: Error) -> Found {
    match error.kind() {
        // An exit does not say whether the name exists, only that it has no such record.
        ErrorKind::RemoteHostNotFound => Ok(Vec::new()),
        ErrorKind::ForbiddenStreamTarget | ErrorKind::ExitPolicyRejected => {
            Err(ResponseCode::Refused)
        }
        _ => Err(ResponseCode::ServFail),
    }
}

/// There is no TCP port to send a program to, so answers that do not fit are left out.
fn reply(query: &Message, found: &Found) -> Option<Vec<u8>> {
    let mut reply = Message::response(query.metadata.id, query.metadata.op_code);
    reply.metadata = Metadata::response_from_request(&query.metadata);
    reply.metadata.recursion_available = true;
    reply.metadata.response_code = *found.as_ref().err().unwrap_or(&ResponseCode::NoError);
    if query.edns.is_some() {
        reply.edns.insert(Edns::new()).set_max_payload(PAYLOAD);
    }
    if let [question] = &query.queries[..] {
        let is_wanted = |data: &&RData| data.record_type() == question.query_type();
        let record = |data: &RData| Record::from_rdata(question.name().clone(), TTL, data.clone());
        (reply.add_query(question.clone()))
            .add_answers(found.iter().flatten().filter(is_wanted).map(record));
    }
    loop {
        let bytes = reply.to_vec().ok()?;
        if bytes.len() <= query.max_payload().min(PAYLOAD).into() {
            return Some(bytes);
        }
        reply.answers.pop()?;
    }
}

#[cfg(test)]
mod test {
    use hickory_proto::op::Query;

    use super::*;

    fn query(name: &str, kind: RecordType) -> Message {
        let mut query = Message::query();
        query.add_query(Query::query(Name::from_ascii(name).unwrap(), kind));
        query
    }

    #[test]
    fn only_what_an_exit_can_answer_is_looked_up() {
        use RecordType::{A, AAAA, MX, PTR};
        let addresses = || Ok(Lookup::Addresses("example.com".into()));
        for (name, kind, expected) in [
            ("eXample.COM.", A, addresses()),
            ("example.com.", AAAA, addresses()),
            (
                "7.2.0.192.in-addr.arpa.",
                PTR,
                Ok(Lookup::Names([192, 0, 2, 7].into())),
            ),
            ("2.0.192.in-addr.arpa.", PTR, Err(ResponseCode::NoError)),
            (
                "my_host.example.",
                A,
                Ok(Lookup::Addresses("my_host.example".into())),
            ),
            ("_sip.example.com.", A, Err(ResponseCode::NoError)),
            (".", A, Err(ResponseCode::NoError)),
            ("a.ONION.", MX, Err(ResponseCode::NXDomain)),
            ("example.com.", MX, Err(ResponseCode::NotImp)),
        ] {
            assert_eq!(lookup_for(&query(name, kind)), expected, "{name}");
        }
    }

    #[test]
    fn a_broken_query_is_told_so_and_a_reply_is_ignored() {
        let whole = query("example.com.", RecordType::A);
        let bytes = whole.to_vec().unwrap();
        for length in 0..bytes.len() {
            let outcome = read(&bytes[..length]).map(|query| lookup_for(&query));
            assert_eq!(
                outcome,
                (length >= 12).then_some(Err(ResponseCode::FormErr))
            );
        }
        assert!(read(&reply(&whole, &Ok(Vec::new())).unwrap()).is_none());
    }

    #[test]
    fn a_reply_has_the_family_asked_for_and_fits_its_datagram() {
        let mut found = vec![RData::from(IpAddr::from([1_u16; 8]))];
        found.extend((0..49).map(|n| RData::from(IpAddr::from([192, 0, 2, n]))));
        let answers = |query: &Message| {
            let reply = reply(query, &Ok(found.clone())).unwrap();
            Message::from_vec(&reply).unwrap().answers.len()
        };
        assert_eq!(answers(&query("example.com.", RecordType::AAAA)), 1);
        // 29 bytes come before the answers, which take 16 each.
        let mut query = query("example.com.", RecordType::A);
        assert_eq!(answers(&query), (512 - 29) / 16);
        query.edns.insert(Edns::new()).set_max_payload(4096);
        assert_eq!(answers(&query), 49);
    }
}
