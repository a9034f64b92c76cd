//! What an embedded client does with a circuit that has fallen silent.

use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::Duration;

use backref_ext::{ErrorKind, HasKind as _, Mode};
use tor_proto::client::stream::ClientStreamCtrl as _;

use super::{App, builder, get_page};
use crate::harness::{Server, TestNet, eventually};

/// A port whose queue is full, so that the kernel neither takes nor refuses a connection.
pub(crate) struct Silent {
    pub(crate) address: SocketAddr,
    _held: (TcpListener, TcpStream),
}

impl Silent {
    pub(crate) fn on(ip: &str) -> Self {
        let listener = TcpListener::bind((ip, 0)).unwrap();
        rustix::net::listen(&listener, 0).unwrap();
        let address = listener.local_addr().unwrap();
        let _held = (listener, TcpStream::connect(address).unwrap());
        Self { address, _held }
    }
}

pub(super) fn a_circuit_that_leaves_a_request_unanswered_takes_no_more(net: &TestNet) {
    for (mode, host) in [(Mode::Always, "127.0.0.1"), (Mode::Never, "127.0.0.2")] {
        let (server, silent) = (Server::on(host), Silent::on(host));
        let ports = [server.address.port(), silent.address.port()];
        assert_silence_retires_the_circuit(net, mode, host, ports);
    }
}

pub(crate) fn assert_silence_retires_the_circuit(
    net: &TestNet,
    mode: Mode,
    host: &str,
    [live, silent]: [u16; 2],
) {
    let app = App::start(builder(net).mode(mode).configure(|arti| {
        (arti.stream_timeouts()).connect_timeout(Duration::from_secs(3));
        // With none built ahead or for practice, only one circuit can take the silent request.
        arti.preemptive_circuits().disable_at_threshold(0);
        arti.override_net_params().insert("cbtdisabled".into(), 1);
    }));
    let connect = |port| app.runtime.block_on(app.client.connect((host, port)));
    let open = || {
        let stream = eventually("a stream opens", || connect(live).ok()).into_inner();
        let circuit = stream.client_stream_ctrl().unwrap().tunnel().unwrap();
        (stream, circuit.unique_id())
    };
    let (stream, circuit) = eventually("two streams share a circuit", || {
        let (_, first) = open();
        Some(open()).filter(|(_, second)| *second == first)
    });
    let error = connect(silent).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::RemoteNetworkTimeout, "{error}");
    app.runtime.block_on(get_page(stream));
    assert_ne!(open().1, circuit, "{host}");
}
