//! The published crate that a stand-in patches.

use std::fs;
use std::io::Read as _;
use std::path::{Component, Path};
use std::process::Command;

use anyhow::{Context as _, bail, ensure};
use sha2::{Digest as _, Sha256};

use crate::Tree;

/// One release of one crate, pinned by the hash of its archive.
pub struct Upstream {
    /// The crate's name.
    pub name: String,
    /// Its exact version.
    pub version: String,
    /// The SHA-256 of its archive, in hexadecimal.
    pub sha256: String,
}

impl Upstream {
    /// Reads which release the stand-in at `folder` patches.
    pub fn of(folder: &Path) -> anyhow::Result<Self> {
        let path = folder.join("Cargo.toml");
        let text = fs::read_to_string(&path).with_context(|| path.display().to_string())?;
        let manifest: toml::Value = toml::from_str(&text)?;
        let field = |keys: &[&str]| {
            let value = keys.iter().try_fold(&manifest, |value, key| value.get(key));
            let value = value.and_then(toml::Value::as_str).map(str::to_owned);
            value.with_context(|| format!("{} has no {}", path.display(), keys.join(".")))
        };
        Ok(Self {
            name: field(&["package", "name"])?,
            version: field(&["package", "version"])?,
            sha256: field(&["package", "metadata", "upstream-sha256"])?,
        })
    }

    /// Pins whatever the registry serves as this release.
    pub fn pin(name: &str, version: &str) -> anyhow::Result<Self> {
        let mut upstream = Self {
            name: name.into(),
            version: version.into(),
            sha256: String::new(),
        };
        upstream.sha256 = hex::encode(Sha256::digest(&upstream.archives()?[0]));
        Ok(upstream)
    }

    /// The release's files. Once cargo has cached the archive, this needs no network.
    pub fn unpack(&self) -> anyhow::Result<Tree> {
        let pinned = |bytes: &Vec<u8>| hex::encode(Sha256::digest(bytes)) == self.sha256;
        let Some(archive) = self.archives()?.into_iter().find(pinned) else {
            bail!(
                "{} in cargo's cache does not have the SHA-256 {}; remove it and build again",
                self.file_name(),
                self.sha256
            );
        };
        let mut tree = Tree::default();
        for entry in tar::Archive::new(flate2::read::GzDecoder::new(&archive[..])).entries()? {
            let mut entry = entry?;
            let path = entry.path()?.into_owned();
            let plain = path.components().all(|c| matches!(c, Component::Normal(_)));
            ensure!(plain, "{} holds {}", self.file_name(), path.display());
            let mut bytes = Vec::new();
            entry.read_to_end(&mut bytes)?;
            tree.0.insert(path.components().skip(1).collect(), bytes);
        }
        Ok(tree)
    }

    fn file_name(&self) -> String {
        format!("{}-{}.crate", self.name, self.version)
    }

    /// The archive from each registry that cargo has it from; never empty.
    fn archives(&self) -> anyhow::Result<Vec<Vec<u8>>> {
        let cache = home::cargo_home()?.join("registry/cache");
        let cached = || -> Vec<_> {
            let registries = fs::read_dir(&cache).into_iter().flatten().flatten();
            registries
                .filter_map(|registry| fs::read(registry.path().join(self.file_name())).ok())
                .collect()
        };
        let mut found = cached();
        if found.is_empty() {
            self.download()?;
            found = cached();
        }
        let (name, cache) = (self.file_name(), cache.display());
        ensure!(!found.is_empty(), "cargo did not put {name} in {cache}");
        Ok(found)
    }

    /// Has cargo download the archive, so that its proxy and mirror settings apply.
    fn download(&self) -> anyhow::Result<()> {
        let Self { name, version, .. } = self;
        // Inside this workspace the name would mean the stand-in.
        let scratch = tempfile::tempdir()?;
        let cargo = |args: &[&str]| {
            Command::new(std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into()))
                .args(args)
                .current_dir(&scratch)
                .output()
        };
        let release = format!("{name}@{version}");
        if cargo(&["info", &release])?.status.success() {
            return Ok(());
        }
        // `info` declines to use a mirror. `fetch` does use one, but brings dependencies too.
        let manifest = format!(
            "package = {{ name = 'fetch', edition = '2024' }}\nlib.path = 'lib.rs'\nworkspace = {{}}\n\
             dependencies.{name} = {{ version = '={version}', default-features = false }}\n"
        );
        fs::write(scratch.path().join("Cargo.toml"), manifest)?;
        let fetched = cargo(&["fetch"])?;
        let complaint = String::from_utf8_lossy(&fetched.stderr);
        ensure!(
            fetched.status.success(),
            "cargo could not download {release}; the first build needs the network:\n{complaint}"
        );
        Ok(())
    }
}
