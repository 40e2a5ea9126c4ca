//! Holding each interface to what its link can carry, so that the backlog stays in our queues.

use std::time::Duration;

use super::Hop;

/// How far ahead of the link we may run. It covers a late timer, and is all that control packets wait.
const LEAD: Duration = Duration::from_millis(3);
/// The share of a link that is used. The rest lets a queue that has formed below us drain.
const LOAD: f64 = 0.98;
const ETHERNET_HEADER: usize = 14;
/// What 802.11a and its successors add to a unicast frame: its header, and the time for DIFS, the mean
/// backoff, the preamble, SIFS and the acknowledgement.
const WIFI_HEADER: usize = 36;
const WIFI_EXCHANGE: Duration = Duration::from_micros(170);
/// However urgent its rivals, a router keeps this share of a channel.
const LEAST_SHARE: f64 = 1.0 / 32.0;

#[derive(Debug)]
pub(super) struct Pacer {
    busy_until: Duration,
    /// Our share of a shared channel's time.
    pub share: f64,
    /// The link that data last took, whose rate control packets are charged at.
    last: Option<Hop>,
}

impl Default for Pacer {
    fn default() -> Self {
        Self { busy_until: Duration::ZERO, share: 1.0, last: None }
    }
}

impl Pacer {
    pub(super) fn ready_at(&self) -> Duration {
        self.busy_until.saturating_sub(LEAD)
    }

    /// Yields to more urgent routers in proportion. Reports are too slow for taking strict turns.
    pub(super) fn compete(&mut self, urgency: u32, rivals: u64) {
        let own = f64::from(urgency.max(1));
        self.share = (own / (own + rivals as f64)).max(LEAST_SHARE);
    }

    pub(super) fn charge(&mut self, now: Duration, hop: Hop, length: usize) {
        self.last = Some(hop);
        let Some(bitrate) = hop.bitrate else { return };
        let seconds = |header: usize| 8.0 * (length + header) as f64 / bitrate.max(1000) as f64;
        let time = if hop.shared {
            (seconds(WIFI_HEADER) + WIFI_EXCHANGE.as_secs_f64()) / self.share
        } else {
            seconds(ETHERNET_HEADER)
        };
        self.busy_until = self.busy_until.max(now) + Duration::from_secs_f64(time / LOAD);
    }

    /// Control packets leave at once, and data makes up for them.
    pub(super) fn charge_control(&mut self, now: Duration, length: usize) {
        // On a link too slow even for the reports, the debt must not grow for ever.
        let hop = self.last.filter(|_| self.busy_until < now + Duration::from_secs(1));
        let share = std::mem::replace(&mut self.share, 1.0);
        hop.into_iter().for_each(|hop| self.charge(now, hop, length));
        self.share = share;
    }
}
