use super::*;

const AUTHORITY: &str = "A = Node(tag='a', authority=1, relay=1)\n";

fn names(description: &Description) -> Vec<&str> {
    description.nodes.iter().map(|(name, _)| &**name).collect()
}

#[test]
fn statements_may_span_lines_and_share_values() {
    let description: Description = r#"
# a comment, with a " in it
LISTED = [".edu", "127.0.0.2:80",]
A = Node(tag="a", authority=True,   # inside brackets
         torrc='authority.tmpl')
E = Node(tag="e", exit=1, backref=1, whitelist=LISTED + ["localhost"], hs=0)
C = Node(tag="c", client=1, backref=1, mode="always", launch_phase=2)
NODES = A.getN(1 + 1) + \
        E.getN(1) + C.getN(0)
ConfigureNodes(NODES + [C])"#
        .parse()
        .unwrap();
    assert_eq!(names(&description), ["a0", "a1", "e2", "c3"]);
    assert!(!description.needs_ipv6);
    let exit = &description.nodes[2].1;
    assert!(exit.relay && exit.exit && exit.backref && !exit.client);
    assert_eq!(
        exit.whitelist.as_deref().unwrap(),
        [".edu", "127.0.0.2:80", "localhost"]
    );
    assert_eq!(description.nodes[3].1.mode.as_deref(), Some("always"));
}

#[test]
fn a_template_decides_what_a_node_does() {
    let text = format!(
        "{AUTHORITY}ConfigureNodes([A, Node(relay=1, torrc='relay-v6.tmpl'), \
         Node(torrc='relay-non-exit.tmpl'), Node(torrc='client.tmpl')])"
    );
    let description: Description = text.parse().unwrap();
    let jobs: Vec<_> = (description.nodes.iter().skip(1))
        .map(|(_, kind)| (kind.relay, kind.exit, kind.ipv6, kind.client))
        .collect();
    let (yes, no) = (true, false);
    assert_eq!(
        jobs,
        [(yes, yes, yes, no), (yes, no, no, no), (no, no, no, yes)]
    );
    assert!(description.needs_ipv6);
}

#[test]
fn each_fault_is_named_with_its_line() {
    let deep = format!("X = {}1{}", "(".repeat(40), ")".repeat(40));
    for (statement, line, words) in [
        ("import os", 2, "not run as Python"),
        ("X = open('f')", 2, "`open` is not assigned"),
        ("X = A.getN(3) * 2", 2, "'*' has no meaning"),
        ("X = A.specialize(tag='b')", 2, "only method is getN"),
        ("X = A.getN('3')", 2, "takes a number"),
        ("X = A.getN(1001)", 2, "limit of 1000"),
        ("X = A.getN(99999999999999999999999)", 2, "whole number"),
        ("X = A + A", 2, "joins two lists"),
        ("X = [[A]]", 2, "may not hold a list"),
        ("X = Node(tag='x',\n  hs=1)", 3, "onion services"),
        ("X = Node(relay=1,\n\n  tor='other')", 4, "`tor` is not"),
        ("X = Node(torrc='bridge.tmpl')", 2, "bridge.tmpl"),
        ("X = Node(relay=1, relay=1)", 2, "given twice"),
        ("X = Node(relay='1')", 2, "must be 1 or 0"),
        ("X = Node(A)", 2, "expected keyword=value"),
        ("X = Node(tag='x')", 2, "has no job"),
        ("X = Node(tag='../x', relay=1)", 2, "letters and digits"),
        ("X = Node(authority=1, backref=1)", 2, "are C tor"),
        ("X = Node(relay=1, ip='192.0.2.1')", 2, "loopback"),
        ("X = Node(exit=1, whitelist=['*'])", 2, "backref=1"),
        ("X = Node(exit=1, whitelist='*')", 2, "list of strings"),
        ("X = Node(exit=1, whitelist=['a:b:c'])", 2, "cannot be used"),
        ("X = Node(client=1, mode='always')", 2, "backref=1"),
        ("X = Node(relay=1, backref=1, mode='always')", 2, "client=1"),
        ("X = Node(client=1, mode='often')", 2, "as-needed"),
        ("X = Node(tag='x\nY = 1", 2, "no closing quote"),
        ("X = Node(relay=1\nY = 1", 2, "never closed"),
        ("Require('TOR_STABLE')", 2, "IPV6"),
        ("ConfigureNodes(A)", 2, "list of nodes"),
        ("ConfigureNodes([Node(relay=1)])", 2, "no authority"),
        ("B = 1", 2, "ConfigureNodes"),
        (&deep, 2, "limit of 32"),
        (
            "ConfigureNodes([A, Node(tag='abcdefghijklmnopqrs', relay=1)])",
            2,
            "limit of 19",
        ),
        (
            "ConfigureNodes([Node(tag='A1', relay=1)] + A.getN(10))",
            2,
            "named a10",
        ),
    ] {
        let error = format!("{AUTHORITY}{statement}\n")
            .parse::<Description>()
            .unwrap_err();
        assert_eq!(error.line(), line, "{statement}: {error}");
        assert!(error.to_string().contains(words), "{statement}: {error}");
    }
}

#[test]
fn files_read_alike_however_they_were_saved() {
    let clean = format!("# caf\u{e9}\n{AUTHORITY}ConfigureNodes(\\\n A.getN(2))\n");
    let marked = format!("\u{feff}{clean}");
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let saved: [Vec<u8>; 6] = [
        marked.clone().into(),
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        clean.chars().map(|c| c as u8).collect(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
    ];
    for bytes in saved {
        assert_eq!(names(&decode(&bytes).parse().unwrap()), ["a0", "a1"]);
    }
}

#[test]
fn the_shipped_descriptions_are_valid() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../chutney-configs");
    let files: Vec<_> = folder.read_dir().unwrap().map(Result::unwrap).collect();
    assert!(files.len() >= 5);
    for file in files {
        Description::read(file.path()).unwrap();
    }
}
