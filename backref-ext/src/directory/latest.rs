//! The newest directory, for all who follow it.

use std::sync::Arc;
use std::time::SystemTime;

use async_trait::async_trait;
use futures::StreamExt as _;
use tokio::sync::watch;
use tor_dirmgr::ConsensusCue;
use tor_llcrypto::pk::rsa::RsaIdentity;

use super::held::Directory;

/// The sending end of a [`Latest`].
pub(crate) type Publisher = watch::Sender<Option<Arc<Directory>>>;

/// The newest directory, if there has been one.
#[derive(Clone, Debug)]
pub(crate) struct Latest(watch::Receiver<Option<Arc<Directory>>>);

impl Latest {
    pub(crate) fn channel() -> (Publisher, Self) {
        let (sender, receiver) = watch::channel(None);
        (sender, Self(receiver))
    }

    pub(crate) fn get(&self) -> Option<Arc<Directory>> {
        self.0.borrow().clone()
    }

    /// The present directory, and then each later one.
    pub(crate) fn changes(&self) -> impl futures::Stream<Item = Arc<Directory>> + Unpin + use<> {
        let mut receiver = self.0.clone();
        receiver.mark_changed();
        let changes = futures::stream::unfold(receiver, |mut receiver| async {
            receiver.changed().await.ok()?;
            let directory = receiver.borrow_and_update().clone();
            Some((directory, receiver))
        });
        Box::pin(changes.fuse()).filter_map(futures::future::ready)
    }
}

/// Arti asks for its flavour of each consensus once we have ours.
#[async_trait]
impl ConsensusCue for Latest {
    async fn newer_than(&self, held: Option<SystemTime>) -> bool {
        let is_newer = |ours: Arc<Directory>| Some(ours.consensus.validity.from.into()) > held;
        let news = self.changes().map(is_newer);
        news.any(futures::future::ready).await
    }

    fn authorities(&self) -> Option<Vec<RsaIdentity>> {
        let ours = self.get()?;
        Some(Vec::from_iter(
            ours.authorities.iter().map(|it| (*it.as_bytes()).into()),
        ))
    }
}

#[cfg(test)]
mod test {
    use std::task::{Context, Wake, Waker};

    use super::*;

    struct Task;

    impl Wake for Task {
        fn wake(self: Arc<Self>) {}
    }

    #[test]
    fn a_task_is_held_once_while_it_waits_and_not_afterwards() {
        let (task, (_publisher, latest)) = (Arc::new(Task), Latest::channel());
        let mut changes = latest.changes();
        for _ in 0..100 {
            let waker = Waker::from(Arc::clone(&task));
            let polled = changes.poll_next_unpin(&mut Context::from_waker(&waker));
            assert!(polled.is_pending());
        }
        assert_eq!(Arc::strong_count(&task), 2);
        drop(changes);
        assert_eq!(Arc::strong_count(&task), 1);
    }
}
