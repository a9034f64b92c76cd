//! An unpacked crate's git history: the release, and then one commit for each patch.

use std::path::Path;
use std::process::Command;

use anyhow::{Context as _, ensure};

/// The tag on the unpatched release.
const UPSTREAM: &str = "upstream";

pub(crate) struct History<'a>(&'a Path);

impl<'a> History<'a> {
    pub(crate) fn at(work: &'a Path) -> Self {
        Self(work)
    }

    /// Makes a repository whose first commit is what `work` now holds.
    pub(crate) fn start(work: &'a Path) -> anyhow::Result<Self> {
        let history = Self(work);
        history.git(&["init", "--quiet"])?;
        history.commit("The published release")?;
        history.git(&["tag", "--no-sign", UPSTREAM])?;
        Ok(history)
    }

    pub(crate) fn commit(&self, message: &str) -> anyhow::Result<()> {
        self.git(&["add", "--all", "--force"])?;
        // A patch records no author, so these commits need none of the user's settings.
        let author = ["-c", "user.name=patches", "-c", "user.email="];
        let commit = ["commit", "--quiet", "--no-gpg-sign", "--message", message];
        self.git(&[&author[..], &commit[..]].concat()).map(drop)
    }

    /// The file name and text of a patch for each commit after the release.
    pub(crate) fn patches(&self) -> anyhow::Result<Vec<(String, String)>> {
        let changed = self.git(&["status", "--porcelain"])?;
        ensure!(changed.is_empty(), "commit these first:\n{changed}");
        let commits = self.git(&["rev-list", "--reverse", &format!("{UPSTREAM}..HEAD")])?;
        let patch = |(index, commit): (usize, &str)| {
            let show = |format| self.git(&["show", "--no-patch", format, commit]);
            let name = show("--format=%f")?.trim().to_lowercase();
            let diff = self.git(&["diff-tree", "--patch", "--no-commit-id", commit])?;
            // Blob hashes would change every later patch whenever an earlier one changed.
            let diff = diff.split_inclusive('\n');
            let diff: String = diff.filter(|line| !line.starts_with("index ")).collect();
            let text = format!("{}\n\n{diff}", show("--format=%B")?.trim());
            Ok((format!("{:04}-{name}.patch", index + 1), text))
        };
        commits.lines().enumerate().map(patch).collect()
    }

    fn git(&self, args: &[&str]) -> anyhow::Result<String> {
        let output = Command::new("git").args(args).current_dir(self.0).output();
        let output = output.context("could not run git")?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "git failed: {complaint}");
        Ok(String::from_utf8(output.stdout)?)
    }
}
