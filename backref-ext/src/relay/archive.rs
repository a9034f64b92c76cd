//! Puts each directory in the archive before its keys are believed.

use std::sync::Arc;
use std::time::Duration;

use backref_documents::{Digest, Validity};
use backref_evidence::{Document, DocumentKind, Durable, WriteError};
use futures::StreamExt as _;
use tor_netdoc::doc::netstatus::PlainRouterStatus;
use tor_node::cache::FullDirectory;

use super::Relay;
use crate::directory::{Directory, Publisher};

const RETRY: Duration = Duration::from_secs(1);

impl Relay {
    /// Gives each directory to the node, without waiting for the disk.
    pub(crate) async fn serve_directories(self: Arc<Self>) {
        let mut changes = self.fetched.changes();
        while let Some(directory) = changes.next().await {
            self.node.traffic.set_listed(&directory.consensus.relays);
            self.node.cache.add(directory).await;
        }
    }

    /// Runs as long as directories come. Each is also the cue to see to the relay's own keys.
    pub(crate) async fn keep_archive(self: Arc<Self>, archived: Publisher) {
        let mut changes = self.fetched.changes();
        while let Some(mut directory) = changes.next().await {
            // The log itself tells the operator when it cannot be written.
            while self.archive(&directory).await.is_err() {
                tokio::time::sleep(RETRY).await;
                directory = self.fetched.get().unwrap_or(directory);
            }
            archived.send_replace(Some(Arc::clone(&directory)));

            // An authority that fetches a descriptor which the consensus lists puts it in place of
            // a newer one. Without another upload, a change could stay unlisted for hours.
            let listed = directory.descriptor(&self.keys.identity);
            if listed.is_some_and(|it| self.node.cache.own_descriptor_differs(&it.text)) {
                self.descriptor_changed.notify_one();
            }

            let keys = Arc::clone(&self.keys);
            match blocking::unblock(move || keys.rotate(&directory)).await {
                Ok(true) => self.descriptor_changed.notify_one(),
                Ok(false) => {}
                Err(error) => tracing::warn!("Cannot change the endorsement key: {error}"),
            }
        }
    }

    async fn archive(&self, directory: &Directory) -> Result<Durable, WriteError> {
        use DocumentKind::{Certificate, Consensus, Descriptor};
        let document = |kind, digest: Digest, valid: Validity, text: &str| {
            Document::new(kind, &digest, valid.from..=valid.until, text.as_bytes())
        };
        let it = &directory.consensus;
        let signers = it.signers.iter();
        let certificates = signers.map(|c| document(Certificate, c.digest, c.validity, &c.text));
        let descriptors = directory.descriptors();
        let descriptors = descriptors.map(|d| document(Descriptor, d.digest, d.validity, &d.text));
        let consensus = document(Consensus, it.digest, it.validity, &it.text);
        let needed = certificates.chain(descriptors).collect();
        self.log.archive(consensus, needed)?.await
    }
}

impl FullDirectory for Directory {
    fn consensus(&self) -> &str {
        &self.consensus.text
    }

    fn relays(&self) -> &[PlainRouterStatus] {
        &self.consensus.relays
    }

    fn certificates(&self) -> Vec<&str> {
        Vec::from_iter(self.consensus.signers.iter().map(|it| &*it.text))
    }

    fn descriptor_text(&self, digest: &Digest) -> Option<&str> {
        Some(&self.by_digest(digest)?.text)
    }
}
