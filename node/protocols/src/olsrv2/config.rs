//! The protocol's parameters.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use super::mpr::WILL_DEFAULT;
use crate::nhdp::Roles;
use crate::rfc5148::Timing;
use crate::{backpressure, dat};

/// The parameters of RFC 6130 and RFC 7181, at their proposed values. Each `None` follows from the others.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// The link metric.
    pub dat: dat::Config,
    /// The backpressure extension.
    pub backpressure: backpressure::Config,
    /// LINK_METRIC_TYPE.
    pub metric_type: u8,
    /// Bitrates by interface name, which override what the link layer reports.
    pub interface_bitrates: BTreeMap<String, u64>,
    /// Bitrates by any address of a neighbour, which override those of interfaces.
    pub neighbour_bitrates: BTreeMap<IpAddr, u64>,
    /// HELLO_INTERVAL and REFRESH_INTERVAL.
    pub hello_interval: Duration,
    /// HELLO_MIN_INTERVAL.
    pub hello_min_interval: Option<Duration>,
    /// H_HOLD_TIME, L_HOLD_TIME and N_HOLD_TIME.
    pub hello_hold_time: Option<Duration>,
    /// TC_INTERVAL.
    pub tc_interval: Duration,
    /// TC_MIN_INTERVAL.
    pub tc_min_interval: Option<Duration>,
    /// T_HOLD_TIME and A_HOLD_TIME.
    pub tc_hold_time: Option<Duration>,
    /// TC_HOP_LIMIT.
    pub tc_hop_limit: u8,
    /// RX_HOLD_TIME, P_HOLD_TIME and F_HOLD_TIME.
    pub duplicate_hold_time: Duration,
    /// MAXJITTER for the messages that the router makes.
    pub max_jitter: Option<Duration>,
    /// F_MAXJITTER.
    pub forward_jitter: Option<Duration>,
    /// WILL_FLOODING and WILL_ROUTING.
    pub willingness: Roles<u8>,
    /// Whether TCs list every symmetric neighbour, and not just the routing MPR selectors.
    pub advertise_all: bool,
    /// HYST_ACCEPT, with the share of packets that arrive as a link's quality.
    pub hyst_accept: f64,
    /// HYST_REJECT.
    pub hyst_reject: f64,
    /// The secret that all routers share. With one, whatever is not signed with it is ignored.
    pub key: Option<String>,
    /// The key's identifier.
    pub key_id: Option<String>,
    /// Whether packets are signed as well as messages.
    pub sign_packets: bool,
    /// MAX_HELLO_TIMESTAMP_DIFF, which holds for packets too.
    pub max_hello_age: Duration,
    /// MAX_TC_TIMESTAMP_DIFF.
    pub max_tc_age: Duration,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            dat: dat::Config::default(),
            backpressure: backpressure::Config::default(),
            metric_type: 0,
            interface_bitrates: BTreeMap::new(),
            neighbour_bitrates: BTreeMap::new(),
            hello_interval: Duration::from_secs(2),
            hello_min_interval: None,
            hello_hold_time: None,
            tc_interval: Duration::from_secs(5),
            tc_min_interval: None,
            tc_hold_time: None,
            tc_hop_limit: 255,
            duplicate_hold_time: Duration::from_secs(30),
            max_jitter: None,
            forward_jitter: None,
            willingness: Roles { flooding: WILL_DEFAULT, routing: WILL_DEFAULT },
            advertise_all: false,
            hyst_accept: 1.0,
            hyst_reject: 0.0,
            key: None,
            key_id: None,
            sign_packets: true,
            max_hello_age: Duration::from_secs(10),
            max_tc_age: Duration::from_secs(30),
        }
    }
}

impl Config {
    /// H_HOLD_TIME, as it is in effect.
    pub fn hello_hold_time(&self) -> Duration {
        self.hello_hold_time.unwrap_or(3 * self.hello_interval)
    }

    /// T_HOLD_TIME, as it is in effect.
    pub fn tc_hold_time(&self) -> Duration {
        self.tc_hold_time.unwrap_or(3 * self.tc_interval)
    }

    fn timing(&self, interval: Duration, min_interval: Option<Duration>) -> Timing {
        let max_jitter = self.max_jitter.unwrap_or(self.hello_interval / 4);
        Timing::new(interval, min_interval.unwrap_or(interval / 4), max_jitter)
    }

    pub(super) fn hello_timing(&self) -> Timing {
        self.timing(self.hello_interval, self.hello_min_interval)
    }

    pub(super) fn tc_timing(&self) -> Timing {
        self.timing(self.tc_interval, self.tc_min_interval)
    }

    pub(super) fn forward_jitter(&self) -> Duration {
        self.forward_jitter.unwrap_or(self.tc_timing().max_jitter)
    }
}
