//! SOCKS 4, 4a and 5 (RFC 1928 and 1929), with Tor's extensions (socks-extensions).

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use tokio::io::{AsyncReadExt as _, AsyncWriteExt as _, BufReader};
use tor_socksproto::{
    Buffer, Handshake as _, NextStep, SocksAddr, SocksAuth, SocksCmd, SocksProxyHandshake,
    SocksRequest, SocksStatus, SocksVersion,
};

use super::Socket;
use super::gateway::{Caller, Way};
use super::{hang_up, pump};
use crate::client::Course;
use crate::{Error, ErrorKind, HasKind as _, Stream, StreamPrefs};

enum Answer {
    Connected(Box<Stream>),
    Found(SocksAddr),
    Refused(SocksStatus),
}

pub(crate) async fn serve(
    mut socket: BufReader<impl Socket>,
    caller: Caller,
    patience: Duration,
) -> io::Result<()> {
    let request = match tokio::time::timeout(patience, handshake(&mut socket)).await?? {
        Ok(request) => request,
        Err(refusal) => {
            caller.hint(refusal.why);
            return pump::last_words(socket, &refusal.reply).await;
        }
    };
    let (course, finished) = (Course::default(), hang_up::with_nothing_sent(&mut socket));
    let answer = Box::pin(answer(&caller, &request, &course));
    let answer = hang_up::while_wanted(&caller, &course, finished, answer).await?;
    let reply = |status, address| request.reply(status, address).map_err(io::Error::other);
    match answer.unwrap_or_else(|error| Answer::Refused(status_for(&error))) {
        Answer::Connected(stream) => {
            socket
                .write_all(&reply(SocksStatus::SUCCEEDED, None)?)
                .await?;
            pump::both_ways(socket, stream.into_inner()).await
        }
        Answer::Found(address) => {
            pump::last_words(socket, &reply(SocksStatus::SUCCEEDED, Some(&address))?).await
        }
        Answer::Refused(status) => pump::last_words(socket, &reply(status, None)?).await,
    }
}

/// Reads no further than the request, so data that is sent early stays in the socket.
async fn handshake(socket: &mut impl Socket) -> io::Result<Result<SocksRequest, Refusal>> {
    let (mut handshake, mut buffer) = (SocksProxyHandshake::new(), Buffer::new_precise());
    let (mut last_sent, mut message) = (Vec::new(), Vec::new());
    loop {
        match handshake.step(&mut buffer) {
            Ok(NextStep::Send(bytes)) => {
                socket.write_all(&bytes).await?;
                (last_sent, message) = (bytes, Vec::new());
            }
            Ok(NextStep::Recv(mut step)) => {
                let read = socket.read(step.buf()).await?;
                message.extend_from_slice(&step.buf()[..read]);
                step.note_received(read).map_err(io::Error::other)?;
            }
            Ok(NextStep::Finished(done)) => {
                return done.into_output().map(Ok).map_err(io::Error::other);
            }
            Err(_) => return Ok(Err(Refusal::of(&message, &last_sent))),
        }
    }
}

/// The end of a handshake that tor-socksproto gives up on, which it does without a reply.
struct Refusal {
    reply: Vec<u8>,
    why: &'static str,
}

impl Refusal {
    /// For `message`, which the program sent after we had sent `last_sent`.
    fn of(message: &[u8], last_sent: &[u8]) -> Self {
        const COMMAND: &str =
            "A program asked SOCKS for BIND, UDP or the like, and Tor has only CONNECT";
        const INVALID: &str =
            "A program sent a SOCKS request that is not valid, such as one for port 0";
        let is_known = |&command: &u8| {
            [SocksCmd::CONNECT, SocksCmd::RESOLVE, SocksCmd::RESOLVE_PTR].contains(&command.into())
        };
        let v4 = || vec![0, 0x5B, 0, 0, 0, 0, 0, 0];
        let v5 = |status: SocksStatus| vec![5, status.into(), 0, 1, 0, 0, 0, 0, 0, 0];
        let (reply, why) = match (last_sent, message) {
            ([], [4, command, ..]) if !is_known(command) => (v4(), COMMAND),
            ([], [4, ..]) => (v4(), INVALID),
            ([], _) => (
                vec![5, 0xFF],
                "A program offered SOCKS neither no authentication nor a password",
            ),
            // We had asked for a user name and password.
            ([5, 2], _) => (vec![1, 1], INVALID),
            (_, [5, command, ..]) if !is_known(command) => {
                (v5(SocksStatus::COMMAND_NOT_SUPPORTED), COMMAND)
            }
            (_, [5, _, _, 0 | 2 | 5.., ..]) => (v5(SocksStatus::ADDRTYPE_NOT_SUPPORTED), INVALID),
            _ => (v5(SocksStatus::GENERAL_FAILURE), INVALID),
        };
        Self { reply, why }
    }
}

async fn answer(caller: &Caller, request: &SocksRequest, course: &Course) -> Result<Answer, Error> {
    if !caller.is_admitted(request.auth()) {
        caller.hint("A program used the SOCKS port without the user name in its URL");
        return Ok(Answer::Refused(SocksStatus::NOT_ALLOWED));
    }
    // Format 0 only isolates, as any password does. The others name an object of Arti's RPC.
    if let SocksAuth::Username(user, _) = request.auth()
        && user
            .strip_prefix(b"<torS0X>")
            .is_some_and(|format| format != b"0")
    {
        caller.hint("A program's SOCKS user name asks for an extension other than <torS0X>0");
        return Ok(Answer::Refused(SocksStatus::GENERAL_FAILURE));
    }
    let (way, host) = (
        Way::Socks(request.auth().clone()),
        request.addr().to_string(),
    );
    let is_v5 = request.version() == SocksVersion::V5;
    let found = match (request.command(), host.parse()) {
        (SocksCmd::CONNECT, _) => {
            let mut prefs = StreamPrefs::new();
            if !is_v5 {
                prefs.ipv4_only();
            }
            let stream = caller.connect(way, (host, request.port()), prefs, course);
            return Ok(Answer::Connected(Box::new(stream.await?)));
        }
        (SocksCmd::RESOLVE, _) => {
            // A reply has room for one address, and C tor prefers IPv4.
            let addresses = caller.resolve(way, &host, course).await?.into_iter();
            let fit = addresses.filter(|it| is_v5 || it.is_ipv4());
            fit.min_by_key(IpAddr::is_ipv6).map(SocksAddr::Ip)
        }
        // A reply in SOCKS4 has no room for a name.
        (SocksCmd::RESOLVE_PTR, Ok(address)) if is_v5 => {
            let names = caller.resolve_ptr(way, address, course).await?;
            let name = names.into_iter().find_map(|name| name.try_into().ok());
            name.map(SocksAddr::Hostname)
        }
        (SocksCmd::RESOLVE_PTR, _) => {
            return Ok(Answer::Refused(SocksStatus::ADDRTYPE_NOT_SUPPORTED));
        }
        _ => return Ok(Answer::Refused(SocksStatus::COMMAND_NOT_SUPPORTED)),
    };
    let not_found = Answer::Refused(SocksStatus::HOST_UNREACHABLE);
    Ok(found.map_or(not_found, Answer::Found))
}

fn status_for(error: &Error) -> SocksStatus {
    match error.kind() {
        ErrorKind::ForbiddenStreamTarget | ErrorKind::ExitPolicyRejected | ErrorKind::NoExit => {
            SocksStatus::NOT_ALLOWED
        }
        ErrorKind::NoPath | ErrorKind::RemoteNetworkFailed => SocksStatus::NETWORK_UNREACHABLE,
        ErrorKind::RemoteHostNotFound | ErrorKind::RemoteHostResolutionFailed => {
            SocksStatus::HOST_UNREACHABLE
        }
        ErrorKind::RemoteConnectionRefused => SocksStatus::CONNECTION_REFUSED,
        ErrorKind::ExitTimeout | ErrorKind::RemoteNetworkTimeout => SocksStatus::TTL_EXPIRED,
        // Tor's own codes (socks-extensions).
        ErrorKind::OnionServiceNotFound => SocksStatus::HS_DESC_NOT_FOUND,
        ErrorKind::OnionServiceProtocolViolation => SocksStatus::HS_DESC_INVALID,
        ErrorKind::OnionServiceNotRunning => SocksStatus::HS_INTRO_FAILED,
        ErrorKind::OnionServiceConnectionFailed => SocksStatus::HS_REND_FAILED,
        ErrorKind::OnionServiceMissingClientAuth => SocksStatus::HS_MISSING_CLIENT_AUTH,
        ErrorKind::OnionServiceWrongClientAuth => SocksStatus::HS_WRONG_CLIENT_AUTH,
        ErrorKind::OnionServiceAddressInvalid => SocksStatus::HS_BAD_ADDRESS,
        _ => SocksStatus::GENERAL_FAILURE,
    }
}
