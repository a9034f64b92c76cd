//! What a description may add to a torrc.

/// A description is never executed.
const RUNS_CODE: [&str; 3] = ["%include", "ClientTransportPlugin", "ServerTransportPlugin"];

/// The launcher's own values of these keep a node's traffic on this machine.
const LEAVES_THE_MACHINE: [&str; 22] = [
    "AlternateBridgeAuthority",
    "AlternateDirAuthority",
    "AutomapHostsOnResolve",
    "AutomapHostsSuffixes",
    "Bridge",
    "DirAuthority",
    "DirServer",
    "FallbackDir",
    "HTTPProxy",
    "HTTPSProxy",
    "OutboundBindAddress",
    "OutboundBindAddressExit",
    "OutboundBindAddressOR",
    "OutboundBindAddressPT",
    "ResolvConf",
    "ServerDNSDetectHijacking",
    "ServerDNSResolvConfFile",
    "Socks4Proxy",
    "Socks5Proxy",
    "TCPProxy",
    "TestingTorNetwork",
    "UseDefaultFallbackDirs",
];

/// The error completes a sentence that starts with the keyword.
pub(super) fn check(lines: &str) -> Result<(), String> {
    for line in lines.split(['\n', '\r']) {
        // C tor takes an option in any case, after `+` or `/`, and by the start of its name.
        let line = line.trim_start().trim_start_matches(['+', '/']);
        let ends_name = |c: char| c.is_whitespace() || matches!(c, '#' | '\\');
        let word = line.split(ends_name).next().unwrap_or_default();
        let is_meant = |option: &&str| {
            let start = option.get(..word.len()).filter(|start| !start.is_empty());
            start.is_some_and(|start| start.eq_ignore_ascii_case(word))
        };
        let (option, harm) = if let Some(option) = RUNS_CODE.into_iter().find(is_meant) {
            (option, "run a program")
        } else if let Some(option) = LEAVES_THE_MACHINE.into_iter().find(is_meant) {
            (option, "send traffic off this machine")
        } else {
            continue;
        };
        return Err(format!(
            "may not set {option}, which could {harm}; \
             if you mean it, edit the node's torrc after `net init`"
        ));
    }
    Ok(())
}
