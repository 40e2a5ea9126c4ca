//! The Directional Airtime metric (RFC 7779): what it costs to receive over one link.

mod config;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::config::{Config, Formula, LossSource};
use crate::LinkReport;
use crate::link_metric::Metric;

/// One element of L_DAT_received and of L_DAT_total.
#[derive(Clone, Copy, Debug, Default)]
struct Slot {
    received: u32,
    total: u32,
}

/// What the metric knows of one link.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// The packets that arrived within the window.
    pub received: f64,
    /// Those that were sent.
    pub total: f64,
    lost_intervals: u32,
    loss: Option<f64>,
    /// The link's speed.
    pub bitrate_bps: u64,
    speed_bps: Option<u64>,
}

/// What section 8 adds to a Link Tuple.
#[derive(Debug, Default)]
pub(crate) struct Estimator {
    /// The tail of both queues, and the elements before it. Those not there yet are zeros.
    tail: Slot,
    earlier: VecDeque<Slot>,
    /// What `earlier` adds up to: received, and total.
    earlier_sums: (u64, u64),
    packet_time: Option<Duration>,
    hello_interval: Duration,
    lost_packet_intervals: u32,
    last_pkt_seqno: Option<u16>,
    /// The link layer's counts of frames received and sent, and until when they replace ours.
    outside: Option<[u64; 2]>,
    outside_until: Duration,
    bitrates: VecDeque<u64>,
    /// Packets sent for each that arrives, after hysteresis. `None` is a silent link.
    loss: Option<f64>,
}

impl Estimator {
    /// Section 9.4.
    pub(crate) fn hello(&mut self, now: Duration, interval: Duration, config: &Config) {
        self.catch_up(now);
        self.hello_interval = interval;
        if self.last_pkt_seqno.is_none() {
            self.count(now, 1, 1);
            self.heard(now, config);
        }
    }

    /// Section 9.3, after the packet's messages were processed.
    pub(crate) fn packet(&mut self, now: Duration, seqno: u16, config: &Config) {
        if config.loss_source() == LossSource::Hellos {
            return;
        }
        match self.last_pkt_seqno.replace(seqno).map(|last| u32::from(seqno.wrapping_sub(last))) {
            None => self.tail = Slot { received: 1, total: 1 },
            Some(diff) if (1..=config.restart_detection()).contains(&diff) => self.count(now, 1, diff),
            Some(_) => self.count(now, 1, 1),
        }
        self.heard(now, config);
    }

    fn count(&mut self, now: Duration, received: u32, total: u32) {
        if now >= self.outside_until {
            self.tail.add(received, total);
        }
    }

    fn heard(&mut self, now: Duration, config: &Config) {
        self.packet_time = Some(now + self.hello_interval.mul_f64(config.hello_timeout_factor));
        self.lost_packet_intervals = 0;
    }

    /// Section 10.1, for every timeout since the last call. Nothing reads its results in between.
    fn catch_up(&mut self, now: Duration) {
        let Some(due) = self.packet_time.filter(|&due| due <= now) else { return };
        let missed = ((now - due).div_duration_f64(self.hello_interval) as u32).saturating_add(1);
        self.packet_time = Some(due + self.hello_interval * missed);
        if self.last_pkt_seqno.is_none() && now >= self.outside_until {
            self.tail.add(0, missed);
        } else {
            self.lost_packet_intervals = self.lost_packet_intervals.saturating_add(missed);
        }
    }

    /// Section 9.3.3 of the draft.
    fn take_counts(&mut self, now: Duration, counts: [u64; 2], config: &Config) {
        let Some(before) = self.outside.replace(counts) else { return };
        // Counts that fall have started again.
        let growth = |index: usize| u32::try_from(counts[index].checked_sub(before[index])?).ok();
        if let Some((received, total @ 1..)) = growth(0).zip(growth(1)) {
            self.tail.add(received, total.max(received));
            self.outside_until = now + config.memory() / 2;
            if received > 0 {
                self.heard(now, config);
            }
        }
    }

    /// Section 10.2.
    pub(crate) fn refresh(&mut self, now: Duration, report: &LinkReport, config: &Config) -> Metric {
        self.catch_up(now);
        let metric = self.assess(now, report, config);
        self.earlier_sums = self.tail.added_to(self.earlier_sums);
        self.earlier.push_back(std::mem::take(&mut self.tail));
        if self.earlier.len() >= config.memory_length
            && let Some(oldest) = self.earlier.pop_front()
        {
            self.earlier_sums.0 -= u64::from(oldest.received);
            self.earlier_sums.1 -= u64::from(oldest.total);
        }
        metric
    }

    /// Steps 1 to 5 of section 10.2. A new link gets its first metric from this without waiting.
    pub(crate) fn assess(&mut self, now: Duration, report: &LinkReport, config: &Config) -> Metric {
        if let (LossSource::Outside, Some(received), Some(total)) =
            (config.loss_source(), report.frames_received, report.frames_total)
        {
            self.take_counts(now, [received, total], config);
        }
        self.bitrates.extend(report.bitrate_bps);
        if self.bitrates.len() > config.bitrate_window {
            self.bitrates.pop_front();
        }
        let (received, total) = self.sums(config);
        let loss = (received >= 1.0).then(|| total / received);
        // A link that has stopped losing is not left just short of perfect.
        let stays = |(old, new): (f64, f64)| new > 1.0 && (new - old).abs() < old * config.hysteresis;
        if !self.loss.zip(loss).is_some_and(stays) {
            self.loss = loss;
        }
        match (config.formula, self.loss) {
            (Formula::Hop, _) => Metric::MINIMUM,
            (_, None) => Metric::MAXIMUM,
            (_, Some(loss)) => Metric::at_least(config.metric(loss, self.bitrate(config))),
        }
    }

    /// sum_received, scaled for lost intervals, and sum_total.
    fn sums(&self, config: &Config) -> (f64, f64) {
        let (received, total) = self.tail.added_to(self.earlier_sums);
        // The RFC divides by the queue's length, which is its span only if a refresh takes one second.
        let lost_time = self.hello_interval.as_secs_f64() * f64::from(self.lost_packet_intervals);
        let kept = (1.0 - lost_time / config.memory().as_secs_f64()).max(0.0);
        (received as f64 * kept, total as f64)
    }

    fn bitrate(&self, config: &Config) -> u64 {
        if self.bitrates.iter().all(|rate| Some(rate) == self.bitrates.front()) {
            return self.bitrates.front().copied().unwrap_or(config.bitrate);
        }
        let mut rates = Vec::from(self.bitrates.clone());
        rates.sort_unstable();
        rates[(rates.len() - 1) / 2]
    }

    /// The share of packets that arrive, before hysteresis.
    pub(crate) fn delivery(&self, config: &Config) -> f64 {
        let (received, total) = self.sums(config);
        received / total.max(1.0)
    }

    pub(crate) fn report(&self, metric: Metric, config: &Config) -> Report {
        let ((received, total), bitrate_bps) = (self.sums(config), self.bitrate(config));
        let (lost_intervals, speed_bps) = (self.lost_packet_intervals, config.speed(metric.get().into(), 1));
        Report { received, total, lost_intervals, loss: self.loss, bitrate_bps, speed_bps }
    }
}

impl Slot {
    fn added_to(self, (received, total): (u64, u64)) -> (u64, u64) {
        (received + u64::from(self.received), total + u64::from(self.total))
    }

    fn add(&mut self, received: u32, total: u32) {
        *self = Self {
            received: self.received.saturating_add(received),
            total: self.total.saturating_add(total),
        };
    }
}
