//! `backref verify`: checks a bundle offline.

use std::fs;
use std::path::PathBuf;
use std::time::SystemTime;

use anyhow::{Context as _, bail};
use backref_bundle::NetworkFingerprint;
use backref_trace::isp::IspKey;
use backref_trace::{Report, VerifiedBundle};
use clap::Args;
use serde_json::json;

use crate::input::{check_bundle, read_network};
use crate::output::{Outcome, Output};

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
                let fingerprint = NetworkFingerprint::of(&network);
                let value = json!({
                    "valid": false,
                    "reason": reason,
                    "link": link,
                    "network_fingerprint": fingerprint,
                });
                output.result(&value, || {
                    [invalid.to_text(), fingerprint.to_text()].join("\n")
                })?;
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
