//! Whitelist syntax and matching.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use backref_proto::{Whitelist, WhitelistError, fold_host};
use proptest::prelude::*;

use crate::world::seeded;

fn list(text: &str) -> Whitelist {
    text.parse().unwrap()
}

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

#[test]
fn entries_are_written_in_one_form() {
    for (written, shown) in [
        ("*:*", "*"),
        ("Example.COM.:443", "example.com:443"),
        (".EDU:80,443,8000-8999", ".edu:80,443,8000-8999"),
        ("bücher.example:80-80", "xn--bcher-kva.example:80"),
        ("_dmarc.example.org", "_dmarc.example.org"),
        ("192.0.2.7/32", "192.0.2.7"),
        ("192.0.2.0/24:80", "192.0.2.0/24:80"),
        ("::1", "[::1]"),
        ("[::1]:80", "[::1]:80"),
        ("2001:DB8::/32", "[2001:db8::]/32"),
        ("[2001:db8::]/32:443", "[2001:db8::]/32:443"),
        ("[::ffff:10.0.0.0]/104", "10.0.0.0/8"),
        (" a.example\r\n\tb.example ", "a.example b.example"),
        ("", ""),
    ] {
        assert_eq!(list(written).to_string(), shown);
        assert_eq!(list(shown), list(written));
    }
    let json = r#"[".edu","127.0.0.2:80"]"#;
    let read: Whitelist = serde_json::from_str(json).unwrap();
    assert_eq!(serde_json::to_string(&read).unwrap(), json);
}

#[test]
fn a_bad_entry_is_quoted_with_advice() {
    for (entries, advice) in [
        (&["*.edu", "a*"][..], "leading dot"),
        (&["https://example.com"], "not a URL"),
        (
            &["a:0", "a:65536", "a:9-8", "a:", "a:80,", "a:http"],
            "ports run",
        ),
        (&["10.0.0.1/8", "::ffff:0:0/95"], "bits set"),
        (&["10.0.0.0/33", "::/129", "10.0.0.0/"], "prefix length"),
        (
            &[
                "",
                ".",
                "..edu",
                "a..b",
                "a b",
                "a\nb",
                "a/8",
                "[1.2.3.4]",
                "[::1",
            ],
            "expected a name",
        ),
        (
            &["300.0.0.1", "127.1", ".1", "0x7f000001", &"a".repeat(64)],
            "expected a name",
        ),
        (&[&"a.".repeat(128)], "expected a name"),
    ] {
        for entry in entries {
            let message = Whitelist::from_entries([entry])
                .expect_err(entry)
                .to_string();
            assert!(message.contains(&format!("{entry:?}")), "{message}");
            assert!(message.contains(advice), "{message}");
        }
    }
}

#[test]
fn a_whitelist_must_fit_a_descriptor() {
    let entries = |last: &'static str| std::iter::repeat_n("a.example", 1399).chain([last]);
    let fullest = Whitelist::from_entries(entries("ab.example")).unwrap();
    assert_eq!(fullest.to_string().len(), Whitelist::MAX_LEN);
    assert_eq!(
        Whitelist::from_entries(entries("abc.example")),
        Err(WhitelistError::TooLong)
    );
}

#[test]
fn a_suffix_matches_on_label_boundaries() {
    let edu = list(".edu");
    for host in ["edu", "x.edu", "A.B.EDU.", "x。edu", "x.ｅｄｕ"] {
        assert!(edu.allows(host, 80), "{host}");
    }
    for host in [
        "evil-edu",
        "x.edu.example",
        "xedu",
        ".edu",
        "x..edu",
        "x.edu..",
        "evil.example\0.edu",
        "evil.example/.edu",
        "evil\\.edu",
        "",
    ] {
        assert!(!edu.allows(host, 80), "{host}");
        assert!(Whitelist::everything().allows(host, 80));
    }
    assert!(!list("example.edu").allows("www.example.edu", 80));
    assert!(!Whitelist::default().allows("x.edu", 80));
}

#[test]
fn a_name_is_matched_as_a_name_and_a_range_against_the_address_connected_to() {
    let list = list(".edu:80 192.0.2.0/24:443");
    assert!(list.allows_connection("x.edu", ip("203.0.113.1"), 80));
    assert!(!list.allows("x.example", 443));
    assert!(list.allows_connection("x.example", ip("192.0.2.9"), 443));
    assert!(!list.allows_connection("x.example", ip("192.0.2.9"), 80));
    assert!(!list.allows_connection("x.edu", ip("203.0.113.1"), 443));
    assert!(!list.allows("192.0.2.9.example", 443));
    assert!(list.has_ranges(Some(443)) && list.has_ranges(None) && !list.has_ranges(Some(80)));
}

#[test]
fn a_lookup_is_allowed_by_its_name_or_its_answer_on_any_port() {
    let list = list(".edu:80 192.0.2.0/24:443 [2001:db8::1]:22");
    assert!(list.allows_resolve("x.edu") && !list.allows_resolve("x.example"));
    assert!(list.allows_answer("x.edu", ip("203.0.113.1")));
    assert!(list.allows_answer("x.example", ip("::ffff:192.0.2.1")));
    assert!(!list.allows_answer("x.example", ip("203.0.113.1")));
    assert!(list.allows_resolve("9.2.0.192.IN-ADDR.ARPA."));
    assert!(!list.allows_resolve("192.0.2.9.in-addr.arpa"));
    assert!(!list.allows("9.2.0.192.in-addr.arpa", 443));
    let reverse = format!("1.{}8.b.d.0.1.0.0.2.ip6.arpa", "0.".repeat(23));
    assert!(list.allows_resolve(&reverse));
    assert!(!list.allows_resolve(&reverse.replace(".ip6", ".0.ip6")));
}

const NAME: &str = "([a-z][a-z0-9]{0,5}\\.){0,2}[a-z]{1,6}";

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn a_suffix_matches_exactly_the_names_whose_last_labels_it_is(
        suffix in "[ab]{1,2}(\\.[ab]{1,2})?",
        name in "[ab][ab-]?[ab]?(\\.[ab]{1,2}){0,3}",
    ) {
        let labels = |name: &str| name.split('.').map(str::to_owned).collect::<Vec<_>>();
        let expected = labels(&name).ends_with(&labels(&suffix));
        prop_assert_eq!(list(&format!(".{suffix}")).allows(&name, 1), expected);
        prop_assert_eq!(list(&suffix).allows(&name, 1), name == suffix);
    }

    #[test]
    fn text_around_a_suffix_does_not_match(suffix in NAME, extra in "[a-z0-9]{1,6}") {
        let list = list(&format!(".{suffix}"));
        let under = format!("{extra}.{suffix}");
        prop_assert!(list.allows(&under, 1));
        for host in [format!("{extra}{suffix}"), format!("{extra}-{suffix}"), format!("{suffix}.{extra}-x")] {
            prop_assert!(!list.allows(&host, 1), "{}", host);
        }
    }

    #[test]
    fn case_trailing_dot_and_idna_form_do_not_matter(name in "[a-zäöüéñλж]{1,8}\\.[a-z]{2,4}") {
        let ascii = idna::domain_to_ascii(&name).unwrap();
        let spellings = [name.to_uppercase(), format!("{name}."), ascii.to_uppercase(), name];
        for listed in &spellings {
            prop_assert_eq!(&fold_host(listed), &ascii);
            prop_assert!(spellings.iter().all(|asked| list(listed).allows(asked, 1)));
        }
    }

    #[test]
    fn an_ipv4_range_matches_by_prefix_also_when_mapped(base: u32, prefix in 0..=32u32, bit in 0..32u32) {
        let network = Ipv4Addr::from_bits(base & u32::MAX.checked_shl(32 - prefix).unwrap_or(0));
        let address = Ipv4Addr::from_bits(base ^ (1 << 31 >> bit));
        let mapped = address.to_ipv6_mapped();
        for list in [list(&format!("{network}/{prefix}")), list(&format!("::ffff:{network}/{}", prefix + 96))] {
            for host in [address.to_string(), mapped.to_string(), format!("[{mapped}]")] {
                prop_assert_eq!(list.allows(&host, 1), bit >= prefix);
            }
            prop_assert_eq!(list.allows_connection("a", mapped.into(), 1), bit >= prefix);
        }
        prop_assert!(!list("::/0").allows_connection("a", mapped.into(), 1));
    }

    #[test]
    fn an_ipv6_range_matches_by_prefix(base: u128, prefix in 0..=128u32, bit in 0..128u32) {
        let network = Ipv6Addr::from_bits(base & u128::MAX.checked_shl(128 - prefix).unwrap_or(0));
        let address = Ipv6Addr::from_bits(base ^ (1 << 127 >> bit)).to_string();
        prop_assert_eq!(list(&format!("[{network}]/{prefix}")).allows(&address, 1), bit >= prefix);
        prop_assert!(!list("0.0.0.0/0").allows(&address, 1));
    }

    #[test]
    fn ports_match_inclusively(first in 1..20u16, more in 0..5u16, single in 1..30u16, port in 0..30u16) {
        let list = list(&format!("*:{first}-{},{single}", first + more));
        prop_assert_eq!(list.allows("a", port), (first..=first + more).contains(&port) || port == single);
    }
}
