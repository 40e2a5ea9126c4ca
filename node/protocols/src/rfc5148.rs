//! When a kind of message is sent: periodically and in response to changes, with jitter (RFC 5148).

use std::time::Duration;

use rand::RngExt;
use rand_pcg::Pcg32;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Timing {
    interval: Duration,
    min_interval: Duration,
    pub max_jitter: Duration,
}

impl Timing {
    /// Lowers `max_jitter` to what section 5.4 allows.
    pub(crate) fn new(interval: Duration, min_interval: Duration, max_jitter: Duration) -> Self {
        let limit = if min_interval.is_zero() { interval / 2 } else { min_interval.min(interval / 2) };
        Self { interval, min_interval, max_jitter: max_jitter.min(limit) }
    }
}

fn jitter(rng: &mut Pcg32, max: Duration) -> Duration {
    max.mul_f64(rng.random())
}

/// When messages from several packets, each with its own jitter, are forwarded together (section 5.3).
#[derive(Debug)]
pub(crate) struct Batch {
    /// `Duration::MAX` while nothing waits.
    pub next: Duration,
    deadline: Duration,
}

impl Batch {
    pub(crate) const EMPTY: Self = Self { next: Duration::MAX, deadline: Duration::MAX };

    /// Any of the times will do. It is the earliest if there is a `hurry`, and else the latest that keeps
    /// every message within `max_jitter`, which makes for fewer packets.
    pub(crate) fn add(&mut self, now: Duration, max_jitter: Duration, hurry: bool, rng: &mut Pcg32) {
        let drawn = now + jitter(rng, max_jitter);
        if hurry || self.next == Duration::MAX {
            self.next = self.next.min(drawn);
            self.deadline = if hurry { self.next } else { now + max_jitter };
        } else if drawn <= self.deadline {
            self.next = self.next.max(drawn);
        }
    }
}

#[derive(Debug)]
pub(crate) struct Schedule {
    timing: Timing,
    /// `Duration::MAX` until the first trigger.
    pub next: Duration,
    earliest: Duration,
    triggered: bool,
}

impl Schedule {
    pub(crate) fn new(timing: Timing) -> Self {
        Self { timing, next: Duration::MAX, earliest: Duration::ZERO, triggered: false }
    }

    /// Section 5.2. More triggers before the message leaves draw no new jitter, which would shorten it.
    pub(crate) fn trigger(&mut self, now: Duration, rng: &mut Pcg32) {
        if !std::mem::replace(&mut self.triggered, true) {
            self.next = self.next.min(self.earliest.max(now + jitter(rng, self.timing.max_jitter)));
        }
    }

    /// Whether a message is due. If so, the schedule starts again.
    pub(crate) fn take(&mut self, now: Duration, rng: &mut Pcg32) -> bool {
        (self.next <= now).then(|| self.restart(now, rng)).is_some()
    }

    /// A message leaves now, due or not (section 5.1).
    pub(crate) fn restart(&mut self, now: Duration, rng: &mut Pcg32) {
        let Timing { interval, min_interval, max_jitter } = self.timing;
        let early = jitter(rng, max_jitter);
        (self.next, self.earliest) = (now + interval - early, now + min_interval.saturating_sub(early));
        self.triggered = false;
    }
}
