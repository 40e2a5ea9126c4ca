//! Keeps one daemon told about its links.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use meshbed_daemon::status::{self, NamedReport};
use meshbed_protocols::LinkReport;
use tokio::sync::watch;
use tokio::task::JoinSet;

/// The first and the longest wait for a daemon that does not answer yet.
const RETRY: [Duration; 2] = [Duration::from_millis(10), Duration::from_millis(500)];

#[derive(Default)]
pub(super) struct LinkReporter {
    reports: watch::Sender<BTreeMap<(String, Option<IpAddr>), LinkReport>>,
    sending: JoinSet<()>,
}

impl LinkReporter {
    pub(super) fn set(&mut self, interface: String, report: LinkReport) {
        self.reports
            .send_if_modified(|all| all.insert((interface, report.neighbour), report) != Some(report));
    }

    /// Sends everything to a new daemon as soon as it listens, and again after each change.
    pub(super) fn connect(&mut self, socket: PathBuf) {
        let mut reports = self.reports.subscribe();
        self.sending.spawn(async move {
            let mut pause = RETRY[0];
            loop {
                let all = reports.borrow_and_update().clone().into_iter();
                let all: Vec<_> =
                    all.map(|((interface, _), report)| NamedReport { interface, report }).collect();
                if status::report(&socket, &all).await.is_err() {
                    tokio::time::sleep(pause).await;
                    pause = RETRY[1].min(pause * 2);
                } else if reports.changed().await.is_err() {
                    return;
                }
            }
        });
    }

    pub(super) fn disconnect(&mut self) {
        self.sending = JoinSet::new();
    }
}
