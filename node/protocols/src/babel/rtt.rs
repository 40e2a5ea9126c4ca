//! Round-trip time to one neighbour, and its cost (RFC 9616).

use std::time::Duration;

use super::Config;
use super::quantity::{Metric, Timestamp};
use super::wire::Echo;

/// T in section 3.3.
const MAX_AGE: Duration = Duration::from_secs(180);
/// Clock drift can make a very short round trip come out negative, but not by more than this.
const MAX_DRIFT: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(super) struct Rtt {
    /// The neighbour's last hello, to send back in our IHUs.
    pub echo: Option<Echo>,
    pub sample: Option<Duration>,
    pub smoothed: Option<Duration>,
}

impl Rtt {
    /// Handles a packet that was `sent` by the neighbour's clock and `arrived` by ours, and that may
    /// echo one of our hellos (section 3.2).
    pub(super) fn receive(
        &mut self,
        sent: Timestamp,
        arrived: Timestamp,
        echo: Option<Echo>,
        smoothing: f64,
    ) {
        let previous = self.echo.replace(Echo { origin: sent, receive: arrived });
        let Some(echo) = echo else { return };
        // Each difference is between readings of one clock.
        let (away, held) = (arrived.since(echo.origin), sent.since(echo.receive));
        let clock_stepped = previous.is_some_and(|previous| sent.since(previous.origin) > MAX_AGE);
        if clock_stepped || away > MAX_AGE || held > away + MAX_DRIFT {
            return;
        }
        let sample = away.saturating_sub(held);
        self.sample = Some(sample);
        self.smoothed = Some(
            self.smoothed.map_or(sample, |old| old.mul_f64(smoothing) + sample.mul_f64(1.0 - smoothing)),
        );
    }

    /// What the round-trip time adds to the link's cost (section 4.2).
    pub(super) fn penalty(&self, config: &Config) -> Metric {
        let excess = self.smoothed.unwrap_or_default().saturating_sub(config.rtt_min);
        let ramp = config.rtt_max.saturating_sub(config.rtt_min).max(Duration::from_micros(1));
        let excess = if config.rtt_bounded { excess.min(ramp) } else { excess };
        let penalty = u128::from(config.max_rtt_penalty) * excess.as_micros() / ramp.as_micros();
        // Delay alone never makes a link unusable.
        Metric(penalty.min(0x7FFF) as u16)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ms(count: u64) -> Duration {
        Duration::from_millis(count)
    }

    /// One exchange in which our hello leaves at `start` and the neighbour holds it for a second.
    fn exchange(rtt: &mut Rtt, (ours, theirs): (u32, u32), start: u64, one_way: u64) {
        let (ours, theirs) = (Timestamp(ours).after(ms(start)), Timestamp(theirs).after(ms(start)));
        let echo = Echo { origin: ours, receive: theirs.after(ms(one_way)) };
        rtt.receive(theirs.after(ms(one_way + 1000)), ours.after(ms(2 * one_way + 1000)), Some(echo), 0.836);
    }

    #[test]
    fn origins_and_wraps_do_not_matter() {
        for origins in [(0, 0), (u32::MAX - 500_000, 7), (1 << 31, u32::MAX - 500_000)] {
            let mut rtt = Rtt::default();
            exchange(&mut rtt, origins, 0, 40);
            assert_eq!(rtt.smoothed, Some(ms(80)));
        }
    }

    #[test]
    fn later_samples_are_smoothed() {
        let mut rtt = Rtt::default();
        exchange(&mut rtt, (0, 0), 0, 50);
        exchange(&mut rtt, (0, 0), 4000, 550);
        assert_eq!((rtt.sample, rtt.smoothed), (Some(ms(1100)), Some(ms(264))));
    }

    #[test]
    fn a_stepped_clock_costs_one_sample() {
        let mut rtt = Rtt::default();
        exchange(&mut rtt, (0, 0), 0, 40);
        exchange(&mut rtt, (0, 1 << 30), 4000, 10);
        assert_eq!(rtt.sample, Some(ms(80)));
        exchange(&mut rtt, (0, 1 << 30), 8000, 10);
        assert_eq!(rtt.sample, Some(ms(20)));
    }

    #[test]
    fn an_echo_from_the_future_or_long_ago_is_no_sample() {
        for origin in [201_000_000, 19_000_000] {
            let mut rtt = Rtt::default();
            let echo = Echo { origin: Timestamp(origin), receive: Timestamp(5) };
            rtt.receive(Timestamp(6), Timestamp(200_000_000), Some(echo), 0.836);
            assert!(rtt.sample.is_none() && rtt.echo.is_some());
        }
    }

    #[test]
    fn the_penalty_is_flat_then_linear_then_flat() {
        let penalty = |rtt, rtt_bounded| {
            let rtt = Rtt { smoothed: Some(ms(rtt)), ..Rtt::default() };
            rtt.penalty(&Config { rtt_bounded, ..Config::default() }).0
        };
        assert_eq!([0, 10, 65, 120, 230].map(|rtt| penalty(rtt, true)), [0, 0, 75, 150, 150]);
        assert_eq!(penalty(230, false), 300);
    }
}
