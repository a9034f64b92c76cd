//! Patch files: a subject, a reason, and then `git diff` output.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, anyhow};

use crate::Tree;

/// What starts each file's part of a patch.
const FILE_START: &str = "\ndiff --git ";

/// One numbered patch.
pub struct Patch {
    /// Where it is stored.
    pub path: PathBuf,
    text: String,
}

impl Patch {
    /// The patches in `folder`, in the order in which they apply.
    pub fn series(folder: &Path) -> anyhow::Result<Vec<Self>> {
        let mut series = Vec::new();
        for entry in fs::read_dir(folder)? {
            let path = entry?.path();
            if path.extension().is_some_and(|e| e == "patch") {
                // Git may have checked the file out with Windows line ends.
                let text = fs::read_to_string(&path)?.replace("\r\n", "\n");
                series.push(Self { path, text });
            }
        }
        series.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(series)
    }

    /// The subject and the reason.
    pub fn header(&self) -> &str {
        self.text.split(FILE_START).next().unwrap_or_default()
    }

    /// Changes `tree`. Context must match exactly, though it may have moved.
    pub fn apply(&self, tree: &mut Tree) -> anyhow::Result<()> {
        for part in self.text.split(FILE_START).skip(1) {
            apply_to_file(part, tree)
                .with_context(|| format!("{} does not apply", self.path.display()))?;
        }
        Ok(())
    }
}

fn apply_to_file(part: &str, tree: &mut Tree) -> anyhow::Result<()> {
    let (_, diff) = part.split_once("\n--- ").context("no `---` line")?;
    let diff = format!("--- {}\n", diff.strip_suffix('\n').unwrap_or(diff));
    let diff = diffy::Patch::from_str(&diff)?;
    let path = diff.modified().and_then(|name| name.strip_prefix("b/"));
    let path = path.context("a patch may add or change a file, but not remove one")?;
    let before = match diff.original() {
        Some("/dev/null") => "",
        _ => tree.text(path)?,
    };
    let after = diffy::apply(before, &diff).map_err(|e| anyhow!("{path}: {e}"))?;
    tree.set(path, after);
    Ok(())
}

#[cfg(test)]
mod test {
    use super::*;

    fn patched(original: &str) -> anyhow::Result<Tree> {
        let patch = Patch {
            path: "0001-count.patch".into(),
            text: "Count higher\n\ndiff --git a/a b/a\n--- a/a\n+++ b/a\n@@ -1,2 +1,2 @@\n one\n\
                   -two\n+three\ndiff --git a/b b/b\nnew file mode 100644\n--- /dev/null\n\
                   +++ b/b\n@@ -0,0 +1 @@\n+new\n"
                .into(),
        };
        let mut tree = Tree::default();
        tree.set("a", original.into());
        patch.apply(&mut tree).map(|()| tree)
    }

    #[test]
    fn changes_and_adds_files() {
        let tree = patched("zero\none\ntwo\n").unwrap();
        assert_eq!(tree.text("a").unwrap(), "zero\none\nthree\n");
        assert_eq!(tree.text("b").unwrap(), "new\n");
    }

    #[test]
    fn changed_context_names_the_patch_and_the_file() {
        let error = format!("{:#}", patched("uno\ntwo\n").err().unwrap());
        assert!(error.starts_with("0001-count.patch does not apply: a:"));
    }
}
