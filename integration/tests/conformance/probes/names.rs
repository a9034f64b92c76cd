//! Names that only a name server knows, and IPv6. `confinement/name_server.rs` has the zone.

use super::streams::{IPV4_NOT_OKAY, IPV6_OKAY, IPV6_PREFERRED, begin, sent};
use crate::conformance::circuit::{BEGIN, RESOLVE};
use crate::conformance::subject::Subject;

const IPV6_FIRST: u32 = IPV6_OKAY | IPV6_PREFERRED;

super::probes! {
    begin_to_a_name_with_a_final_dot: |it| begun(it, "both.example.", 0),
    begin_to_a_name_with_an_underscore: |it| begun(it, "my_host.example", 0),
    begin_to_a_name_under_a_dname: |it| begun(it, "www.old.example", 0),
    begin_to_a_missing_name: |it| begun(it, "missing.example", 0),
    begin_to_a_name_with_an_escape: |it| begun(it, "\\142oth.example", 0),
    begin_to_an_ipv6_address: |it| begun(it, "[2001:db8:1::2]", IPV6_OKAY),
    begin_to_both_families: |it| begun(it, "both.example", IPV6_OKAY),
    begin_to_both_families_with_ipv6_preferred: |it| begun(it, "both.example", IPV6_FIRST),
    begin_to_both_families_with_ipv4_refused: |it| {
        begun(it, "both.example", IPV6_OKAY | IPV4_NOT_OKAY)
    },
    begin_to_ipv4_alone_with_ipv6_preferred: |it| begun(it, "four.example", IPV6_FIRST),
    begin_to_ipv6_alone: |it| begun(it, "six.example", IPV6_OKAY),
    begin_to_ipv6_alone_unasked: |it| begun(it, "six.example", 0),
    begin_to_the_exits_own_host: |it| begun(it, "198.51.100.9", 0),
    begin_to_the_exits_own_host_by_ipv6: |it| begun(it, "[2001:db8:1::1]", IPV6_OKAY),

    resolve_both_families: |it| resolved(it, "both.example"),
    resolve_ipv4_alone: |it| resolved(it, "four.example"),
    resolve_ipv6_alone: |it| resolved(it, "six.example"),
    resolve_a_name_with_a_final_dot: |it| resolved(it, "both.example."),
    resolve_a_name_with_an_underscore: |it| resolved(it, "my_host.example"),
    resolve_a_name_under_a_dname: |it| resolved(it, "www.old.example"),
    resolve_a_missing_name: |it| resolved(it, "missing.example"),
    resolve_an_ipv6_address: |it| resolved(it, "2001:db8:1::2"),
    resolve_in_reverse: |it| resolved(it, "2.100.51.198.in-addr.arpa"),
}

fn begun(subject: &Subject, host: &str, flags: u32) -> String {
    sent(subject, BEGIN, begin(host, 80, flags))
}

fn resolved(subject: &Subject, name: &str) -> String {
    sent(subject, RESOLVE, format!("{name}\0"))
}
