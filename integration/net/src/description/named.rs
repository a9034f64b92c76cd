//! The networks that are known by name.

/// So many nodes with these keywords.
type Part = (usize, &'static str);

macro_rules! shipped {
    ($($name:literal),*) => {
        [$(($name, include_str!(concat!("../../../../chutney-configs/", $name)))),*]
    };
}

const SHIPPED: [(&str, &str); 5] = shipped!("30-relays", "ipv6", "minimal", "mixed", "whitelist");

const VOTERS: Part = (4, "tag='a', authority=1");
const VOTERS_6: Part = (4, "tag='a', authority=1, ipv6_addr='[::1]'");
const RELAY: &str = "tag='r', relay=1";
const RELAY_6: &str = "tag='r', relay=1, ipv6_addr='[::1]'";
const EXIT: &str = "tag='r', exit=1";
const EXIT_6: &str = "tag='r', exit=1, ipv6_addr='[::1]'";
const CLIENT: &str = "tag='c', client=1";
const CLIENT_6: Part = (1, "tag='c', client=1, ip=None, ipv6_addr='[::1]'");
const ARTI: Part = (1, "tag='artic', client=1, backend=NodeBackend.ARTI");
const SERVICE: &str = "tag='h', hs=1, launch_phase=2";
const KEEPER: Part = (1, "tag='ba', bridgeauthority=1");
const BRIDGE: Part = (1, "tag='br', bridge=1, launch_phase=2");
const CENSORED: Part = (1, "tag='bc', client=1, bridgeclient=1, launch_phase=3");

/// Networks of the shapes that Tor's developers know by these names.
#[rustfmt::skip]
const USUAL: [(&str, &[Part]); 18] = [
    ("basic", &[VOTERS, (5, EXIT), (2, CLIENT)]),
    ("basic-arti", &[VOTERS, (5, EXIT), (1, "tag='torc', client=1"), ARTI]),
    ("basic-dual-stack", &[(2, VOTERS.1), (2, VOTERS_6.1), (3, EXIT), (3, EXIT_6), (2, CLIENT)]),
    ("basic-families", &[
        VOTERS,
        (2, "tag='r', exit=1, families=['first']"),
        (2, "tag='r', exit=1, families=['second']"),
        (2, "tag='r', exit=1, families=['third']"),
        (2, CLIENT),
    ]),
    ("basic-min", &[VOTERS, (1, EXIT), (1, CLIENT)]),
    ("bridges+hs-v3", &[VOTERS, KEEPER, (1, EXIT), BRIDGE, (1, CLIENT), CENSORED, (1, SERVICE)]),
    ("bridges+ipv6-min", &[
        VOTERS_6, KEEPER, (1, EXIT_6),
        (1, "tag='br', bridge=1, ipv6_addr='[::1]', launch_phase=2"),
        CENSORED,
    ]),
    ("bridges-min", &[VOTERS, KEEPER, (1, EXIT), BRIDGE, CENSORED]),
    ("bridges-min-arti", &[
        VOTERS, KEEPER, (1, EXIT), BRIDGE,
        (1, "tag='bc', client=1, bridgeclient=1, backend=NodeBackend.ARTI, launch_phase=3"),
    ]),
    ("bwscanner", &[
        VOTERS,
        (7, "tag='m', relay=1"),
        (1, "tag='limited', relay=1, extra_raw_torrc='RelayBandwidthRate 1 MBytes'"),
        (1, "tag='modest', relay=1, extra_raw_torrc='MaxAdvertisedBandwidth 1 MBytes'"),
        (3, EXIT),
        (1, "tag='c', client=1, use_microdescriptors=False, \
             extra_raw_torrc='UseEntryGuards 0\\nLearnCircuitBuildTimeout 0'"),
    ]),
    ("hs-ob-v3", &[VOTERS, (5, EXIT), (2, CLIENT), (4, SERVICE)]),
    ("hs-v3", &[VOTERS, (5, EXIT), (1, CLIENT), (1, SERVICE)]),
    ("hs-v3-arti", &[
        VOTERS, (5, EXIT), (1, CLIENT), (1, SERVICE), ARTI,
        (1, "tag='artih', hs=1, backend=NodeBackend.ARTI, launch_phase=2"),
    ]),
    ("hs-v3-ipv6", &[
        VOTERS_6, (3, RELAY_6), (1, CLIENT), CLIENT_6,
        (1, "tag='h', hs=1, ip=None, ipv6_addr='[::1]', launch_phase=2"),
    ]),
    ("hs-v3-min", &[VOTERS, (3, RELAY), (1, CLIENT), (1, SERVICE)]),
    ("ipv6-exit-min", &[VOTERS_6, (1, EXIT_6), (1, CLIENT)]),
    ("single-onion-v3", &[
        VOTERS, (3, RELAY), (1, CLIENT),
        (1, "tag='h', hs=1, hs_singlehop=1, launch_phase=2"),
    ]),
    ("single-onion-v3-ipv6-md", &[
        VOTERS_6, (3, RELAY_6), (1, CLIENT), CLIENT_6,
        (1, "tag='h', hs=1, hs_singlehop=1, ip=None, ipv6_addr='[::1]', launch_phase=2"),
    ]),
];

/// Chutney's other networks, each as the node that keeps it from running.
const REFUSED: [(&str, &str); 4] = [
    ("bridges-obfs4", "bridge=1, pt_transport='obfs4'"),
    ("hs-v3-rd-arti", "hs=1, hs_restricted_discovery=1"),
    ("mixed+hs-v3", "relay=1, tor='tor-stable'"),
    ("mixed+hs-v3-ipv6", "relay=1, tor='tor-stable'"),
];

/// The names of the networks that can run.
pub(super) fn names() -> impl Iterator<Item = &'static str> {
    (SHIPPED.map(|(name, _)| name).into_iter()).chain(USUAL.map(|(name, _)| name))
}

pub(super) fn text(name: &str) -> Option<String> {
    let describe = |parts: &[Part]| {
        let line =
            |(count, keywords): &Part| format!("ConfigureNodes(Node({keywords}).getN({count}))\n");
        parts.iter().map(line).collect()
    };
    (find(&SHIPPED, name).map(String::from))
        .or_else(|| find(&USUAL, name).map(describe))
        .or_else(|| find(&REFUSED, name).map(|keywords| describe(&[(1, keywords)])))
}

fn find<T: Copy>(table: &[(&str, T)], name: &str) -> Option<T> {
    let row = table.iter().find(|(known, _)| *known == name);
    row.map(|(_, value)| *value)
}
