//! What a flow achieved, and the sums from which that follows.

use std::time::Duration;

use hdrhistogram::Histogram;
use meshbed_model::Figure;
use meshbed_model::units::seconds;
use serde::{Deserialize, Serialize};

/// What a flow achieved over some time. `docs/experiments.md` defines each figure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the manual defines them")]
pub struct FlowFigures {
    pub goodput_bps: f64,
    pub loss: Option<f64>,
    pub delay_s: Option<f64>,
    pub delay_p95_s: Option<f64>,
    pub delay_p99_s: Option<f64>,
    pub jitter_s: Option<f64>,
    pub reordering: Option<f64>,
    pub outage_s: f64,
    pub received_bytes: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub packets: Option<PacketCounts>,
}

/// What has become of a flow's packets. The first count is the sum of the others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PacketCounts {
    /// All of them.
    pub sent: u64,
    /// Those that arrived, each counted once.
    pub received: u64,
    /// Those that did not.
    pub lost: u64,
    /// While the lab runs, those that are not overdue yet. In the end, those that arrived after it.
    pub in_flight: u64,
}

impl FlowFigures {
    /// One of them, if it exists.
    pub fn get(&self, figure: Figure) -> Option<f64> {
        match figure {
            Figure::Goodput => Some(self.goodput_bps),
            Figure::Loss => self.loss,
            Figure::Delay => self.delay_s,
            Figure::DelayP95 => self.delay_p95_s,
            Figure::DelayP99 => self.delay_p99_s,
            Figure::Jitter => self.jitter_s,
            Figure::Reordering => self.reordering,
            Figure::Outage => Some(self.outage_s),
            _ => None,
        }
    }
}

/// What has arrived in some time.
pub(crate) struct Tally {
    pub packets: u64,
    pub bytes: u64,
    pub reordered: u64,
    pub delays_us: Histogram<u64>,
    pub variation: Duration,
    pub outage: Duration,
}

impl Tally {
    pub(crate) fn new() -> Self {
        let delays_us = Histogram::new(3).expect("three digits are allowed");
        Self {
            packets: 0,
            bytes: 0,
            reordered: 0,
            delays_us,
            variation: Duration::ZERO,
            outage: Duration::ZERO,
        }
    }

    /// `judged` is the number of packets whose fate is known; `None` for a stream. Of those, `late` ones arrived
    /// after the end.
    pub(crate) fn figures(
        &self,
        time: Duration,
        judged: Option<u64>,
        late: u64,
        ongoing_outage: Duration,
    ) -> FlowFigures {
        let share =
            |part: u64, whole: u64| (whole > 0).then(|| (part as f64 / whole as f64 * 1e6).round() / 1e6);
        let delays = &self.delays_us;
        let delay = |quantile| (!delays.is_empty()).then(|| delays.value_at_quantile(quantile) as f64 / 1e6);
        FlowFigures {
            goodput_bps: if time.is_zero() {
                0.0
            } else {
                (self.bytes as f64 * 8.0 / time.as_secs_f64()).round()
            },
            loss: judged.and_then(|judged| share(judged.saturating_sub(self.packets + late), judged)),
            delay_s: delay(0.5),
            delay_p95_s: delay(0.95),
            delay_p99_s: delay(0.99),
            jitter_s: (delays.len() > 1).then(|| seconds::of(self.variation.div_f64(delays.len() as f64))),
            reordering: judged.and_then(|_| share(self.reordered, self.packets)),
            outage_s: seconds::of(self.outage.max(ongoing_outage)),
            received_bytes: self.bytes,
            packets: None,
        }
    }
}
