//! `backref verify`: checks a bundle offline.

use std::fs::{self, File};
use std::io::Read as _;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context as _, bail};
use backref_proto::Network;
use backref_trace::isp::IspKey;
use backref_trace::{Bundle, BundleError, Invalid, Report, VerifiedBundle};
use clap::Args;
use serde_json::json;

use crate::output::{Outcome, Output};

/// Far more than the largest network file.
const MAX_NETWORK_BYTES: u64 = 1 << 20;

/// Check a bundle, and say where responsibility rests
///
/// This needs no Internet connection, and trusts only the network file. Get that from those who
/// run the network, not from whoever sent the bundle. The exit status is 1 if the bundle is not
/// valid.
#[derive(Args)]
#[command(
    after_help = "Example:\n  backref verify bundle.json --network network.toml --html report.html"
)]
pub(crate) struct Verify {
    /// The file that `backref trace` wrote
    bundle: PathBuf,

    /// The network file, which names the network's authorities
    #[arg(long, value_name = "FILE")]
    network: PathBuf,

    /// The key file of the client's Internet provider, to end at the subscriber that it attests
    #[arg(long, value_name = "FILE")]
    isp_key: Option<PathBuf>,

    /// Also write the findings as one page, for a reader who is not an engineer
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

impl Verify {
    pub(crate) fn run(self, output: &Output) -> anyhow::Result<Outcome> {
        let network = read_network(&self.network)?;
        let isp = self.isp_key.as_deref().map(IspKey::read).transpose()?;
        let checked = check_bundle(&self.bundle, &network)?;
        match checked.map(|bundle| report(&bundle, isp.as_ref())) {
            Ok(report) => {
                self.write_page(|| report.to_html())?;
                output.result(&report, || report.to_text())?;
                Ok(Outcome::Done)
            }
            Err(invalid) => {
                // Or a page from an earlier run would go on saying that the evidence is valid.
                self.write_page(|| invalid.to_html())?;
                let (reason, link) = (invalid.to_string(), invalid.link());
                let value = json!({ "valid": false, "reason": reason, "link": link });
                output.result(&value, || invalid.to_text())?;
                Ok(Outcome::No)
            }
        }
    }

    fn write_page(&self, page: impl FnOnce() -> String) -> anyhow::Result<()> {
        let Some(path) = &self.html else {
            return Ok(());
        };
        let same = |input: &&PathBuf| path.canonicalize().ok() == input.canonicalize().ok();
        if let Some(input) = [&self.bundle, &self.network]
            .into_iter()
            .chain(&self.isp_key)
            .find(same)
            && path.exists()
        {
            bail!("the page would replace {input:?}; give --html another name");
        }
        fs::write(path, page()).with_context(|| format!("cannot write {path:?}"))?;
        eprintln!("Wrote {}", path.display());
        Ok(())
    }
}

/// Ends at the subscriber if `isp` has attested one, and otherwise says why not.
fn report(bundle: &VerifiedBundle, isp: Option<&IspKey>) -> Report {
    let now = SystemTime::now().into();
    match isp.map(|isp| Report::with_isp(bundle, isp, now)) {
        Some(Ok(report)) => return report,
        Some(Err(why)) => eprintln!("warning: no subscriber is proved: {why}"),
        None => {}
    }
    Report::new(bundle, now)
}

pub(crate) fn read_network(path: &Path) -> anyhow::Result<Network> {
    let read = || {
        let mut bytes = Vec::new();
        (File::open(path)?.take(MAX_NETWORK_BYTES + 1)).read_to_end(&mut bytes)?;
        if bytes.len() as u64 > MAX_NETWORK_BYTES {
            bail!("it is over the limit of 1 MiB; check that this is the right file");
        }
        Ok(Network::from_bytes(&bytes)?)
    };
    read().with_context(|| format!("cannot read the network file {path:?}"))
}

/// The verdict on a bundle. A file that cannot be read as one gets none, and is an error.
pub(crate) fn check_bundle(
    path: &Path,
    network: &Network,
) -> anyhow::Result<Result<VerifiedBundle, Invalid>> {
    match Bundle::read(path) {
        Ok(bundle) => Ok(bundle.verify(network)),
        Err(BundleError::Invalid(invalid)) => Ok(Err(invalid)),
        // Quoted, since a stranger may have named the file.
        Err(error) => Err(error).with_context(|| format!("cannot read {path:?}")),
    }
}
