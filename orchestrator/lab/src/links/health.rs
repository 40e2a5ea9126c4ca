//! How well the threads that carry frames kept up.

use std::time::Duration;

use hdrhistogram::Histogram;
use meshbed_model::units::show_duration;

/// A run is flagged if more than one frame in a hundred left later than this.
const MAX_LATENESS: Duration = Duration::from_millis(5);
/// Or if any left later than this: in a long run, a stall touches few of the frames.
const MAX_STALL: Duration = Duration::from_millis(500);

pub(crate) struct Health {
    lateness_us: Histogram<u64>,
    /// Frames that the model did not lose, but there was no time or no room for.
    pub dropped: u64,
    /// Frames that netem let go faster than the kernel could receive them.
    pub(super) overruns: u64,
}

impl Health {
    pub(crate) fn new() -> Self {
        Self {
            lateness_us: Histogram::new_with_max(3_600_000_000, 2).expect("valid bounds"),
            dropped: 0,
            overruns: 0,
        }
    }

    pub(crate) fn sent(&mut self, late: Duration) {
        self.lateness_us.saturating_record(late.as_micros() as u64);
    }

    pub(crate) fn and(mut self, other: Self) -> Self {
        self.lateness_us += other.lateness_us;
        self.dropped += other.dropped;
        self.overruns += other.overruns;
        self
    }

    /// How late frames were sent, at the 99th percentile; `None` if there were none.
    pub(crate) fn lateness_p99(&self) -> Option<Duration> {
        (!self.lateness_us.is_empty())
            .then(|| Duration::from_micros(self.lateness_us.value_at_quantile(0.99)))
    }

    /// What makes the run's figures less trustworthy.
    pub(crate) fn warnings(&self) -> impl Iterator<Item = String> + use<> {
        let late = self.lateness_p99().filter(|&lateness| lateness > MAX_LATENESS).map(|lateness| {
            format!(
                "the host was overloaded: 1% of frames took {} or more beyond their link's delay",
                show_duration(lateness)
            )
        });
        let worst = Duration::from_micros(self.lateness_us.max());
        let late = late.or_else(|| {
            (worst > MAX_STALL).then(|| {
                format!("the host stalled: a frame took {} beyond its link's delay", show_duration(worst))
            })
        });
        let dropped = (self.dropped > 0).then(|| {
            format!(
                "the link engine could not keep up and dropped {} frames; give fast links a `rate`",
                self.dropped
            )
        });
        let overruns = (self.overruns > 0).then(|| {
            format!(
                "the kernel could not keep up and dropped {} frames; raise net.core.netdev_max_backlog",
                self.overruns
            )
        });
        late.into_iter().chain(dropped).chain(overruns)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_stall_in_a_long_run_is_flagged() {
        let mut health = Health::new();
        (0..10_000).for_each(|_| health.sent(Duration::from_micros(50)));
        health.sent(Duration::from_millis(20));
        assert_eq!(health.warnings().count(), 0);
        health.sent(Duration::from_secs(2));
        assert!(health.warnings().any(|warning| warning.contains("stalled")));
    }
}
