//! The files in `tests/vectors`, which pin every message of one traced circuit in each suite.
//!
//! The second implementation must compute each file, and the crate must both write and read it.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use backref_proto::*;
use base64ct::{Base64Unpadded, Encoding as _};
use serde_json::{Value, json};

use crate::forge::{Hop, Key, REQUEST, from_client, hash, message, sized};
use crate::world::{Directory, PATH, T0, at, id, network, request};

const FILES: [(Suite, &str); 2] = [
    (Suite::Bls, include_str!("../vectors/bls.json")),
    (Suite::Ed25519, include_str!("../vectors/ed25519.json")),
];

const CHAINS: [&str; 2] = [
    include_str!("../vectors/bls-chain.json"),
    include_str!("../vectors/ed25519-chain.json"),
];

/// Hop `n` is created `10 n` seconds after the first, and gets its request 10 seconds later.
fn created(place: usize) -> u32 {
    T0 + 10 * place as u32
}

fn compute(suite: Suite) -> Value {
    let network = network(suite);
    let seed = |kind: u8, place: usize| [kind + place as u8; 32];
    let channel = Key::from_seed(suite, seed(0x10, 0));
    let mut hop = Hop {
        network: network.clone(),
        key: Key::from_seed(suite, seed(0x20, 0)),
        relay: id(0),
        from: from_client(&channel),
        back: seed(0x30, 0),
        onionskin: vec![0x40; 131],
        time: T0,
        endorsement: Vec::new(),
    }
    .endorsed(&channel, T0);
    let mut vector = json!({
        "network_file": network.to_toml(),
        "channel_seed": hex::encode(seed(0x10, 0)),
        "channel_key": hex::encode(channel.public()),
        "hello_random": hop.commitment(),
    });
    let mut hops = Vec::new();
    for place in PATH {
        let relay_key = Key::from_seed(suite, seed(0x50, place));
        let claim_key = Key::from_seed(Suite::Ed25519, seed(0x60, place));
        let [relay_text, claim_text] =
            [&relay_key, &claim_key].map(|key| Base64Unpadded::encode_string(&key.public()));
        let lines = format!(
            "backref-endorsement-key {relay_text}\nbackref-claim-key {claim_text}\n\
             backref-whitelist .edu 192.0.2.0/24:80,443\n"
        );
        let token = hex::encode(hash(&network, "descriptor", &[&sized(lines.as_bytes())]));
        let (asked, is_exit) = (created(place + 1), place == 2);
        let next_key = Key::from_seed(suite, seed(0x20, place + 1));
        let next_onionskin = vec![0x41 + place as u8; 131];
        let (kind, label, signed, claims) = match place {
            0 => (
                b'L',
                "link claims",
                hop.link(&next_key, asked),
                "0104c6336409c350",
            ),
            1 => (b'L', "link claims", hop.link(&next_key, asked), "0100"),
            _ => {
                let claims = "0104c000020104cb0071039c40713fb31e01713fb323";
                (b'S', "stream claims", hop.stream(asked), claims)
            }
        };
        let record = hop.record_bytes(kind, &signed);
        let (sized_record, sized_claims) = (sized(&record), sized(&hex::decode(claims).unwrap()));
        let fields = [hop.relay.as_bytes(), &sized_record[..], &sized_claims];
        let claim_signature = claim_key.sign(&message(&network, label, &fields));
        let mut entry = json!({
            "relay": hop.relay,
            "endorsement_seed": hex::encode(seed(0x50, place)),
            "claim_seed": hex::encode(seed(0x60, place)),
            "descriptor_lines": lines,
            "contact_token": format!("backref:{token}"),
            "clock": hop.time,
            "pseudonym_seed": hex::encode(seed(0x20, place)),
            "back": hex::encode(hop.back),
            "onionskin": hex::encode(&hop.onionskin),
            "binding": hex::encode(hop.binding()),
            "endorsement_message": hex::encode(hop.endorsement_message()),
            "create2": hex::encode(hop.create2()),
            "created2": hex::encode([&hop.binding()[..], &hop.time.to_be_bytes()].concat()),
            "request_time": asked,
            "request_message": hex::encode(&signed.message),
            "record": hex::encode(record),
            "claims": claims,
            "claim_signature": Base64Unpadded::encode_string(&claim_signature),
        });
        if is_exit {
            let lookup = b"\x0b\x0bexample.com\0\0\0\0\0\0";
            entry["begin_request"] = hex::encode(REQUEST).into();
            entry["begin_trailer"] = hex::encode(signed.trailer()).into();
            entry["resolve_request"] = hex::encode(lookup).into();
            entry["resolve_trailer"] =
                hex::encode(hop.request(lookup, asked, [8; 8]).trailer()).into();
        } else {
            entry["extend2"] = hex::encode(signed.extend2(&next_onionskin)).into();
            hop = hop.next(&signed, next_key, place + 1);
            hop.onionskin = next_onionskin;
            hop = hop.endorsed(&relay_key, asked);
        }
        hops.push(entry);
    }
    vector["hops"] = hops.into();
    vector
}

/// Hands out the given bytes as randomness.
struct Scripted(std::vec::IntoIter<u8>);

fn scripted(values: &[&Value]) -> Scripted {
    let script: Vec<u8> = values.iter().flat_map(|value| bytes(value)).collect();
    Scripted(script.into_iter())
}

impl rand::TryRng for Scripted {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        rand_core::utils::next_word_via_fill(self)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        rand_core::utils::next_word_via_fill(self)
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        bytes.fill_with(|| self.0.next().unwrap());
        Ok(())
    }
}

impl rand::TryCryptoRng for Scripted {}

fn bytes(value: &Value) -> Vec<u8> {
    hex::decode(value.as_str().unwrap()).unwrap()
}

fn load(text: &str) -> (Value, Network) {
    let vector: Value = serde_json::from_str(text).unwrap();
    let network = Network::parse(vector["network_file"].as_str().unwrap()).unwrap();
    (vector, network)
}

#[test]
fn the_specification_gives_the_vectors() {
    for (suite, text) in FILES {
        assert_eq!(compute(suite), load(text).0);
    }
}

#[test]
fn the_client_writes_and_reads_the_vectors() {
    for (suite, text) in FILES {
        let (vector, network) = load(text);
        let hops = &vector["hops"];
        let start = Instant::now();
        let now = |place| start + Duration::from_secs((created(place) - T0).into());

        let key = ChannelSecret::generate(suite, &mut scripted(&[&vector["channel_seed"]]));
        assert_eq!(
            json!(key.public().commitment(&network, id(0))),
            vector["hello_random"]
        );
        let channel = ClientChannel::new(&network, key, id(0), at(T0), at(T0), start).unwrap();
        let rng = &mut scripted(&[&hops[0]["pseudonym_seed"], &hops[0]["back"]]);
        let (mut client, create) =
            ClientCircuit::create(&channel, &bytes(&hops[0]["onionskin"]), start, rng).unwrap();
        assert_eq!(create, bytes(&hops[0]["create2"]));
        for place in PATH {
            let reply = bytes(&hops[place]["created2"]);
            client.check_created(Some(&reply), now(place)).unwrap();
            if let Some(next) = hops.get(place + 1) {
                let rng = &mut scripted(&[&next["pseudonym_seed"]]);
                let extend = client.extend(
                    id(place + 1),
                    &bytes(&next["onionskin"]),
                    now(place + 1),
                    rng,
                );
                assert_eq!(extend.unwrap(), bytes(&hops[place]["extend2"]));
            }
        }
        let lookup = StreamRequest::resolve("example.com").unwrap();
        for (request, name) in [(request(), "begin_trailer"), (lookup, "resolve_trailer")] {
            let trailer = bytes(&hops[2][name]);
            let nonce = Vec::from(&trailer[trailer.len() - 8..]);
            let signed = client.sign_stream(&request, now(3), &mut Scripted(nonce.into_iter()));
            assert_eq!(signed.unwrap(), trailer);
        }
    }
}

#[test]
fn the_relays_read_and_write_the_vectors_and_their_chain_verifies() {
    for (suite, text) in FILES {
        let (vector, network) = load(text);
        let hops = &vector["hops"];
        let mut peer = Peer::Client {
            hello_random: vector["hello_random"].as_str().unwrap().parse().unwrap(),
            connected: at(T0),
        };
        let (mut directory, mut links) = (Directory::default(), Vec::new());
        for place in PATH {
            let (here, asked) = (&hops[place], at(created(place + 1)));
            let secret =
                EndorsementSecret::generate(suite, &mut scripted(&[&here["endorsement_seed"]]));
            let claim = ClaimSecret::generate(&mut scripted(&[&here["claim_seed"]]));
            let whitelist = ".edu 192.0.2.0/24:80,443".parse().unwrap();
            let lines =
                DescriptorLines::new(&network, vec![secret.public()], claim.public(), whitelist);
            let lines = lines.unwrap();
            assert_eq!(lines.encode(), here["descriptor_lines"]);
            assert_eq!(lines.contact_token(&network), here["contact_token"]);
            directory
                .endorsement
                .insert(id(place), vec![secret.public()]);
            directory.claim.insert(id(place), vec![claim.public()]);

            let handshake = bytes(&here["create2"]);
            let create = Create2::parse(&network, id(place), peer, &handshake, at(created(place)));
            let create = create.unwrap();
            assert_eq!(create.onionskin, bytes(&here["onionskin"]));
            assert_eq!(create.reply, bytes(&here["created2"]));
            let keys = directory.endorsement_keys(id(place.saturating_sub(1)), asked);
            let hop = create.hop.check(&keys).unwrap();
            let (stored, claims) = (bytes(&here["record"]), bytes(&here["claims"]));

            if let Some(next) = hops.get(place + 1) {
                let checked = hop.check_extend(id(place + 1), &bytes(&here["extend2"]), asked);
                let CheckedExtend {
                    record,
                    endorsement,
                    ..
                } = checked.unwrap();
                assert_eq!(
                    endorsement.endorse(&secret).unwrap(),
                    bytes(&next["create2"])
                );
                assert_eq!(record.to_bytes(), stored);
                assert_eq!(LinkRecord::from_bytes(id(place), &stored).unwrap(), record);
                let link =
                    claim.sign_link(&network, record, LinkClaims::from_bytes(&claims).unwrap());
                assert_eq!(json!(link)["claim_signature"], here["claim_signature"]);
                links.insert(0, link);
                peer = Peer::Relay(id(place));
                continue;
            }
            let lookup = StreamRequest::resolve("example.com").unwrap();
            hop.check_stream(lookup, &bytes(&here["resolve_trailer"]), asked)
                .unwrap();
            let record = hop.check_stream(request(), &bytes(&here["begin_trailer"]), asked);
            let record = record.unwrap();
            assert_eq!(record.to_bytes(), stored);
            assert_eq!(
                StreamRecord::from_bytes(id(place), &stored).unwrap(),
                record
            );
            let stream =
                claim.sign_stream(&network, record, StreamClaims::from_bytes(&claims).unwrap());
            assert_eq!(json!(stream)["claim_signature"], here["claim_signature"]);

            let mut chain = UncheckedChain::new(stream);
            links.drain(..).for_each(|link| chain.push(link));
            let pinned = CHAINS[usize::from(suite == Suite::Ed25519)];
            assert_eq!(json!(chain), serde_json::from_str::<Value>(pinned).unwrap());
            let chain: UncheckedChain = serde_json::from_str(pinned).unwrap();
            assert_eq!(chain.verify(&network, &directory).unwrap().path().len(), 3);
        }
    }
}
