//! Sends one HTTP request, asking for consent if need be, and says whether it can be traced.
//!
//! `cargo run --release --example connect -- NETWORK_FILE STATE_DIR HOST PORT`

#![allow(clippy::print_stdout)]

use anyhow::bail;
use backref_ext::{Client, Error, Mode, Network};
use futures::{AsyncReadExt as _, AsyncWriteExt as _, StreamExt as _};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let [network_file, state_dir, host, port] = &arguments[..] else {
        bail!("usage: connect NETWORK_FILE STATE_DIR HOST PORT");
    };
    let network = Network::from_bytes(&std::fs::read(network_file)?)?;
    let target = (host.as_str(), port.parse()?);

    // With no mode, the client never signs.
    let client = Client::builder(network, state_dir)
        .create_unbootstrapped()
        .await?;
    let progress = client.bootstrap_events();
    let progress = tokio::spawn(progress.for_each(async |status| println!("{status}")));
    client.bootstrap().await?;
    progress.abort();

    let mut stream = match client.connect(target).await {
        // An application would ask its user here. This one consents, for this stream alone.
        Err(refusal @ Error::ConsentNeeded { .. }) => {
            println!("Asked for consent: {refusal}");
            client.with_mode(Mode::AsNeeded).connect(target).await?
        }
        other => other?,
    };
    println!("Traceable: {}", stream.is_traceable());
    for relay in stream.path() {
        println!("Through {relay}");
    }

    let request = format!("GET / HTTP/1.0\r\nHost: {host}\r\n\r\n");
    stream.write_all(request.as_bytes()).await?;
    stream.flush().await?;
    let mut reply = Vec::new();
    stream.read_to_end(&mut reply).await?;
    println!("The reply has {} bytes", reply.len());
    Ok(())
}
