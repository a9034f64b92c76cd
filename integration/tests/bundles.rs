//! A bundle from a real network stands alone, and cannot be changed.

mod offline;

use std::fs;
use std::path::Path;

use backref_proto::Suite;
use serde_json::Value;

use crate::harness::{Ran, Scratch, Server, TestNet, backref, curl_page, run};

#[test]
fn a_bundle_outlives_its_network_and_shows_any_change() {
    let kept = Scratch::new();
    let (bundle, network_file) = (kept.join("bundle.json"), kept.join("network.toml"));
    let verify = |bundle: &Path| -> Ran {
        run(backref("verify --json --network")
            .arg(&network_file)
            .arg(bundle))
    };

    let net = TestNet::shipped("minimal", Suite::Bls);
    let visit = curl_page(&net.proxy("c"), &Server::on("127.0.0.1"));
    // Tracing needs no running relay.
    net.stop(&[]).unwrap();
    for relay in net.our_relays() {
        let unfolded = fs::metadata(relay.dir().join("backref/evidence.sqlite-wal"));
        let bytes = unfolded.map_or(0, |file| file.len());
        assert_eq!(bytes, 0, "{} did not close its log", relay.name());
    }
    let traced = net.trace(visit);
    fs::copy(&traced.bundle, &bundle).unwrap();
    fs::copy(net.network_file(), &network_file).unwrap();
    let dir = net.dir().to_owned();
    drop(net);
    assert!(!dir.exists());

    let report = verify(&bundle).exits(0).json();
    assert_eq!(report["path"].as_array().unwrap().len(), 3);
    assert_eq!(report["path"], traced.report["path"]);
    assert_eq!(report["stream"]["port"], visit.to.port());
    assert_eq!(report["rests_with"]["kind"], "client");

    let original: Value = serde_json::from_slice(&fs::read(&bundle).unwrap()).unwrap();
    for (pointer, link) in CHANGES {
        let mut changed = original.clone();
        let value = changed.pointer_mut(pointer);
        change(value.unwrap_or_else(|| panic!("the bundle has no {pointer}")));
        let path = kept.join("changed.json");
        fs::write(&path, changed.to_string()).unwrap();

        let verdict = verify(&path).exits(1).json();
        assert_eq!(verdict["valid"], false);
        let reason = verdict["reason"].as_str().unwrap();
        assert!(
            reason.contains(&format!("link {link}")),
            "{pointer}: {reason}"
        );
    }
}

/// A member of the bundle, and the link that a change to it breaks. The exit's is link 1.
const CHANGES: [(&str, u8); 9] = [
    ("/stream/disclosure/record/request/host", 1),
    ("/stream/disclosure/record/request/port", 1),
    ("/stream/disclosure/claims/source", 1),
    ("/stream/documents/consensuses/0", 1),
    ("/links/0/disclosure/record/signature", 2),
    ("/links/0/disclosure/record/hop/predecessor/relay", 2),
    ("/links/0/documents/descriptors/0", 2),
    ("/links/1/disclosure/record/hop/endorsement", 3),
    ("/links/1/disclosure/claims/client", 3),
];

/// Makes the least change that leaves the value well formed.
fn change(value: &mut Value) {
    *value = match &*value {
        Value::Number(number) => (number.as_u64().unwrap() ^ 1).into(),
        Value::String(text) if text.starts_with('1') => format!("2{}", &text[1..]).into(),
        Value::String(text) => format!("1{}", &text[1..]).into(),
        other => panic!("cannot change {other}"),
    };
}
