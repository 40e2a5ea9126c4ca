//! Babel's parameters.

use std::time::Duration;

use meshbed_protocols::babel::{Config, LinkCost};

use super::parameter::{Conflict, Parameter, Settings, parameters, show_switch, show_time};
use crate::units::{self, boolean, integer, show_duration, unless};

impl Settings for Config {
    type Metric = LinkCost;

    const PROTOCOL: &str = "babel";
    const METRICS: &[(&str, LinkCost)] =
        &[("rtt", LinkCost::Rtt), ("etx", LinkCost::Etx), ("hop", LinkCost::Hop)];

    fn metric(&mut self) -> &mut LinkCost {
        &mut self.metric
    }

    const PARAMETERS: &[Parameter<Self>] = parameters! {
        /// The time between multicast hellos
        "hello-interval", hello_interval, interval, show_duration;
        /// The time between full updates; `auto` is 4 hellos
        "update-interval", update_interval, |t| unless("auto", t, interval), show_time("auto");
        /// The time between IHUs; `auto` is 3 hellos
        "ihu-interval", ihu_interval, |t| unless("auto", t, interval), show_time("auto");
        /// The time between unicast hellos
        "unicast-hello-interval", unicast_hello_interval, |t| unless("off", t, interval), show_time("off");
        /// How long a seqno request waits before it is sent again
        "request-timeout", request_timeout, interval, show_duration;
        /// Triggered messages leave after 10% to 50% of this
        "urgent-timeout", urgent_timeout, interval, show_duration;
        /// How long a source is remembered
        "source-gc-time", source_gc_time, units::duration, show_duration;
        /// The cost of a link under the metric `hop`
        "hop-cost", hop_cost, |t| integer(t, 1..=4096), |v: u16| v.to_string();
        /// `auto` uses it on links with exactly one neighbour
        "split-horizon", split_horizon, |t| unless("auto", t, boolean), show_switch;
        /// Triggered updates are sent until acknowledged
        "acknowledgements", acknowledgements, boolean, |v| show_switch(Some(v));
        /// Routes IPv4 over IPv6 next hops
        "ipv4-via-ipv6", ipv4_via_ipv6, boolean, |v| show_switch(Some(v));
        /// The time constant of the smoothed metric; `auto` is 3 hellos
        "hysteresis", hysteresis, |t| unless("auto", t, time_constant), show_time("auto");
        /// The round trip up to which there is no penalty
        "rtt-min", rtt_min, round_trip, show_duration;
        /// The round trip at which the penalty is greatest
        "rtt-max", rtt_max, round_trip, show_duration;
        /// The penalty at `rtt-max`
        "max-rtt-penalty", max_rtt_penalty, |t| integer(t, 0..=32767), |v: u16| v.to_string();
        /// Whether the penalty stops rising at `rtt-max`
        "rtt-bounded", rtt_bounded, boolean, |v| show_switch(Some(v));
        /// The weight of the old round trip against a new sample
        "rtt-smoothing", rtt_smoothing, smoothing, |v: f64| v.to_string();
    };

    fn conflict(&self) -> Option<Conflict> {
        (self.rtt_min >= self.rtt_max)
            .then_some((&["rtt-min", "rtt-max"], "`rtt-min` must be less than `rtt-max`"))
    }
}

fn interval(text: &str) -> Result<Duration, String> {
    units::duration_in(text, Duration::from_millis(10)..=Config::MAX_INTERVAL)
}

fn round_trip(text: &str) -> Result<Duration, String> {
    units::duration_in(text, Duration::ZERO..=Duration::from_secs(180))
}

fn time_constant(text: &str) -> Result<Duration, String> {
    unless("off", text, units::duration).map(Option::unwrap_or_default)
}

fn smoothing(text: &str) -> Result<f64, String> {
    unless("off", text, |text| units::number_in(text, 0.0..=0.999)).map(Option::unwrap_or_default)
}
