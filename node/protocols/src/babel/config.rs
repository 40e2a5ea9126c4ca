//! Babel's parameters. The defaults are those of RFC 8966 appendix B and RFC 9616 section 4.

use std::time::Duration;

/// How a link's cost is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkCost {
    /// ETX plus a penalty for round-trip time (RFC 9616).
    Rtt,
    /// Expected transmission count (RFC 8966 A.2.2).
    Etx,
    /// A fixed cost while two of the last three hellos arrive (RFC 8966 A.2.1).
    Hop,
}

/// The parameters of one router. `docs/babel.md` explains each.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// How a link's cost is found.
    pub metric: LinkCost,
    /// The time between multicast hellos.
    pub hello_interval: Duration,
    /// The time between unicast hellos; `None` sends none.
    pub unicast_hello_interval: Option<Duration>,
    /// The time between IHUs; `None` is three hello intervals.
    pub ihu_interval: Option<Duration>,
    /// The time between full route dumps; `None` is four hello intervals.
    pub update_interval: Option<Duration>,
    /// The first wait for the answer to a seqno request.
    pub request_timeout: Duration,
    /// The longest that an urgent TLV is held back.
    pub urgent_timeout: Duration,
    /// How long a feasibility distance outlives its last use.
    pub source_gc_time: Duration,
    /// The cost of a link under [`LinkCost::Hop`].
    pub hop_cost: u16,
    /// Whether to use split horizon; `None` uses it on links with one neighbour.
    pub split_horizon: Option<bool>,
    /// Whether triggered updates ask to be acknowledged.
    pub acknowledgements: bool,
    /// Whether IPv4 routes may have IPv6 next hops (RFC 9229).
    pub ipv4_via_ipv6: bool,
    /// The time constant of the smoothed metric; `None` is three hello intervals, and zero is off.
    pub hysteresis: Option<Duration>,
    /// The round-trip time below which there is no penalty.
    pub rtt_min: Duration,
    /// The round-trip time at which the penalty reaches its maximum.
    pub rtt_max: Duration,
    /// The penalty at `rtt_max`.
    pub max_rtt_penalty: u16,
    /// Whether the penalty stops growing at `rtt_max`.
    pub rtt_bounded: bool,
    /// The weight of the old value when a round-trip sample arrives; zero is off.
    pub rtt_smoothing: f64,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            metric: LinkCost::Rtt,
            hello_interval: Duration::from_secs(4),
            unicast_hello_interval: None,
            ihu_interval: None,
            update_interval: None,
            request_timeout: Duration::from_secs(2),
            urgent_timeout: Duration::from_millis(200),
            source_gc_time: Duration::from_secs(180),
            hop_cost: 96,
            split_horizon: None,
            acknowledgements: true,
            ipv4_via_ipv6: true,
            hysteresis: None,
            rtt_min: Duration::from_millis(10),
            rtt_max: Duration::from_millis(120),
            max_rtt_penalty: 150,
            rtt_bounded: true,
            rtt_smoothing: 0.836,
        }
    }
}

impl Config {
    /// The longest interval that the wire format can state and does not reserve.
    pub const MAX_INTERVAL: Duration = Duration::from_millis(655_340);

    pub(super) fn ihu_interval(&self) -> Duration {
        self.ihu_interval.unwrap_or(self.hello_interval * 3).min(Self::MAX_INTERVAL)
    }

    pub(super) fn update_interval(&self) -> Duration {
        self.update_interval.unwrap_or(self.hello_interval * 4).min(Self::MAX_INTERVAL)
    }

    pub(super) fn hysteresis(&self) -> Duration {
        self.hysteresis.unwrap_or(self.hello_interval * 3)
    }

    /// A feasibility distance must outlive every route that a neighbour holds through us, and babeld
    /// holds one for six update intervals.
    pub(super) fn source_gc_time(&self) -> Duration {
        self.source_gc_time.max(self.update_interval() * 7)
    }

    /// The cost of a perfect link.
    pub(super) fn nominal_cost(&self) -> u16 {
        match self.metric {
            LinkCost::Hop => self.hop_cost,
            LinkCost::Etx | LinkCost::Rtt => 256,
        }
    }

    pub(super) fn timestamps(&self) -> bool {
        self.metric == LinkCost::Rtt
    }
}

/// How long an IHU or an update stays valid, given the interval it states (appendix B).
pub(super) fn hold_time(interval: Duration) -> Duration {
    interval * 7 / 2
}
