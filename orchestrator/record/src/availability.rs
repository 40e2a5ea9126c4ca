//! How much of the network worked, over time.

use crate::Reachability;

/// Sums over the time in which there were connected pairs.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Availability {
    observed_s: f64,
    /// Each second counts by the share of the pairs that were delivered.
    delivered_s: f64,
    converged_s: f64,
    /// From each action until probes that were sent after it had an outcome.
    unseen_s: f64,
}

impl Availability {
    pub(crate) fn add(&mut self, seconds: f64, reachability: &Reachability, is_outdated: bool) {
        if reachability.pairs > 0 {
            self.observed_s += seconds;
            self.unseen_s += if is_outdated { seconds } else { 0.0 };
            self.delivered_s += seconds * reachability.delivered as f64 / reachability.pairs as f64;
            self.converged_s += if reachability.is_converged() { seconds } else { 0.0 };
        }
    }

    /// By how much either share may be wrong.
    pub(crate) fn margin(&self) -> f64 {
        if self.observed_s > 0.0 { self.unseen_s / self.observed_s } else { 0.0 }
    }

    /// The mean share of pairs that were delivered, and the share of the time that it was converged.
    /// If no time has passed, they are those of `now`.
    pub(crate) fn shares(mut self, now: &Reachability) -> Option<[f64; 2]> {
        if self.observed_s == 0.0 {
            self.add(1.0, now, false);
        }
        let share = |seconds: f64| (seconds / self.observed_s * 1e6).round() / 1e6;
        (self.observed_s > 0.0).then(|| [self.delivered_s, self.converged_s].map(share))
    }
}
