//! Where our relay is meant to answer otherwise than C tor.

pub(super) struct Difference {
    pub(super) probes: &'static [&'static str],
    /// How our answer starts. The suite fails on any other.
    pub(super) ours: &'static str,
    pub(super) reason: &'static str,
}

pub(super) const INTENDED: &[Difference] = &[
    Difference {
        probes: &["handshake_with_version_3"],
        ours: "Closed",
        reason: "We do not advertise Link=3, which no supported Tor needs.",
    },
    Difference {
        probes: &["handshake_after_netinfo"],
        ours: "Closed",
        reason: "tor-spec allows only VPADDING and AUTHORIZE before VERSIONS.",
    },
    Difference {
        probes: &["created_from_the_client", "message_longer_than_its_cell"],
        ours: "nothing",
        reason: "We drop a useless cell unread, where C tor closes its circuit.",
    },
    Difference {
        probes: &["end_without_a_reason"],
        ours: "the server reads \"last words\": Ok(10), then nothing",
        reason: "tor-spec says to take an empty END as one for MISC.",
    },
    Difference {
        probes: &["extend_not_early"],
        ours: "DESTROY",
        reason: "tor-spec forbids it, and the client would wait in vain for an answer.",
    },
    Difference {
        probes: &["flow_with_sendmes_of_version_0"],
        ours: "DESTROY",
        reason: "Arti takes only authenticated SENDMEs, which every supported Tor sends.",
    },
    Difference {
        probes: &["padding_machine_negotiated"],
        ours: "nothing",
        reason: "We do not advertise Padding=2, and run no padding machine.",
    },
    Difference {
        probes: &["begin_with_ipv4_refused", "begin_to_ipv6_unasked"],
        ours: "END [2], then nothing",
        reason: "The client has ruled out the only address, and our policy has not.",
    },
    Difference {
        probes: &["begin_to_a_closed_port"],
        ours: "END [3], then nothing",
        reason: "tor-spec has CONNECTREFUSED for this; on loopback C tor may say MISC.",
    },
    Difference {
        probes: &["resolve_at_the_first_hop"],
        ours: "END [13]",
        reason: "A client that is next to us gets no lookup, as it gets no stream.",
    },
    Difference {
        probes: &["resolve_a_name"],
        ours: "RESOLVED 4 [127, 0, 0, 1] 6 [",
        reason: "C tor looks up no IPv6 address unless it is an IPv6 exit.",
    },
    Difference {
        probes: &["resolve_an_address"],
        ours: "RESOLVED 4 [127, 0, 0, 9]",
        reason: "An address is its own answer, where C tor has none.",
    },
    Difference {
        probes: &["resolve_an_ipv6_address"],
        ours: "RESOLVED 6 [32, 1, 13, 184,",
        reason: "So is an IPv6 one.",
    },
    Difference {
        probes: &["resolve_a_broken_reverse_name"],
        ours: "RESOLVED error 0xf0",
        reason: "On one machine our exit has no name server, and calls that transient.",
    },
    Difference {
        probes: &["consensus_in_gzip"],
        ours: "HTTP/1.0 200 in gzip",
        reason: "C tor sends deflate, which the client did not ask for.",
    },
    Difference {
        probes: &["consensus_diff_as_z"],
        ours: "HTTP/1.0 200 in deflate",
        reason: "C tor keeps no diff in deflate, and sends it as it is.",
    },
    Difference {
        probes: &["http_nonsense"],
        ours: "HTTP/1.1 400",
        reason: "C tor closes the stream without an answer.",
    },
];
