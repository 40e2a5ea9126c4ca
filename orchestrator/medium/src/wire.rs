//! One direction of a wired link: a queue, a transmitter, and a line that delays and damages.

use std::collections::VecDeque;
use std::time::Duration;

use meshbed_model::Impairment;
use meshbed_model::units::Probability;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::loss::Loss;

/// In bytes. Corruption spares it, because a frame with a damaged address would merely vanish.
pub const ETHERNET_HEADER: usize = 14;

/// What becomes of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// The queue was full.
    Overflowed,
    /// It was sent, and never arrives.
    Lost,
    /// It arrives.
    Delivered(Delivery),
}

/// How a frame arrives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delivery {
    /// When.
    pub at: Duration,
    /// Whether a copy arrives right behind it.
    pub duplicated: bool,
    /// The bit to flip, counted from the start of the frame.
    pub flipped_bit: Option<usize>,
}

/// The model of one direction of a link.
pub struct Wire {
    settings: Impairment,
    rng: Pcg64Mcg,
    loss: Loss,
    /// When each frame that is queued or being sent will have left.
    departures: VecDeque<Duration>,
    last_arrival: Duration,
}

impl Wire {
    /// An idle wire.
    pub fn new(settings: Impairment, seed: u64) -> Self {
        let rng = Pcg64Mcg::seed_from_u64(seed);
        Self {
            settings,
            rng,
            loss: Loss::default(),
            departures: VecDeque::new(),
            last_arrival: Duration::ZERO,
        }
    }

    /// Changes the settings. Frames that are already queued or on their way keep their times.
    pub fn set(&mut self, settings: Impairment) {
        self.settings = settings;
    }

    /// Takes an Ethernet frame of `length` bytes at `now`.
    pub fn send(&mut self, now: Duration, length: usize) -> Fate {
        let Some(departure) = self.transmit(now, length) else { return Fate::Overflowed };
        if self.loss.drops_next(&self.settings, &mut self.rng) {
            return Fate::Lost;
        }
        let Impairment { delay, jitter, reorder, duplicate, corrupt, .. } = self.settings;
        let at = if self.happens(reorder) {
            departure
        } else {
            let extra =
                if jitter.is_zero() { jitter } else { jitter.mul_f64(self.rng.random_range(0.0..2.0)) };
            // Jitter alone never reorders.
            self.last_arrival = self.last_arrival.max(departure + (delay + extra).saturating_sub(jitter));
            self.last_arrival
        };
        let damaged = self.happens(corrupt) && length > ETHERNET_HEADER;
        let flipped_bit = damaged.then(|| self.rng.random_range(ETHERNET_HEADER * 8..length * 8));
        Fate::Delivered(Delivery { at, duplicated: self.happens(duplicate), flipped_bit })
    }

    /// When the frame's last bit leaves, or `None` if there is no room to wait.
    fn transmit(&mut self, now: Duration, length: usize) -> Option<Duration> {
        while self.departures.front().is_some_and(|&departure| departure <= now) {
            self.departures.pop_front();
        }
        let start = self.departures.back().copied().unwrap_or(now);
        let Some((rate, limit)) = self.settings.rate.zip(queue_limit(&self.settings)) else {
            return Some(start);
        };
        // The frame being sent takes no place in the queue, and neither does one on the line.
        if self.departures.len() > limit as usize {
            return None;
        }
        self.departures.push_back(start + rate.time_for(length));
        self.departures.back().copied()
    }

    fn happens(&mut self, chance: Probability) -> bool {
        chance.get() > 0.0 && self.rng.random::<f64>() < chance.get()
    }
}

/// How many packets may wait for the rate, if there is one.
pub fn queue_limit(settings: &Impairment) -> Option<u32> {
    // 100 ms of full-sized packets, which keeps TCP busy, and never fewer than a slow start needs.
    let default = (settings.rate?.0 / 10 / (1500 * 8)).clamp(50, 100_000) as u32;
    settings.queue.or(Some(default))
}

#[cfg(test)]
mod tests {
    use meshbed_model::units::Bitrate;

    use super::*;

    const COUNT: usize = 100_000;

    fn ms(count: u64) -> Duration {
        Duration::from_millis(count)
    }

    /// The fates of frames of 1000 bytes, sent `gap` apart.
    fn fates(settings: Impairment, gap: Duration, seed: u64) -> Vec<Fate> {
        let mut wire = Wire::new(settings, seed);
        (0..COUNT).map(|n| wire.send(gap * n as u32, 1000)).collect()
    }

    fn deliveries(settings: Impairment, gap: Duration) -> Vec<Delivery> {
        let delivered = |fate| if let Fate::Delivered(delivery) = fate { Some(delivery) } else { None };
        fates(settings, gap, 1).into_iter().filter_map(delivered).collect()
    }

    #[track_caller]
    fn assert_share(count: usize, expected: f64) {
        let share = count as f64 / COUNT as f64;
        assert!((share / expected - 1.0).abs() < 0.05, "{share} is not about {expected}");
    }

    #[test]
    fn the_seed_decides_every_fate() {
        let settings = Impairment { loss: Probability::new(0.1), jitter: ms(1), ..Impairment::default() };
        assert_eq!(fates(settings, ms(1), 1), fates(settings, ms(1), 1));
        assert_ne!(fates(settings, ms(1), 1), fates(settings, ms(1), 2));
    }

    #[test]
    fn bursts_have_their_mean_length_and_keep_the_loss() {
        for (loss, burst, mean) in [(0.1, None, 1.0 / 0.9), (0.2, Some(5.0), 5.0), (0.8, Some(1.0), 4.0)] {
            let fates =
                fates(Impairment { loss: Probability::new(loss), burst, ..Impairment::default() }, ms(1), 1);
            assert_share(fates.iter().filter(|&&fate| fate == Fate::Lost).count(), loss);
            assert_share(
                fates.split(|&fate| fate != Fate::Lost).filter(|run| !run.is_empty()).count(),
                loss / mean,
            );
        }
    }

    #[test]
    fn a_full_queue_drops_and_the_rate_holds() {
        let settings = Impairment { rate: Some(Bitrate(8_000_000)), queue: Some(9), ..Impairment::default() };
        let times: Vec<_> = deliveries(settings, Duration::ZERO).iter().map(|delivery| delivery.at).collect();
        assert_eq!(times, (1..=10).map(ms).collect::<Vec<_>>());
        assert_share(deliveries(settings, ms(1) / 4).len(), 0.25);
    }

    #[test]
    fn a_long_fast_line_does_not_fill_the_queue() {
        let rate = Some(Bitrate(1_000_000_000));
        let settings = Impairment { delay: ms(500), rate, queue: Some(1), ..Impairment::default() };
        assert_eq!(deliveries(settings, Duration::from_micros(8)).len(), COUNT);
    }

    #[test]
    fn jitter_spreads_the_delay_and_keeps_the_order() {
        let settings = Impairment { delay: ms(10), jitter: ms(4), ..Impairment::default() };
        assert!(deliveries(settings, ms(1)).is_sorted_by_key(|delivery| delivery.at));
        let delays: Vec<_> =
            deliveries(settings, ms(100)).iter().zip(0..).map(|(d, n)| d.at - ms(100 * n)).collect();
        assert!(delays.iter().all(|delay| (ms(6)..=ms(14)).contains(delay)));
        assert_share(delays.iter().filter(|&&delay| delay < ms(8)).count(), 0.25);
    }

    #[test]
    fn reordering_duplication_and_corruption_have_their_shares() {
        let [reorder, duplicate, corrupt] = [0.1, 0.2, 0.3].map(Probability::new);
        let all = deliveries(
            Impairment { delay: ms(10), reorder, duplicate, corrupt, ..Impairment::default() },
            ms(1),
        );
        assert_share(all.iter().zip(0..).filter(|(delivery, n)| delivery.at == ms(*n)).count(), 0.1);
        assert_share(all.iter().filter(|delivery| delivery.duplicated).count(), 0.2);
        assert_share(
            all.iter().filter_map(|d| d.flipped_bit).filter(|bit| (112..8000).contains(bit)).count(),
            0.3,
        );
    }

    #[test]
    fn a_shorter_delay_does_not_overtake_frames_on_their_way() {
        let mut wire = Wire::new(Impairment { delay: ms(100), ..Impairment::default() }, 1);
        let first = wire.send(ms(0), 100);
        wire.set(Impairment::default());
        assert_eq!(wire.send(ms(1), 100), first);
    }
}
