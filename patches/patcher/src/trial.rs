//! Tries the patches on another release of Arti, and changes nothing.

use std::fs;
use std::path::Path;

use anyhow::ensure;
use arti_patcher::{Patch, Upstream};

use crate::stand_in;

/// Prints each patch under `patches` with its size, and fails unless all apply to `version`.
pub(crate) fn run(patches: &Path, version: &str) -> anyhow::Result<()> {
    let (mut total, mut failed) = (0, 0);
    for folder in stand_in::folders(patches)? {
        let name = Upstream::of(&folder)?.name;
        let mut tree = Upstream::pin(&name, version)?.unpack()?;
        println!("{name} {version}");
        for patch in Patch::series(&folder)? {
            let subject = patch.header().lines().next().unwrap_or_default();
            let (added, removed) = size(&fs::read_to_string(&patch.path)?);
            // The parts that do apply stay, since later patches may build on them.
            let applied = patch.apply(&mut tree);
            let verdict = if applied.is_ok() { "ok" } else { "FAILS" };
            println!("  {verdict:6}{subject} (+{added} -{removed})");
            if let Err(error) = applied {
                println!("        {}", error.root_cause());
                failed += 1;
            }
            total += 1;
        }
    }
    ensure!(failed == 0, "{failed} of {total} patches do not apply");
    println!("All {total} patches apply. Whether the result builds is another matter.");
    Ok(())
}

/// The lines that a patch adds, and those that it removes.
fn size(patch: &str) -> (usize, usize) {
    let diff = || {
        patch
            .lines()
            .skip_while(|line| !line.starts_with("diff --git "))
    };
    let count = |sign: &str| {
        let file_name = format!("{} ", sign.repeat(3));
        (diff().filter(|line| line.starts_with(sign) && !line.starts_with(&file_name))).count()
    };
    (count("+"), count("-"))
}
