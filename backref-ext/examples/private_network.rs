//! Starts a private network, and opens a signed stream through it, as a test of yours might.
//!
//! `cargo run --release --example private_network -- BACKREF_PROGRAM NEW_DIR`

#![allow(clippy::print_stdout)]

use std::path::PathBuf;

use anyhow::{bail, ensure};
use backref_ext::{Client, Mode, Network};
use backref_net::Launcher;
use tokio::io::{AsyncReadExt as _, AsyncWriteExt as _};
use tokio::net::TcpListener;

const DESCRIPTION: &str = r#"
Authority = Node(tag="a", authority=1)
Relay = Node(tag="m", relay=1, backref=1)
Exit = Node(tag="e", exit=1, backref=1)
ConfigureNodes(Authority.getN(3) + Relay.getN(2) + Exit.getN(1))"#;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let arguments = Vec::from_iter(std::env::args_os().skip(1).map(PathBuf::from));
    let [program, dir] = &arguments[..] else {
        bail!("usage: private_network BACKREF_PROGRAM NEW_DIR");
    };
    // The nodes stop when this is dropped.
    let nodes = Launcher::new(program).up(&DESCRIPTION.parse()?, dir)?;

    let network = Network::from_bytes(&std::fs::read(nodes.network_file())?)?;
    let client = Client::builder(network, dir.join("my-client"));
    let client = client.mode(Mode::Always).bootstrap().await?;

    let server = TcpListener::bind("127.0.0.1:0").await?;
    let mut stream = client
        .connect(("127.0.0.1", server.local_addr()?.port()))
        .await?;
    server.accept().await?.0.write_all(b"hello").await?;
    let mut greeting = [0; 5];
    stream.read_exact(&mut greeting).await?;

    ensure!(&greeting == b"hello" && stream.is_traceable());
    println!(
        "A signed stream went through {} relays.",
        stream.path().len()
    );
    Ok(())
}
