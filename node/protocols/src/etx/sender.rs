//! Our own beacons on one link: when they are due, and which were really sent.

use std::time::Duration;

use rand::RngExt;
use rand_pcg::Pcg32;

use super::history::WIDTH;
use super::quantity::{Interval, Slot};
use super::wire::PeerBlock;

/// Until this slot, a neighbour's bitfield may hold beacons of our previous life.
const SETTLED: Slot = 2 * WIDTH;

/// Slot n begins n intervals after the first, so jitter never adds up and neighbours can count along.
pub(super) struct Sender {
    pub interval: Interval,
    start: Duration,
    due: Duration,
    /// The last slot that has had its turn.
    latest: Slot,
    /// The slots whose beacon left, with `latest` in the lowest bit.
    sent: u64,
    /// The IP packets that our small and our large beacons last made.
    pub sizes: [usize; 2],
}

/// What we know of the beacon of one slot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    Sent,
    /// It was withheld, or we were too busy.
    NotSent,
    Future,
    /// It was before our start, or too long ago.
    Forgotten,
}

impl Sender {
    pub(super) fn new(interval: Interval, start: Duration) -> Self {
        Self { interval, start, due: start, latest: -1, sent: 0, sizes: [0; 2] }
    }

    pub(super) fn due(&self) -> Duration {
        self.due
    }

    pub(super) fn latest(&self) -> Slot {
        self.latest
    }

    /// Gives the present slot its turn, and says whether its beacon leaves.
    pub(super) fn take_turn(&mut self, now: Duration, withhold: f64, rng: &mut Pcg32) -> bool {
        let period = self.interval.duration().as_millis();
        let slot = (now.saturating_sub(self.start).as_millis() / period) as Slot;
        self.move_to(slot.max(self.latest + 1));
        let next = self.start + Duration::from_millis((period * (self.latest + 1) as u128) as u64);
        self.due = next + self.interval.duration().mul_f64(rng.random_range(0.0..0.25));
        // One at a time, so that a good link never looks dead.
        let may_withhold = self.latest >= SETTLED && (self.sent >> 1).trailing_ones() >= WIDTH as u32;
        let leaves = !(may_withhold && rng.random::<f64>() < withhold);
        self.sent |= u64::from(leaves);
        leaves
    }

    pub(super) fn move_to(&mut self, slot: Slot) {
        self.sent = self.sent.unbounded_shl(u32::try_from(slot - self.latest).unwrap_or(u32::MAX));
        self.latest = slot;
    }

    /// Whether the block's sender must have heard us, since it knows the number of a recent beacon.
    pub(super) fn is_heard_in(&self, block: &PeerBlock) -> bool {
        let recent = (self.latest - WIDTH).max(0)..=self.latest;
        block.bitfield != 0 && block.seqno.is_some_and(|seqno| recent.contains(&seqno.near(self.latest)))
    }

    pub(super) fn fate(&self, slot: Slot) -> Fate {
        match self.latest - slot {
            ..0 => Fate::Future,
            age @ 0..64 if self.sent >> age & 1 == 1 => Fate::Sent,
            0..64 if slot >= SETTLED => Fate::NotSent,
            _ => Fate::Forgotten,
        }
    }
}
