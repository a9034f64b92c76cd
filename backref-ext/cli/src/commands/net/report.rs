//! What `backref net` prints.

use backref_net::{Check, LocalNetwork, Node, Verdict};
use serde_json::json;

use crate::output::{Outcome, Output};

pub(super) fn status(output: &Output, network: &LocalNetwork) -> anyhow::Result<Outcome> {
    let nodes: Vec<_> = network.nodes().iter().map(|n| (n, n.pid())).collect();
    let described = nodes.iter().map(|&(node, pid)| {
        json!({
            "name": node.name(),
            "role": node.role(),
            "software": node.software(),
            "identity": node.identity(),
            "dir": node.dir().to_string_lossy(),
            "config": node.config().to_string_lossy(),
            "log": node.log().to_string_lossy(),
            "pid": pid,
            "running": pid.is_some(),
            "socks": node.socks().map(|socks| socks.address()),
        })
    });
    let value = json!({
        "network_file": network.network_file().to_string_lossy(),
        "nodes": described.collect::<Vec<_>>(),
    });
    output.result(&value, || table(network, &nodes))?;
    Ok(Outcome::Done)
}

fn table(network: &LocalNetwork, nodes: &[(&Node, Option<u32>)]) -> String {
    let width = (nodes.iter().map(|(node, _)| node.name().len())).fold("NAME".len(), usize::max);
    let row = |[name, role, software, pid, socks]: [&str; 5]| {
        let row = format!("{name:width$}  {role:9}  {software:8}  {pid:7}  {socks}");
        format!("{}\n", row.trim_end())
    };
    let mut text = row(["NAME", "ROLE", "SOFTWARE", "PID", "SOCKS"]);
    for (node, pid) in nodes {
        let socks = node.socks().map(|socks| socks.address().to_string());
        text += &row([
            node.name(),
            &node.role().to_string(),
            &node.software().to_string(),
            &pid.map_or_else(|| "stopped".into(), |pid| pid.to_string()),
            &socks.unwrap_or_default(),
        ]);
    }
    let running = nodes.iter().filter(|(_, pid)| pid.is_some()).count();
    format!(
        "{text}\n{running} of {} nodes are running.\nNetwork file:  {}\nNode folders:  {}",
        nodes.len(),
        network.network_file().display(),
        network.dir().join("nodes/NAME").display(),
    )
}

/// The answer is yes if no stream failed and at least one worked.
pub(super) fn checks(
    output: &Output,
    network: &LocalNetwork,
    checks: &[Check],
) -> anyhow::Result<Outcome> {
    let (mut described, mut text) = (Vec::new(), String::new());
    let (mut passed, mut failed) = (0, 0);
    for check in checks {
        let (result, reason) = match &check.verdict {
            Verdict::Passed => {
                passed += 1;
                ("passed", None)
            }
            Verdict::Skipped(reason) => ("skipped", Some(reason.clone())),
            other => {
                failed += 1;
                let log = network.node(&check.client)?.log();
                let reason = match other {
                    Verdict::Failed(reason) => reason,
                    _ => "no reason is known",
                };
                ("failed", Some(format!("{reason}; see {}", log.display())))
            }
        };
        text += &format!("{result:7}  {}", check.client);
        text.extend(check.destination.map(|to| format!(" to {to}")));
        text.extend(reason.as_ref().map(|reason| format!(": {reason}")));
        text.push('\n');
        described.push(json!({
            "client": check.client,
            "destination": check.destination,
            "result": result,
            "reason": reason,
        }));
    }

    let ok = failed == 0 && passed > 0;
    if passed + failed == 0 {
        text += "Nothing was sent: the network has no client that can reach loopback.";
    }
    output.result(&json!({ "ok": ok, "checks": described }), || text)?;
    Ok(if ok { Outcome::Done } else { Outcome::No })
}
