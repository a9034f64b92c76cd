//! The client as an application embeds it.

mod neighbours;
mod signing;
pub(crate) mod silence;

use std::collections::BTreeSet;
use std::io::Read as _;
use std::net::{IpAddr, TcpListener};
use std::path::PathBuf;
use std::time::Duration;
use std::{fs, thread};

use backref_ext::{
    BootstrapBehavior, Client, ClientBuilder, DormantMode, Error, ErrorKind, HasKind as _,
    IsolationToken, Mode, Network, Stream, StreamPrefs,
};
use backref_proto::Suite;
use futures::executor::block_on;
use futures::future::join_all;
use futures::{
    AsyncRead, AsyncReadExt as _, AsyncWrite, AsyncWriteExt as _, FutureExt as _, StreamExt as _,
};
use jiff::Timestamp;
use tokio::runtime::Runtime;
use tor_rtcompat::async_std::AsyncStdRustlsRuntime;

use crate::harness::{Server, TestNet, Visit, checks, eventually, item, run_checks};

/// Both exits list 127.0.0.2, only `wide` lists 127.0.0.3 and 127.0.2.*, and neither lists 127.0.0.1.
const NETWORK: &str = r#"
Authority = Node(tag="a", authority=1)
Relay = Node(tag="m", relay=1, backref=1)
Narrow = Node(tag="narrow", exit=1, backref=1, whitelist=["127.0.0.2"])
Wide = Node(tag="wide", exit=1, backref=1, whitelist=["127.0.0.2/31", "127.0.2.0/24"])
ConfigureNodes(Authority.getN(3) + Relay.getN(4) + [Narrow, Wide])"#;

#[test]
fn an_application_embeds_the_client() {
    let net = TestNet::start(NETWORK, Suite::Bls);
    // Its directory expires while the other checks run.
    let sleeper = Sleeper::start(&net);
    run_checks(
        &net,
        checks![
            // Nothing has been signed before these two.
            without_consent_nothing_is_signed,
            signed_circuits_are_built_ahead_only_once_one_was_needed,
            too_few_exits_that_list_a_site_count_as_none,
            a_stream_can_have_its_own_mode_and_keeps_the_guards,
            isolated_streams_get_circuits_of_their_own,
            signing::hosts_share_no_signed_circuit_and_find_spares,
            signing::an_application_lists_what_it_signs_for,
            signing::nothing_is_signed_through_relays_that_keep_records_too_long,
            silence::a_circuit_that_leaves_a_request_unanswered_takes_no_more,
            fifty_streams_at_once_each_trace_to_their_own_path,
            the_client_runs_on_async_std,
            a_client_bootstraps_when_told_to_and_reports_its_progress,
            a_request_starts_a_client_that_has_not_bootstrapped,
            a_stream_takes_the_path_that_it_names,
            neighbours::a_socks_port_in_the_process_serves_only_those_who_know_its_url,
            neighbours::artis_own_client_lives_beside_ours_and_signs_nothing,
        ],
    );
    sleeper.has_fetched_nothing_and_catches_up_for_a_request();
}

/// A client, and the runtime that it lives on.
struct App {
    client: Client,
    runtime: Runtime,
}

fn builder(net: &TestNet) -> ClientBuilder {
    builder_in(net, net.scratch.new_dir().join("client"))
}

fn builder_in(net: &TestNet, dir: PathBuf) -> ClientBuilder {
    let network = Network::from_bytes(&fs::read(net.network_file()).unwrap()).unwrap();
    Client::builder(network, dir)
}

impl App {
    fn start(builder: ClientBuilder) -> Self {
        let runtime = Runtime::new().unwrap();
        let client = runtime.block_on(builder.bootstrap()).unwrap();
        Self { client, runtime }
    }

    fn unbootstrapped(builder: ClientBuilder) -> Self {
        let runtime = Runtime::new().unwrap();
        let client = runtime.block_on(builder.create_unbootstrapped()).unwrap();
        Self { client, runtime }
    }

    fn fetch(&self, server: &Server) -> Result<Stream, Error> {
        self.fetch_as(&self.client, server)
    }

    fn fetch_as(&self, client: &Client, server: &Server) -> Result<Stream, Error> {
        (self.runtime).block_on(fetch(client, server, &StreamPrefs::new()))
    }
}

async fn fetch(client: &Client, server: &Server, prefs: &StreamPrefs) -> Result<Stream, Error> {
    let target = server.address.to_string();
    Ok(get_page(client.connect_with_prefs(target, prefs).await?).await)
}

async fn get_page<S: AsyncRead + AsyncWrite + Unpin>(mut stream: S) -> S {
    stream.write_all(b"GET / HTTP/1.0\r\n\r\n").await.unwrap();
    stream.flush().await.unwrap();
    let mut page = String::new();
    stream.read_to_string(&mut page).await.unwrap();
    assert!(page.ends_with(Server::PAGE), "{page:?}");
    stream
}

fn links(net: &TestNet) -> u64 {
    net.records().values().map(|held| held.links).sum()
}

/// The relays of a stream, from the exit backward, as its client knows them.
fn names(net: &TestNet, stream: &Stream) -> Vec<String> {
    let relays = stream.path().iter().rev();
    (relays.map(|id| net.with_identity(&id.to_string()).name().into())).collect()
}

fn without_consent_nothing_is_signed(net: &TestNet) {
    let (app, unlisted) = (App::start(builder(net)), Server::on("127.0.0.1"));
    assert_eq!(app.client.mode(), Mode::Never);
    assert!(!app.fetch(&Server::on("127.0.0.2")).unwrap().is_traceable());

    let refusal = app.fetch(&unlisted).unwrap_err();
    assert!(matches!(refusal, Error::ConsentNeeded { .. }), "{refusal}");
    assert!(refusal.to_string().contains("mode = \"as-needed\""));
    let lookup = app.runtime.block_on(app.client.resolve("localhost"));
    assert_eq!(lookup.unwrap_err().kind(), ErrorKind::ForbiddenStreamTarget);
    assert!(unlisted.visits().is_empty());
    assert_eq!((links(net), net.stream_records()), (0, 0));
}

fn signed_circuits_are_built_ahead_only_once_one_was_needed(net: &TestNet) {
    let app = App::start(builder(net).mode(Mode::AsNeeded));
    assert!(!app.fetch(&Server::on("127.0.0.2")).unwrap().is_traceable());
    // Arti looks every ten seconds for circuits to build ahead, and gives no sign of a look that
    // builds none.
    thread::sleep(Duration::from_secs(12));
    assert_eq!(links(net), 0);

    assert!(app.fetch(&Server::on("127.0.0.1")).unwrap().is_traceable());
    eventually("a second signed circuit is built unasked", || {
        (links(net) >= 4).then_some(())
    });
    let addresses = app.runtime.block_on(app.client.resolve("localhost"));
    assert!(addresses.unwrap().first().is_some_and(IpAddr::is_loopback));
    assert_eq!(net.stream_records(), 2);
}

fn too_few_exits_that_list_a_site_count_as_none(net: &TestNet) {
    let app = App::start(builder(net).min_whitelist_share(0.75));
    let (on_both, on_one) = (Server::on("127.0.0.2"), Server::on("127.0.0.3"));
    app.fetch(&on_both).unwrap();
    let refusal = app.fetch(&on_one).unwrap_err().to_string();
    assert!(refusal.contains("1 of 2 exits"), "{refusal}");
    assert!(refusal.contains("min_whitelist_share"), "{refusal}");
    let consenting = app.client.with_mode(Mode::AsNeeded);
    assert!(app.fetch_as(&consenting, &on_one).unwrap().is_traceable());
}

fn a_stream_can_have_its_own_mode_and_keeps_the_guards(net: &TestNet) {
    let (app, listed) = (App::start(builder(net)), Server::on("127.0.0.2"));
    let mut entries = BTreeSet::new();
    for mode in [Mode::Always, Mode::Never].repeat(8) {
        let client = app.client.with_mode(mode).isolated_client();
        let stream = app.fetch_as(&client, &listed).unwrap();
        assert_eq!(stream.is_traceable(), mode == Mode::Always);
        let path = names(net, &stream);
        assert_eq!(BTreeSet::from_iter(&path).len(), 3, "{path:?}");
        entries.insert(path[2].clone());
    }
    // Of the four relays that could be its guard, Arti uses the first one or two.
    assert!(entries.len() <= 2, "{entries:?}");
    assert!(app.fetch(&Server::on("127.0.0.1")).is_err());
}

fn isolated_streams_get_circuits_of_their_own(net: &TestNet) {
    let app = App::start(builder(net).mode(Mode::Always));
    let pseudonym_for = |token: IsolationToken| {
        let (mut prefs, server) = (StreamPrefs::new(), Server::on("127.0.0.1"));
        prefs.set_isolation(token);
        (app.runtime.block_on(fetch(&app.client, &server, &prefs))).unwrap();
        let bundle = fs::read(&net.bundles_for("127.0.0.1", server.last_visit())[0]).unwrap();
        let bundle: serde_json::Value = serde_json::from_slice(&bundle).unwrap();
        let hop = &bundle["stream"]["disclosure"]["record"]["hop"];
        hop["pseudonym"].as_str().unwrap().to_owned()
    };
    let (one, other) = (IsolationToken::new(), IsolationToken::new());
    let first: BTreeSet<_> = (0..8).map(|_| pseudonym_for(one)).collect();
    // Arti may give a waiting circuit to a stream although one in use would do.
    assert!(first.len() < 8);
    assert!((0..4).all(|_| !first.contains(&pseudonym_for(other))));
}

fn fifty_streams_at_once_each_trace_to_their_own_path(net: &TestNet) {
    let apps = [(); 2].map(|()| App::start(builder(net).mode(Mode::Always)));
    let clients: Vec<_> = (0..10)
        .map(|n| apps[n % 2].client.isolated_client())
        .collect();
    // One destination, so that only the source port tells the streams apart.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let to = listener.local_addr().unwrap();
    let open = async |n: u8| {
        let client = &clients[usize::from(n) % clients.len()];
        let mut stream = client.connect(to.to_string()).await.unwrap();
        stream.write_all(&[n]).await.unwrap();
        stream.flush().await.unwrap();
        stream
    };
    let streams = apps[0].runtime.block_on(join_all((0..50).map(open)));

    let mut paths = BTreeSet::new();
    for _ in &streams {
        let ((mut socket, from), mut n) = (listener.accept().unwrap(), [0]);
        socket.read_exact(&mut n).unwrap();
        let at = Timestamp::now();
        let traced = net.trace(Visit { from, to, at });
        assert_eq!(traced.path, names(net, &streams[usize::from(n[0])]));
        assert_eq!(traced.report["rests_with"]["kind"], "client");
        paths.insert(traced.path);
    }
    assert!(paths.len() >= 3, "{paths:?}");
}

fn the_client_runs_on_async_std(net: &TestNet) {
    let (runtime, server) = (AsyncStdRustlsRuntime::create(), Server::on("127.0.0.1"));
    let stream = block_on(async {
        let client = builder(net).mode(Mode::AsNeeded);
        let client = client.bootstrap_on(runtime.unwrap()).await.unwrap();
        fetch(&client, &server, &StreamPrefs::new()).await.unwrap()
    });
    assert_eq!(net.trace(server.last_visit()).path, names(net, &stream));
}

fn a_client_bootstraps_when_told_to_and_reports_its_progress(net: &TestNet) {
    let app = App::unbootstrapped(builder(net).bootstrap_behavior(BootstrapBehavior::Manual));
    let (listed, mut events) = (Server::on("127.0.0.2"), app.client.bootstrap_events());
    assert_eq!(
        app.fetch(&listed).unwrap_err().kind(),
        ErrorKind::BootstrapRequired
    );
    let first = app.runtime.block_on(events.next()).unwrap();
    assert!(
        !first.ready_for_traffic() && first.blocked().is_some(),
        "{first}"
    );
    assert_eq!(first.as_frac(), 0.0);

    // The work goes on without anyone waiting for it.
    app.runtime
        .block_on(async { app.client.bootstrap().now_or_never() });
    let last = app.runtime.block_on(async {
        loop {
            let status = events.next().await.unwrap();
            if status.ready_for_traffic() {
                return status;
            }
        }
    });
    assert_eq!(last.to_string(), "100%: ready");
    app.fetch(&listed).unwrap();
    app.runtime.block_on(app.client.bootstrap()).unwrap();
}

fn a_request_starts_a_client_that_has_not_bootstrapped(net: &TestNet) {
    let app = App::unbootstrapped(builder(net));
    // Consent that is given before the client has started counts too.
    let (consenting, unlisted) = (
        app.client.with_mode(Mode::AsNeeded),
        Server::on("127.0.0.1"),
    );
    assert!(!app.client.bootstrap_status().ready_for_traffic());
    let prefs = StreamPrefs::new();
    let streams = [&app.client, &consenting].map(|client| fetch(client, &unlisted, &prefs));
    let streams = app.runtime.block_on(join_all(streams));
    assert!(matches!(streams[0], Err(Error::ConsentNeeded { .. })));
    assert!(streams[1].as_ref().unwrap().is_traceable());
}

fn a_stream_takes_the_path_that_it_names(net: &TestNet) {
    let (app, server) = (App::start(builder(net)), Server::on("127.0.0.3"));
    let via = |mode, path: [&str; 3]| {
        let path = path.map(|name| net.node(name).unwrap().identity().unwrap().parse().unwrap());
        let client = app.client.with_mode(mode);
        app.runtime.block_on(async {
            Ok::<_, Error>(
                get_page(client.connect_via(path, server.address.to_string()).await?).await,
            )
        })
    };
    let [a, narrow, wide] = ["a", "narrow", "wide"].map(|tag| net.first(tag).name());
    let [m, n] = [0, 1].map(|index| net.tagged("m")[index].name());

    // Arti would choose neither an exit as the guard, nor a new guard for each stream.
    for [entry, middle] in [[m, n], [n, m], [wide, m]] {
        let stream = via(Mode::AsNeeded, [entry, middle, narrow]).unwrap();
        assert!(stream.is_traceable());
        assert_eq!(net.trace(server.last_visit()).path, [narrow, middle, entry]);
    }
    let plain = via(Mode::AsNeeded, [m, a, wide]).unwrap();
    assert!(!plain.is_traceable());
    assert_eq!(names(net, &plain), [wide, a, m]);

    let visits = server.visits().len();
    assert!(matches!(
        via(Mode::Never, [m, n, narrow]),
        Err(Error::ConsentNeeded { .. })
    ));
    for (path, culprit) in [([m, a, wide], a), ([m, m, wide], m), ([wide, m, n], n)] {
        let Err(Error::UnfitRelay { relay, .. }) = via(Mode::Always, path) else {
            panic!("{path:?} was not refused");
        };
        assert_eq!(net.with_identity(&relay.to_string()).name(), culprit);
    }
    assert_eq!(server.into_visits().len(), visits);
}

/// A dormant client.
struct Sleeper {
    app: App,
    /// Where Arti keeps each consensus that it fetches, which it does after we have fetched ours.
    blobs: PathBuf,
    since: Timestamp,
}

impl Sleeper {
    fn start(net: &TestNet) -> Self {
        let dir = net.scratch.new_dir().join("client");
        let blobs = dir.join("cache/dir_blobs");
        let app = App::start(builder_in(net, dir));
        app.client.set_dormant(DormantMode::Soft);
        let since = Timestamp::now();
        Self { app, blobs, since }
    }

    /// One of the times in its newest consensus.
    fn newest(&self, keyword: &str) -> Timestamp {
        let time = |file: fs::DirEntry| {
            let consensus = fs::read_to_string(file.path()).ok()?;
            format!("{}Z", item(&consensus, keyword)?).parse().ok()
        };
        let files = fs::read_dir(&self.blobs).unwrap().flatten();
        files.filter_map(time).max().unwrap()
    }

    fn has_fetched_nothing_and_catches_up_for_a_request(self) {
        eventually("its directory expires", || {
            assert!(self.newest("valid-after") <= self.since);
            (Timestamp::now().as_second() > self.newest("valid-until").as_second()).then_some(())
        });
        self.app.fetch(&Server::on("127.0.0.2")).unwrap();
        assert!(self.newest("valid-after") > self.since);
    }
}
