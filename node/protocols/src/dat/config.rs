//! DAT's parameters, and the formula that they go into.

use std::time::Duration;

use crate::link_metric::Metric;

/// What a link's metric is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Formula {
    /// Directional Airtime, as RFC 7779 has it.
    #[default]
    Rfc7779,
    /// The same as draft-rogge-baccelli-olsrv2-ett-metric-03 had it.
    Draft03,
    /// 1, whatever is measured.
    Hop,
}

/// What is counted to find the loss.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LossSource {
    /// Gaps in packet sequence numbers, or HELLOs for a neighbour that sends none.
    Packets,
    /// HELLOs that do not come in time.
    Hellos,
    /// The link layer's frame counts, and packets for as long as there are none.
    Outside,
}

/// The parameters of RFC 7779 sections 6 and 7. Each `None` takes the value from the formula's document.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// The metric.
    pub formula: Formula,
    /// DAT_MEMORY_LENGTH.
    pub memory_length: usize,
    /// DAT_REFRESH_INTERVAL.
    pub refresh_interval: Duration,
    /// DAT_HELLO_TIMEOUT_FACTOR.
    pub hello_timeout_factor: f64,
    /// DAT_SEQNO_RESTART_DETECTION.
    pub restart_detection: Option<u32>,
    /// DAT_MAXIMUM_LOSS.
    pub maximum_loss: Option<u32>,
    /// DAT_MINIMUM_BITRATE.
    pub minimum_bitrate: Option<u64>,
    /// What is counted.
    pub loss_source: Option<LossSource>,
    /// The bitrate is the median of this many refreshes (Appendix C).
    pub bitrate_window: usize,
    /// The loss counts as unchanged until it has moved by this share of itself (Appendix D).
    pub hysteresis: f64,
    /// The bitrate of a link that nothing is known about.
    pub bitrate: u64,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            formula: Formula::default(),
            memory_length: 64,
            refresh_interval: Duration::from_secs(1),
            hello_timeout_factor: 1.2,
            restart_detection: None,
            maximum_loss: None,
            minimum_bitrate: None,
            loss_source: None,
            bitrate_window: 5,
            hysteresis: 0.05,
            bitrate: 1_000_000,
        }
    }
}

impl Config {
    fn by_document<T>(&self, rfc: T, draft: T) -> T {
        if self.formula == Formula::Draft03 { draft } else { rfc }
    }

    /// DAT_SEQNO_RESTART_DETECTION, as it is in effect.
    pub fn restart_detection(&self) -> u32 {
        self.restart_detection.unwrap_or(self.by_document(256, 8))
    }

    /// DAT_MAXIMUM_LOSS, as it is in effect.
    pub fn maximum_loss(&self) -> u32 {
        self.maximum_loss.unwrap_or(self.by_document(8, 16))
    }

    fn minimum_bitrate(&self) -> u64 {
        self.minimum_bitrate.unwrap_or(self.by_document(1000, 16))
    }

    pub(super) fn loss_source(&self) -> LossSource {
        self.loss_source.unwrap_or(self.by_document(LossSource::Packets, LossSource::Outside))
    }

    pub(super) fn memory(&self) -> Duration {
        self.refresh_interval * self.memory_length as u32
    }

    /// The bitrate of a link without loss whose metric is 1.
    fn scale(&self) -> f64 {
        2f64.powi(24) / f64::from(self.maximum_loss()) * self.minimum_bitrate() as f64
    }

    /// Section 10.2 step 5, where `loss` is packets sent for each that arrives.
    pub(super) fn metric(&self, loss: f64, bitrate: u64) -> u32 {
        let metric =
            self.scale() * loss.min(self.maximum_loss().into()) / bitrate.max(self.minimum_bitrate()) as f64;
        (metric.round() as u32).clamp(Metric::MINIMUM.get(), Metric::MAXIMUM.get())
    }

    /// The metric of a path as the mean speed of its links (Appendix E). Hop count has none.
    pub(crate) fn speed(&self, metric: u64, hops: u32) -> Option<u64> {
        (self.formula != Formula::Hop)
            .then(|| (self.scale() * f64::from(hops) / metric as f64).round() as u64)
    }
}
