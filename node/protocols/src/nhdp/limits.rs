//! Keeping tables bounded when senders are invented, without shutting out the real ones.
//!
//! Nothing in an unsigned message shows that its sender exists. But a real router speaks again.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use crate::admission;
use crate::ip::embed;

/// How often a crowded table is cleared of those who have fallen silent.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);
/// So many strangers in this sweep interval and the last are a stream, which keeps a table crowded.
pub(crate) const STREAM: u32 = 64;

/// How long a sender keeps its place in a crowded table, whatever validity time it claims.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lease {
    since: Duration,
    until: Duration,
}

impl Lease {
    /// It may now stay silent for as long as it has been known, or for `hold_time` if that is longer.
    pub(crate) fn renew(&mut self, now: Duration, hold_time: Duration) {
        self.until = now + hold_time.max(now - self.since);
    }

    pub(crate) fn new(now: Duration, hold_time: Duration) -> Self {
        Self { since: now, until: now + hold_time }
    }

    pub(crate) fn has_lapsed(&self, now: Duration) -> bool {
        self.until <= now
    }
}

/// How many senders a table takes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Capacity {
    /// One more than this makes it crowded.
    pub roomy: usize,
    pub most: usize,
}

/// How many items of some kind the senders in a table may have.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Quota {
    /// What all of them share.
    pub pool: usize,
    /// What one may have even so, when the pool is used up.
    pub least: usize,
    pub most: usize,
}

/// Decides who and what gets into a table. A stranger in a stream gets into a crowded one at the second try.
pub(crate) struct Admission {
    pub hold_time: Duration,
    /// `Duration::MAX` unless the table is crowded.
    pub sweep_at: Duration,
    crowded_until: Duration,
    recent_senders: admission::RecentSenders,
    /// How many came in the last sweep interval, and in this one.
    arrivals: [u32; 2],
}

impl fmt::Debug for Admission {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Door").field("crowded_until", &self.crowded_until).finish_non_exhaustive()
    }
}

impl Admission {
    pub(crate) fn new(hold_time: Duration) -> Self {
        let (sweep_at, crowded_until) = (Duration::MAX, Duration::ZERO);
        Self {
            hold_time,
            sweep_at,
            crowded_until,
            recent_senders: admission::RecentSenders::default(),
            arrivals: [0; 2],
        }
    }

    fn mark_crowded(&mut self, now: Duration) {
        if self.sweep_at == Duration::MAX {
            tracing::warn!("a table is crowded, so routers that speak only once are soon forgotten");
            self.sweep_at = now;
        }
        self.crowded_until = now + 2 * (self.hold_time + SWEEP_INTERVAL);
    }

    /// Whether a `stranger` may join the `present` senders. A message that is flooded has a `seqno`.
    pub(crate) fn admits(
        &mut self,
        now: Duration,
        sender: IpAddr,
        seqno: Option<u16>,
        present: usize,
        capacity: Capacity,
    ) -> bool {
        if present >= capacity.roomy {
            self.mark_crowded(now);
        } else if now >= self.crowded_until {
            return true;
        }
        self.arrivals[1] += 1;
        if self.arrivals[0] + self.arrivals[1] < STREAM {
            return present < capacity.most;
        }
        self.mark_crowded(now);
        let sender = embed(sender);
        // A message that comes by a second way is not a second message.
        let message = |seqno| sender.to_bits() ^ ((0xff00_0000 | u128::from(seqno)) << 96);
        let is_copy = seqno.is_some_and(|seqno| self.recent_senders.record(now, message(seqno).into()));
        !is_copy && self.recent_senders.record(now, sender) && present < capacity.most
    }

    /// How many items a sender may have, if it holds `own` of the `total`. It never has to give any up.
    pub(crate) fn allowance(&mut self, now: Duration, own: usize, total: usize, quota: Quota) -> usize {
        if total >= quota.pool {
            self.mark_crowded(now);
        }
        (own + quota.pool.saturating_sub(total)).clamp(quota.least, quota.most)
    }

    /// Whether it is time to remove the senders whose [`Lease`] has lapsed.
    pub(crate) fn sweep(&mut self, now: Duration) -> bool {
        if now < self.sweep_at {
            return false;
        }
        (self.sweep_at, self.arrivals) = (now + SWEEP_INTERVAL, [self.arrivals[1], 0]);
        if now >= self.crowded_until {
            *self = Self::new(self.hold_time);
        }
        true
    }
}
