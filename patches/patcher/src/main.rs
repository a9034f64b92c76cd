//! `cargo patches`: the maintainer's commands for editing patches.

#![allow(clippy::print_stdout)]

mod history;
mod stand_in;
mod trial;
mod upstream_tests;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, ensure};
use arti_patcher::{Patch, Tree, Upstream, from_patches, work_dir};
use clap::Parser;

use crate::history::History;

/// Edit the patches to Arti's crates.
#[derive(Parser)]
#[command(bin_name = "cargo patches")]
enum Command {
    /// Unpack a crate in patches/work, one git commit for each patch; builds then use that copy
    Unpack {
        /// The crate, such as tor-proto
        name: String,
        /// Start patching a crate that has no patches yet, at this version
        #[arg(long, value_name = "VERSION")]
        new: Option<String>,
    },
    /// Write an unpacked crate's commits back as patches, and remove the copy
    Save {
        /// The crate, such as tor-proto
        name: String,
        /// Keep the copy, to go on editing
        #[arg(long)]
        keep: bool,
    },
    /// Say which patches apply to another release of Arti's crates, and change nothing
    Try {
        /// The crates' version, such as 0.48.0
        version: String,
    },
    /// Run the patched crates' own tests, with no network, and count them
    Test {
        /// Run only the tests whose names hold this
        filter: Option<String>,
    },
}

fn main() -> anyhow::Result<()> {
    match Command::parse() {
        Command::Unpack { name, new } => unpack(&name, new.as_deref()),
        Command::Save { name, keep } => save(&name, keep),
        Command::Try { version } => trial::run(&folder_of(""), &version),
        Command::Test { filter } => upstream_tests::run(&folder_of(""), filter.as_deref()),
    }
}

fn folder_of(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name(name)
}

fn unpack(name: &str, new: Option<&str>) -> anyhow::Result<()> {
    let folder = folder_of(name);
    let work = work_dir(&folder);
    ensure!(!work.exists(), "{} exists: save it first", work.display());
    let upstream = match new {
        Some(version) => Upstream::pin(name, version)?,
        None => Upstream::of(&folder).context("to patch another crate, give --new VERSION")?,
    };
    let mut tree = upstream.unpack()?;
    fs::create_dir_all(&folder)?;
    tree.write(&work)?;
    let history = History::start(&work)?;
    for patch in Patch::series(&folder)? {
        patch.apply(&mut tree)?;
        tree.write(&work)?;
        history.commit(patch.header())?;
    }
    // This also tells cargo to run the build script again, which then finds the copy.
    stand_in::write(&folder, &upstream, &tree)?;
    println!("Edit and commit in {}", work.display());
    println!("Then run: cargo patches save {name}");
    Ok(())
}

fn save(name: &str, keep: bool) -> anyhow::Result<()> {
    let folder = folder_of(name);
    let work = work_dir(&folder);
    ensure!(work.exists(), "first run: cargo patches unpack {name}");
    let patches = History::at(&work).patches()?;
    for old in Patch::series(&folder)? {
        fs::remove_file(old.path)?;
    }
    for (file, text) in &patches {
        fs::write(folder.join(file), text)?;
    }

    // The copy may only go once the patches are known to give it back.
    let tree = from_patches(&folder)?;
    ensure!(
        tree == Tree::read(&work)?,
        "the patches do not reproduce {}; they can only add and change text files",
        work.display()
    );
    stand_in::write(&folder, &Upstream::of(&folder)?, &tree)?;
    if !keep {
        fs::remove_dir_all(&work)?;
    }
    println!("Wrote {} patches to {}", patches.len(), folder.display());
    Ok(())
}
