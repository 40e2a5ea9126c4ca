//! How links are measured and priced.

use std::time::Duration;

use super::Cost;
use super::history::STEADY;

/// How the delivery each way becomes a link's cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkCost {
    /// 1 / (rx × tx), the expected transmission count.
    Etx,
    /// 1/rx + 1/tx, the reciprocal of the note's link weight.
    Cuwin,
    /// The same for every link that works.
    Hop,
}

impl LinkCost {
    pub(crate) fn of(self, rx: f64, tx: f64) -> Cost {
        Cost::of_transmissions(match self {
            Self::Etx => 1.0 / (rx * tx),
            Self::Cuwin => 1.0 / rx + 1.0 / tx,
            Self::Hop => 1.0,
        })
    }

    /// The cost of a link that loses nothing.
    pub(crate) fn perfect(self) -> Cost {
        self.of(1.0, 1.0)
    }
}

/// The parameters of beacons. `docs/hsls.md` explains each.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// How the delivery each way becomes a link's cost.
    pub metric: LinkCost,
    /// The note's h, the weight of the old estimate against one beacon; `None` follows the metric.
    pub smoothing: Option<f64>,
    /// The size of IP packet that every second beacon is padded to; `None` pads none.
    pub large_beacon: Option<u16>,
    /// The size of IP packet that links are priced for; `None` averages over all beacons.
    pub packet_size: Option<u16>,
    /// The share of beacons that are kept back, to see who claims them; `None` follows the metric.
    pub withhold: Option<f64>,
    /// What a BYE says about when to expect us back; `None` says nothing.
    pub return_time: Option<Duration>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            metric: LinkCost::Etx,
            smoothing: None,
            large_beacon: Some(512),
            packet_size: None,
            withhold: None,
            return_time: None,
        }
    }
}

impl Config {
    /// A withheld beacon counts as lost, so by default none is where one loss would change the link's cost.
    pub(super) fn withhold(&self) -> f64 {
        let steady = self.smoothing() >= STEADY && self.packet_size.is_none();
        self.withhold.unwrap_or(if steady || self.metric == LinkCost::Hop { 0.01 } else { 0.0 })
    }

    pub(super) fn smoothing(&self) -> f64 {
        self.smoothing.unwrap_or(match self.metric {
            LinkCost::Cuwin => 0.5,
            LinkCost::Etx | LinkCost::Hop => STEADY,
        })
    }
}
