//! Stops the build, and says why, if it would use Arti without the patches.

use std::env::var_os;

/// The patched crates that a client needs.
const CLIENT: &[&str] = &[
    "arti-client",
    "tor-cell",
    "tor-chanmgr",
    "tor-circmgr",
    "tor-dirmgr",
    "tor-guardmgr",
    "tor-proto",
    "tor-rtcompat",
];

/// What a node needs besides. A client that is embedded does well to patch tor-memquota too.
const NODE: &[&str] = &["arti-relay", "tor-memquota"];

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let node = var_os("CARGO_FEATURE_NODE").map_or(&[][..], |_| NODE);
    let needed = CLIENT.iter().chain(node);
    let missing: Vec<_> = needed.filter(|name| !is_patched(name)).collect();
    if missing.is_empty() {
        return;
    }
    println!("cargo::error=backref-ext needs patches to Arti. Add these lines to the Cargo.toml");
    println!("cargo::error=at the top of your workspace, with the URL that you gave backref-ext:");
    println!("cargo::error=[patch.crates-io]");
    for name in missing {
        println!("cargo::error={name} = {{ git = \"URL\" }}");
    }
}

/// Cargo passes on what each stand-in's build script says of itself.
fn is_patched(name: &str) -> bool {
    let name = name.to_uppercase().replace('-', "_");
    var_os(format!("DEP_{name}_PATCHED")).is_some()
}
