//! Ctrl-C and its kin.

use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::sandbox::supervise;

pub(super) struct StopRequests([Signal; 4]);

impl StopRequests {
    /// Starts listening. A request that came since the sandbox was entered is still heard.
    pub(super) fn listen() -> anyhow::Result<Self> {
        let kinds =
            [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup(), SignalKind::quit()];
        let [a, b, c, d] = kinds.map(signal);
        let requests = Self([a?, b?, c?, d?]);
        supervise::signals().thread_unblock()?;
        Ok(requests)
    }

    pub(super) async fn next(&mut self) {
        futures_util::future::select_all(self.0.iter_mut().map(|signal| Box::pin(signal.recv()))).await;
    }
}
