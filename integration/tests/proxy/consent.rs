//! What a user can steer and see of their consent. The exits list 127.0.0.2.

use std::fs;
use std::os::unix::fs::PermissionsExt as _;
use std::process::Command;

use serde_json::{Value, json};

use super::client::{OwnClient, curl};
use super::{start, ways};
use crate::harness::{Ran, Server, TestNet, backref, eventually, run};

fn ask(client: &OwnClient, words: &str) -> Ran {
    run(backref(words).arg("--state").arg(client.dir.join("state")))
}

/// The exit status and the outcome that `would-sign` gives.
fn prospect(client: &OwnClient, server: &Server) -> (i32, Value) {
    let ran = ask(client, &format!("would-sign --json {}", server.address));
    (ran.status.unwrap(), ran.json()["outcome"].take())
}

fn signed(client: &OwnClient) -> Value {
    let signed = ask(client, "signed --json").exits(0).json();
    let row = |it: &Value| json!([it["host"], it["port"], it["signatures"]]);
    Value::from_iter(signed["destinations"].as_array().unwrap().iter().map(row))
}

pub(crate) fn sign_for_bounds_what_is_signed_and_the_user_sees_it(net: &TestNet) {
    let client = start(net, "as-needed");
    let [chosen, listed, tracker] = ["127.0.0.77", "127.0.0.2", "127.0.0.78"].map(Server::on);
    assert_eq!(prospect(&client, &tracker), (0, json!("signed")));
    client.edit("mode =", "sign_for = [\"127.0.0.77\"]\nmode =");
    assert_eq!(prospect(&client, &chosen), (0, json!("signed")));
    assert_eq!(prospect(&client, &listed), (1, json!("plain")));
    assert_eq!(prospect(&client, &tracker), (1, json!("refused")));
    assert_eq!(signed(&client), json!([]));

    let (before, ways) = (net.stream_records(), ways(&client));
    for way in &ways {
        curl(way, &chosen).exits(0);
        curl(way, &listed).exits(0);
        assert_ne!(curl(way, &tracker).status, Some(0), "{way}");
    }
    assert!(client.dig("localhost A").contains("status: REFUSED"));
    assert!(client.log().contains("sign_for does not list it"));
    assert_eq!(net.stream_records(), before + 5);
    assert!(tracker.into_visits().is_empty());
    let port = chosen.address.port();
    assert_eq!(signed(&client), json!([["127.0.0.77", port, 5]]));

    // The list is in no file, and only this user can ask for it.
    let mut grep = Command::new("grep");
    grep.args(["-rlF", "127.0.0.77", "--exclude=client.toml"]);
    run(grep.arg(&client.dir)).exits(1);
    let socket = fs::metadata(client.dir.join("state/backref/consent.sock"));
    assert_eq!(socket.unwrap().permissions().mode() & 0o777, 0o600);
    let dir = client.dir.clone();
    drop(client);
    (run(backref("signed --state").arg(dir.join("state"))).exits(2)).says("no client answers");
    assert_eq!(signed(&OwnClient::start_in(dir)), json!([]));
}

pub(crate) fn a_reload_that_fails_stops_signing_until_one_succeeds(net: &TestNet) {
    let client = start(net, "as-needed");
    let [listed, unlisted] = ["127.0.0.2", "127.0.0.1"].map(Server::on);
    let way = &ways(&client)[3];
    // This leaves a circuit that would serve.
    curl(way, &unlisted).exits(0);

    let (file, before) = (client.dir.join("client.toml"), net.stream_records());
    let text = fs::read_to_string(&file).unwrap();
    fs::write(&file, text.replace("as-needed", "Never")).unwrap();
    eventually("the reload fails", || {
        (prospect(&client, &unlisted).1 == "refused").then_some(())
    });
    curl(&format!("--verbose {way}"), &unlisted).says("403 Forbidden (the last reload");
    assert!(client.dig("localhost A").contains("status: REFUSED"));
    curl(way, &listed).exits(0);
    assert_eq!((net.stream_records(), unlisted.visits().len()), (before, 1));

    client.edit("Never", "as-needed");
    curl(way, &unlisted).exits(0);
}
