//! The simulated Internet: four regions, and the latencies within and between them.

const REGIONS: [&str; 4] = ["Europe", "East America", "West America", "East Asia"];

/// One way, in milliseconds, from each region to itself and to those before it.
const LATENCIES: [&[u32]; REGIONS.len()] = [&[10], &[45, 10], &[70, 35, 10], &[110, 90, 55, 15]];

/// Of each host, each way.
const BANDWIDTH: &str = "100 Mbit";

/// Hosts are dealt to the regions in turn.
pub(super) fn region(host: usize) -> usize {
    host % REGIONS.len()
}

/// The graph in GML, whose reader in Shadow wants each attribute on a line of its own.
pub(super) fn text() -> String {
    let mut text = String::from("graph [\n");
    for (id, label) in REGIONS.iter().enumerate() {
        text += &format!("  node [\n    id {id}\n    label \"{label}\"\n");
        for way in ["down", "up"] {
            text += &format!("    host_bandwidth_{way} \"{BANDWIDTH}\"\n");
        }
        text += "  ]\n";
    }
    for (source, row) in LATENCIES.iter().enumerate() {
        for (target, latency) in row.iter().enumerate() {
            text += &format!("  edge [\n    source {source}\n    target {target}\n");
            text += &format!("    latency \"{latency} ms\"\n    packet_loss 0.0\n  ]\n");
        }
    }
    text + "]\n"
}
