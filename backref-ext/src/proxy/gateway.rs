//! The one way from the proxy's protocols to the client, so that all have the same consent,
//! isolation, counts and log.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use arti_client::isolation::IsolationHelper;
use tor_llcrypto::util::ct::CtByteArray;
use tor_socksproto::SocksAuth;
use tracing::{info, warn};

use crate::client::{Course, Setting};
use crate::{Client, Error, HasKind as _, IntoTorAddr, RelayId, Signed, Stream, StreamPrefs, lock};

/// A line is not logged again for this long, so that no program can flood the log.
const QUIET_FOR: Duration = Duration::from_secs(10);

/// A request's protocol, with what that lets a program send to keep its streams apart.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Way {
    Socks(SocksAuth),
    /// The values of the headers that isolate.
    Http([Option<Vec<u8>>; 3]),
    Dns,
}

/// Is told the way and the outcome of each request.
pub(crate) type Count = Box<dyn Fn(&Way, &'static str) + Send + Sync>;

pub(crate) struct Gateway {
    client: Client,
    /// A node's. Its `client` may not sign: each request gets a handle with the consent of that moment.
    consent: Option<Setting>,
    user_name: Option<CtByteArray<32>>,
    count: Count,
    logged: Mutex<HashMap<String, Instant>>,
}

impl Gateway {
    pub(crate) fn new(client: Client, consent: Setting, count: Count) -> Self {
        Self {
            client,
            consent: Some(consent),
            user_name: None,
            count,
            logged: Mutex::default(),
        }
    }

    /// For those alone who give `user_name`, and with `client`'s own consent.
    pub(super) fn private(client: Client, user_name: [u8; 32]) -> Self {
        Self {
            client,
            consent: None,
            user_name: Some(user_name.into()),
            count: Box::new(|_, _| ()),
            logged: Mutex::default(),
        }
    }

    /// Consent is read after the wait for a directory, since it may have changed meanwhile.
    pub(crate) async fn client(&self) -> Result<Client, Error> {
        self.client.directories().await?;
        let consent = self.consent.as_ref().map(|it| it.borrow().clone());
        Ok(consent.map_or_else(|| self.client.clone(), |it| self.client.with_consent(it)))
    }

    pub(crate) fn signed(&self) -> Signed {
        self.client.signed()
    }

    fn is_news(&self, line: &str) -> bool {
        let mut logged = lock(&self.logged);
        logged.retain(|_, at| at.elapsed() < QUIET_FOR);
        !logged.contains_key(line) && logged.insert(line.into(), Instant::now()).is_none()
    }
}

/// As in Arti, requests share a circuit only if all of this is the same.
#[derive(Clone, Debug, PartialEq)]
struct Isolation(String, Option<IpAddr>, Way);

impl IsolationHelper for Isolation {
    fn compatible_same_type(&self, other: &Self) -> bool {
        self == other
    }

    fn join_same_type(&self, other: &Self) -> Option<Self> {
        (self == other).then(|| self.clone())
    }
}

/// A program at one of the proxy's ports.
#[derive(Clone)]
pub(crate) struct Caller {
    gateway: Arc<Gateway>,
    port: String,
    address: Option<IpAddr>,
}

impl Caller {
    pub(crate) fn new(
        gateway: &Arc<Gateway>,
        port: impl ToString,
        address: Option<IpAddr>,
    ) -> Self {
        let (gateway, port) = (Arc::clone(gateway), port.to_string());
        Self {
            gateway,
            port,
            address,
        }
    }

    pub(crate) async fn connect(
        &self,
        way: Way,
        target: impl IntoTorAddr,
        prefs: StreamPrefs,
        course: &Course,
    ) -> Result<Stream, Error> {
        let stream = async {
            let target = target.into_tor_addr()?;
            let (client, prefs) = self.prepare(&way, prefs).await?;
            client.open(target, &prefs, course).await
        };
        let kind = |it: &Stream| if it.is_traceable() { "signed" } else { "plain" };
        self.note(&way, stream.await, kind)
    }

    pub(crate) async fn resolve(
        &self,
        way: Way,
        name: &str,
        course: &Course,
    ) -> Result<Vec<IpAddr>, Error> {
        let addresses = async {
            let (client, prefs) = self.prepare(&way, StreamPrefs::new()).await?;
            client.addresses_of(name, &prefs, course).await
        };
        self.note(&way, addresses.await, |_| "resolved")
    }

    pub(crate) async fn resolve_ptr(
        &self,
        way: Way,
        address: IpAddr,
        course: &Course,
    ) -> Result<Vec<String>, Error> {
        let names = async {
            let (client, prefs) = self.prepare(&way, StreamPrefs::new()).await?;
            client.names_of(address, &prefs, course).await
        };
        self.note(&way, names.await, |_| "resolved")
    }

    /// Whether all the network's relays are on one machine, so that a path hides nobody.
    pub(crate) fn is_in_test_network(&self) -> bool {
        self.gateway.client.network().single_host()
    }

    /// The relays, each with its nickname.
    pub(crate) async fn relays(&self) -> Result<Vec<(String, RelayId)>, Error> {
        let held = self.gateway.client.directories().await?;
        held.nicknames().ok_or(Error::DirectoryIncomplete)
    }

    /// Whether the program has given the user name of a private port, if this is one.
    pub(crate) fn is_admitted(&self, auth: &SocksAuth) -> bool {
        (self.gateway.user_name).is_none_or(|expected| {
            matches!(auth, SocksAuth::Username(name, _) if name[..].try_into().is_ok_and(|it: [u8; 32]| expected == it.into()))
        })
    }

    /// Tells the user of a program's mistake, which its protocol has no room to explain.
    pub(crate) fn hint(&self, line: &'static str) {
        if self.gateway.is_news(line) {
            info!("{line}");
        }
    }

    async fn prepare(
        &self,
        way: &Way,
        mut prefs: StreamPrefs,
    ) -> Result<(Client, StreamPrefs), Error> {
        prefs.set_isolation(Isolation(self.port.clone(), self.address, way.clone()));
        Ok((self.gateway.client().await?, prefs))
    }

    /// SOCKS and DNS have room for a number only, so what the user can change is said in the log.
    fn note<T>(
        &self,
        way: &Way,
        result: Result<T, Error>,
        outcome: fn(&T) -> &'static str,
    ) -> Result<T, Error> {
        (self.gateway.count)(way, result.as_ref().map_or("failed", outcome));
        let way = match way {
            Way::Socks(_) => "SOCKS",
            Way::Http(_) => "CONNECT",
            Way::Dns => "DNS",
        };
        result.inspect_err(|error| {
            let is_ours = !matches!(error, Error::Tor(_) | Error::Address(_));
            let line = match is_ours {
                true => format!("Refused a {way} request: {error}"),
                false => format!("A {way} request failed: {}", error.kind()),
            };
            match self.gateway.is_news(&line) {
                true if is_ours => warn!("{line}"),
                true => info!("{line}"),
                false => {}
            }
        })
    }
}
