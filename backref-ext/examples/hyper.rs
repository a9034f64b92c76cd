//! Fetches a page with hyper, signing only if no exit whitelists the site.
//!
//! `cargo run --release --example hyper -- NETWORK_FILE STATE_DIR http://HOST:PORT/PATH`

#![allow(clippy::print_stderr)]

use std::io::Write as _;

use anyhow::{Context as _, bail, ensure};
use backref_ext::{Client, Mode, Network};
use http_body_util::{BodyExt as _, Empty};
use hyper::body::Bytes;
use hyper::{Request, Uri, header};
use hyper_util::rt::TokioIo;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let [network_file, state_dir, url] = &arguments[..] else {
        bail!("usage: hyper NETWORK_FILE STATE_DIR URL");
    };
    let url: Uri = url.parse()?;
    ensure!(url.scheme_str() == Some("http"), "give an http:// URL");
    let site = url.authority().context("the URL has no host")?;

    let network = Network::from_bytes(&std::fs::read(network_file)?)?;
    let builder = Client::builder(network, state_dir).mode(Mode::AsNeeded);
    let client = builder.bootstrap().await?;
    let target = format!("{}:{}", site.host(), site.port_u16().unwrap_or(80));
    let stream = client.connect(target).await?;
    eprintln!("Traceable: {}", stream.is_traceable());

    let handshake = hyper::client::conn::http1::handshake(TokioIo::new(stream));
    let (mut sender, connection) = handshake.await?;
    tokio::spawn(connection);
    let request = Request::get(url.path_and_query().map_or("/", |path| path.as_str()))
        .header(header::HOST, site.as_str())
        .body(Empty::<Bytes>::new())?;
    let response = sender.send_request(request).await?;
    eprintln!("{}", response.status());
    let page = response.into_body().collect().await?.to_bytes();
    Ok(std::io::stdout().write_all(&page)?)
}
