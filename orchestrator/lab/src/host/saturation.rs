//! Noticing that the host has no CPU time left, so that daemons wait for it and not for their timers.

use std::time::{Duration, Instant};

/// Shorter stretches, such as the start of a hundred daemons, bend no protocol's timers.
const TOLERATED: Duration = Duration::from_secs(5);
/// With less of its time idle than this, a host is saturated.
const IDLE: f64 = 0.03;

pub(crate) struct Saturation {
    last: Option<Reading>,
    /// When the present stretch without idle time began.
    since: Option<Instant>,
    reported: bool,
}

#[derive(Clone, Copy)]
struct Reading {
    at: Instant,
    idle_ticks: u64,
    all_ticks: u64,
}

impl Reading {
    fn take() -> Option<Self> {
        let table = std::fs::read_to_string("/proc/stat").ok()?;
        let columns = table.lines().next()?.split_whitespace().skip(1).take(8);
        let ticks: Vec<u64> = columns.map(|ticks| ticks.parse().ok()).collect::<Option<_>>()?;
        Some(Self {
            at: Instant::now(),
            idle_ticks: ticks.get(3..5)?.iter().sum(),
            all_ticks: ticks.iter().sum(),
        })
    }
}

impl Saturation {
    pub(crate) fn new() -> Self {
        Self { last: Reading::take(), since: None, reported: false }
    }

    /// A warning, the first time that the host has been saturated for too long.
    pub(crate) fn check(&mut self) -> Option<String> {
        if self.reported { None } else { self.note(Reading::take()?) }
    }

    fn note(&mut self, now: Reading) -> Option<String> {
        let last = self.last.replace(now)?;
        let [idle, all] =
            [now.idle_ticks.saturating_sub(last.idle_ticks), now.all_ticks.saturating_sub(last.all_ticks)];
        self.since = ((idle as f64) < all as f64 * IDLE).then(|| self.since.unwrap_or(last.at));
        let lasted = now.at - self.since?;
        (lasted >= TOLERATED && !std::mem::replace(&mut self.reported, true)).then(|| {
            format!(
                "every CPU of the host has been busy for {} s: times and rates may be the host's, not the network's",
                lasted.as_secs()
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_unbroken_stretch_is_reported_and_only_once() {
        let mut reading = Reading::take().unwrap();
        let mut saturation = Saturation { last: Some(reading), ..Saturation::new() };
        let idle_each_second = [0, 0, 0, 0, 50, 0, 1, 0, 2, 0, 0, 0, 0, 0, 0, 0];
        let warned = idle_each_second.map(|idle| {
            reading.at += Duration::from_secs(1);
            reading.idle_ticks += idle;
            reading.all_ticks += 200;
            saturation.note(reading).is_some()
        });
        assert_eq!((0..warned.len()).filter(|&second| warned[second]).collect::<Vec<_>>(), [9]);
    }
}
