//! Which of a neighbour's recent hellos arrived (appendix A.1).

use std::time::Duration;

use super::quantity::SeqNo;

const LENGTH: u32 = u16::BITS;

/// The history of one kind of hello, multicast or unicast.
#[derive(Default)]
pub(super) struct History {
    /// The newest hello is the lowest bit.
    bits: u16,
    /// How many bits mean something. The time before the first hello is not loss.
    known: u32,
    expected: Option<SeqNo>,
    interval: Duration,
    deadline: Option<Duration>,
}

impl History {
    /// Whether a hello with this number shows that its sender has restarted.
    pub(super) fn is_restart(&self, seqno: SeqNo) -> bool {
        self.expected.is_some_and(|expected| u32::from(seqno.since(expected).unsigned_abs()) > LENGTH)
    }

    /// Records a hello. `fallback` times a neighbour that has only ever sent unscheduled ones.
    pub(super) fn receive(&mut self, now: Duration, seqno: SeqNo, interval: Duration, fallback: Duration) {
        let gap = self.expected.map_or(0, |expected| seqno.since(expected));
        let count = u32::from(gap.unsigned_abs());
        if gap < 0 {
            self.bits = self.bits.unbounded_shr(count);
            self.known = self.known.saturating_sub(count);
        } else {
            self.shift(count);
        }
        self.shift(1);
        self.bits |= 1;
        self.expected = Some(seqno.next());
        if !interval.is_zero() || self.deadline.is_none() {
            self.interval = if interval.is_zero() { fallback } else { interval };
            self.deadline = Some(now + self.interval * 3 / 2);
        }
    }

    /// Records the hellos that should have come by `now`.
    pub(super) fn expire(&mut self, now: Duration) {
        while let Some(deadline) = self.deadline.filter(|&deadline| deadline <= now) {
            self.shift(1);
            self.expected = self.expected.map(SeqNo::next);
            self.deadline = Some(deadline + self.interval);
            if self.is_empty() {
                *self = Self::default();
            }
        }
    }

    fn shift(&mut self, count: u32) {
        self.bits = self.bits.unbounded_shl(count);
        self.known = (self.known + count).min(LENGTH);
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.deadline
    }

    pub(super) fn is_empty(&self) -> bool {
        self.bits == 0
    }

    pub(super) fn has_losses(&self) -> bool {
        self.bits.count_ones() < self.known
    }

    pub(super) fn has_two_of_three(&self) -> bool {
        (self.bits & 0b111).count_ones() >= 2
    }

    /// The fraction that arrived: beta in appendix A.2.2.
    pub(super) fn delivery(&self) -> f64 {
        f64::from(self.bits.count_ones()) / f64::from(self.known.max(1))
    }

    /// Whether the current silence is too long to be this link's usual loss.
    ///
    /// An average over 16 hellos would take a minute to give up on a cut link, and a fixed count of
    /// misses would keep dropping a lossy one. So the silence must be three hellos or more, and one
    /// that the loss seen before it would produce less than once in a thousand times.
    pub(super) fn has_fallen_silent(&self) -> bool {
        if self.is_empty() {
            return true;
        }
        let silence = self.bits.trailing_zeros();
        let before = self.known - silence;
        let loss = (f64::from(before - self.bits.count_ones()) + 0.5) / f64::from(before + 1);
        silence >= 3 && loss.powi(silence.cast_signed()) < 0.001
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const INTERVAL: Duration = Duration::from_secs(4);

    fn after(seqnos: impl IntoIterator<Item = u16>) -> History {
        let mut history = History::default();
        for seqno in seqnos {
            history.receive(Duration::ZERO, SeqNo(seqno), INTERVAL, INTERVAL);
        }
        history
    }

    #[test]
    fn a_gap_across_the_wrap_counts_as_loss() {
        assert_eq!(after([65534, 65535, 1]).delivery(), 0.75);
    }

    #[test]
    fn a_longer_interval_undoes_the_misses_it_caused() {
        let mut history = after([1, 2]);
        history.expire(Duration::from_secs(10));
        assert_eq!(history.delivery(), 0.5);
        history.receive(Duration::from_secs(11), SeqNo(3), INTERVAL * 3, INTERVAL);
        assert_eq!(history.delivery(), 1.0);
    }

    #[test]
    fn a_jump_of_more_than_sixteen_is_a_restart() {
        let history = after([99]);
        assert_eq!([83, 84, 116, 117].map(|n| history.is_restart(SeqNo(n))), [true, false, false, true]);
    }

    #[test]
    fn an_unscheduled_hello_keeps_the_earlier_promise() {
        let mut history = after([1]);
        history.receive(Duration::from_secs(3), SeqNo(2), Duration::ZERO, INTERVAL);
        assert_eq!(history.deadline(), Some(Duration::from_secs(6)));
    }

    #[test]
    fn three_misses_end_a_clean_link_but_not_a_lossy_one() {
        let (mut clean, mut lossy) = (after(0..16), after((0..16).step_by(2)));
        clean.expire(Duration::from_secs(13));
        assert!(!clean.has_fallen_silent());
        clean.expire(Duration::from_secs(14));
        lossy.expire(Duration::from_secs(14));
        assert!(clean.has_fallen_silent() && !lossy.has_fallen_silent());
    }
}
