//! Arti's client without its runtime's type, so that neither we nor our users carry it around.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use arti_client::status::{BootstrapEvents, BootstrapStatus};
use arti_client::{DataStream, DormantMode, Result, StreamPrefs, TorAddr, TorClient};
use async_trait::async_trait;
use tor_circmgr::TargetPort;
use tor_rtcompat::Runtime;

use super::Error;
use super::named_path::NamedPath;

#[async_trait]
pub(super) trait Tor: Send + Sync {
    fn isolated(&self) -> Arc<dyn Tor>;

    fn status(&self) -> BootstrapStatus;

    fn events(&self) -> BootstrapEvents;

    fn dormant(&self, mode: DormantMode);

    async fn sleep(&self, duration: Duration);

    async fn connect_via(
        &self,
        path: NamedPath,
        target: (&str, TargetPort),
    ) -> std::result::Result<DataStream, Error>;

    async fn connect(&self, target: TorAddr, prefs: StreamPrefs) -> Result<DataStream>;

    async fn resolve(&self, name: &str, prefs: StreamPrefs) -> Result<Vec<IpAddr>>;

    async fn resolve_ptr(&self, address: IpAddr, prefs: StreamPrefs) -> Result<Vec<String>>;

    /// Whether a circuit of the kind that is built ahead of need is open, or can be built.
    #[cfg(feature = "node")]
    async fn has_circuit(&self) -> bool;
}

#[async_trait]
impl<R: Runtime> Tor for TorClient<R> {
    fn isolated(&self) -> Arc<dyn Tor> {
        self.isolated_client()
    }

    fn status(&self) -> BootstrapStatus {
        self.bootstrap_status()
    }

    fn events(&self) -> BootstrapEvents {
        self.bootstrap_events()
    }

    fn dormant(&self, mode: DormantMode) {
        self.set_dormant(mode);
    }

    async fn sleep(&self, duration: Duration) {
        self.runtime().sleep(duration).await;
    }

    async fn connect_via(
        &self,
        path: NamedPath,
        target: (&str, TargetPort),
    ) -> std::result::Result<DataStream, Error> {
        path.connect(self.runtime(), &*self.chanmgr()?, target)
            .await
    }

    async fn connect(&self, target: TorAddr, prefs: StreamPrefs) -> Result<DataStream> {
        self.connect_with_prefs(target, &prefs).await
    }

    async fn resolve(&self, name: &str, prefs: StreamPrefs) -> Result<Vec<IpAddr>> {
        self.resolve_with_prefs(name, &prefs).await
    }

    async fn resolve_ptr(&self, address: IpAddr, prefs: StreamPrefs) -> Result<Vec<String>> {
        self.resolve_ptr_with_prefs(address, &prefs).await
    }

    #[cfg(feature = "node")]
    async fn has_circuit(&self) -> bool {
        let netdir = self.dirmgr().ok().and_then(|dir| dir.timely_netdir().ok());
        let (Some(netdir), Ok(circmgr)) = (netdir, self.circmgr()) else {
            return false;
        };
        let isolation = tor_circmgr::isolation::StreamIsolation::no_isolation();
        let circuit = circmgr.get_or_launch_exit(netdir.as_ref().into(), &[], isolation);
        circuit.await.is_ok()
    }
}
