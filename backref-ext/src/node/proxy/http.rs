//! HTTP CONNECT (RFC 9110, 9.3.6), with Tor's extensions (http-connect).

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::ext::ReasonPhrase;
use hyper::header::{ALLOW, CONNECTION, CONTENT_TYPE, HOST, HeaderMap, HeaderValue, SERVER, VIA};
use hyper::http::response::Builder;
use hyper::http::uri::Authority;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tor_cell::relaycell::msg::EndReason;
use tracing::debug;

use super::held_end::{End, HeldEnd};
use super::path::Nicknames;
use crate::client::{Course, end_reason};
use crate::proxy::gateway::{Caller, Way};
use crate::proxy::{Socket, hang_up, pump};
use crate::{Error, HasKind as _, StreamPrefs};

const ISOLATING: [&str; 3] = [
    "Proxy-Authorization",
    "Tor-Stream-Isolation",
    "X-Tor-Stream-Isolation",
];
const FAMILY: &str = "Tor-Family-Preference";
const PATH: &str = "Backref-Path";
const TRACEABLE: &str = "Backref-Traceable";
const SOFTWARE: &str = concat!("BackRef ", env!("CARGO_PKG_VERSION"));
const LARGEST_HEAD: usize = 16 * 1024;

/// Serves one connection. Unless it `is_enabled`, it only says why not.
pub(super) async fn serve(
    socket: impl Socket,
    caller: Caller,
    is_enabled: bool,
    patience: Duration,
) -> io::Result<()> {
    let end = Arc::<End>::default();
    let socket = HeldEnd(socket, Arc::clone(&end));
    let service = service_fn(|request| answer(request, caller.clone(), &end, is_enabled));
    let mut server = http1::Builder::new();
    server
        .timer(TokioTimer::new())
        .header_read_timeout(patience)
        .max_buf_size(LARGEST_HEAD)
        .title_case_headers(true)
        .auto_date_header(false);
    let connection = server.serve_connection(TokioIo::new(socket), service);
    connection.with_upgrades().await.map_err(io::Error::other)
}

/// An error closes the connection without a word.
async fn answer(
    request: Request<Incoming>,
    caller: Caller,
    end: &Arc<End>,
    is_enabled: bool,
) -> io::Result<Response<String>> {
    let mut capabilities = format!("{} {FAMILY}", ISOLATING.join(" "));
    if caller.is_in_test_network() {
        capabilities += &format!(" {PATH}");
    }
    let is_connect = request.method() == Method::CONNECT;
    let reply = Response::builder().header("Tor-Capabilities", capabilities);
    let reply = if is_connect {
        reply.header(VIA, format!("tor/1.0 tor-network ({SOFTWARE})"))
    } else if is_for_localhost(request.headers()) {
        reply.header(SERVER, format!("tor/1.0 ({SOFTWARE})"))
    } else {
        // Any answer would tell a web page that rebinds its name that this is a Tor proxy.
        caller.hint(
            "A program sent the proxy an HTTP request to forward; have it use CONNECT or SOCKS",
        );
        return Err(io::Error::other("the request is not for localhost"));
    };
    let refuse = |reply, status, why: &str| explained(reply, status, why.into());
    let mut reply = match *request.method() {
        _ if !is_enabled => {
            let why = "this port takes only SOCKS, since proxy.enable_http_connect is false";
            refuse(Response::builder(), StatusCode::NOT_IMPLEMENTED, why)
        }
        Method::CONNECT if request.headers().contains_key("Tor-RPC-Target") => refuse(
            reply,
            StatusCode::BAD_REQUEST,
            "this proxy does not have Arti's RPC",
        ),
        Method::CONNECT => connect(request, &caller, end, reply).await,
        Method::OPTIONS => with_body(reply.header(ALLOW, "OPTIONS, CONNECT"), String::new()),
        _ => refuse(
            reply,
            StatusCode::NOT_IMPLEMENTED,
            "this is a proxy, for CONNECT and SOCKS",
        ),
    }?;
    if is_connect {
        // Every refusal that has not said otherwise came before anything was signed.
        (reply.headers_mut().entry(TRACEABLE)).or_insert(HeaderValue::from_static("no"));
    }
    Ok(reply)
}

fn is_for_localhost(headers: &HeaderMap) -> bool {
    headers.get_all(HOST).iter().all(|host| {
        Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
            let host = authority.host().trim_matches(['[', ']']);
            host.eq_ignore_ascii_case("localhost")
                || host.parse().is_ok_and(|it: IpAddr| it.is_loopback())
        })
    })
}

async fn connect(
    request: Request<Incoming>,
    caller: &Caller,
    end: &Arc<End>,
    mut reply: Builder,
) -> io::Result<Response<String>> {
    let header = |name| request.headers().get(name).map(|value| value.as_bytes());
    let mut prefs = StreamPrefs::new();
    match header(FAMILY) {
        Some(b"ipv4-only") => prefs.ipv4_only(),
        Some(b"ipv6-only") => prefs.ipv6_only(),
        Some(b"ipv6-preferred") => prefs.ipv6_preferred(),
        _ => prefs.ipv4_preferred(),
    };
    let way = Way::Http(ISOLATING.map(|name| header(name).map(Vec::from)));
    let (mut names, mut path) = (Nicknames::default(), None);
    if let Some(header) = header(PATH) {
        if !caller.is_in_test_network() {
            let why = "Backref-Path gives up anonymity, so it is only for a single_host network";
            return explained(reply, StatusCode::BAD_REQUEST, why.into());
        }
        let (course, relays) = (Course::default(), Box::pin(caller.relays()));
        names = match hang_up::while_wanted(caller, &course, end.hold(), relays).await? {
            Ok(relays) => Nicknames(relays),
            Err(error) => return failure(reply, &error, &names),
        };
        path = match names.read(header) {
            Ok(path) => Some(path),
            Err(why) => return explained(reply, StatusCode::BAD_REQUEST, why),
        };
    }
    let (target, course) = (request.uri().to_string(), Course::through(path));
    let stream = Box::pin(caller.connect(way, target, prefs, &course));
    let stream = hang_up::while_wanted(caller, &course, end.hold(), stream).await?;
    let has_signed = course.has_signed.load(Ordering::Relaxed);
    if stream.as_ref().map_or(has_signed, |it| it.is_traceable()) {
        reply = reply.header(TRACEABLE, "yes");
    }
    let stream = match stream {
        Ok(stream) => stream,
        Err(error) => return failure(reply, &error, &names),
    };
    if caller.is_in_test_network() {
        let names = Nicknames(caller.relays().await.unwrap_or_default());
        let path = Vec::from_iter(stream.path().iter().map(|relay| names.of(relay)));
        reply = reply.header(PATH, path.join(","));
    }
    let (stream, end) = (stream.into_inner(), Arc::clone(end));
    // The socket is ours only once the reply has been sent.
    tokio::spawn(async move {
        let socket = hyper::upgrade::on(request).await;
        end.release();
        let ended = match socket {
            Ok(socket) => pump::both_ways(TokioIo::new(socket), stream).await,
            Err(error) => Err(io::Error::other(error)),
        };
        if let Err(error) = ended {
            debug!("An HTTP tunnel ended: {error}");
        }
    });
    with_body(reply, String::new())
}

fn failure(reply: Builder, error: &Error, names: &Nicknames) -> io::Result<Response<String>> {
    let kind = error.kind();
    let (mut status, mut tokens) = (kind.http_status_code(), format!("arti/{kind:?}"));
    if let Error::Tor(source) | Error::Busy { source, .. } = error
        && let Some(reason) = end_reason(source)
    {
        status = status_for(reason);
        tokens += &format!(" end/{reason}");
    }
    let why = match error {
        Error::Tor(_) => kind.to_string(),
        Error::ConsentNeeded { .. } | Error::Withdrawn | Error::Suspended => {
            tokens += " backref/consent-needed";
            error.to_string()
        }
        Error::UnfitRelay { relay, problem } => format!("the relay {} {problem}", names.of(relay)),
        _ => error.to_string(),
    };
    explained(reply.header("Tor-Request-Failed", tokens), status, why)
}

/// The specification's table.
fn status_for(reason: EndReason) -> StatusCode {
    use EndReason as End;
    match reason {
        End::CONNECTREFUSED => StatusCode::FORBIDDEN,
        End::DESTROY
        | End::DONE
        | End::HIBERNATING
        | End::INTERNAL
        | End::RESOURCELIMIT
        | End::TORPROTOCOL => StatusCode::BAD_GATEWAY,
        End::CONNRESET | End::EXITPOLICY | End::NOROUTE | End::RESOLVEFAILED => {
            StatusCode::SERVICE_UNAVAILABLE
        }
        End::TIMEOUT => StatusCode::GATEWAY_TIMEOUT,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

/// Most programs show a proxy's status line and never its body, so both say `why`.
fn explained(mut reply: Builder, status: StatusCode, why: String) -> io::Result<Response<String>> {
    let phrase = format!("{} ({why})", status.canonical_reason().unwrap_or_default());
    if let Ok(phrase) = ReasonPhrase::try_from(phrase) {
        reply = reply.extension(phrase);
    }
    let reply = reply.status(status).header(CONTENT_TYPE, "text/plain");
    // What a program sent early was for its destination, and must not be read as a request to us.
    with_body(reply.header(CONNECTION, "close"), why + "\n")
}

fn with_body(reply: Builder, body: String) -> io::Result<Response<String>> {
    reply.body(body).map_err(io::Error::other)
}
