//! Babel's parameters.

use std::time::Duration;

use ipnet::IpNet;
use meshbed_protocols::Router;
use meshbed_protocols::babel::{Babel, Config, LinkCost};

use super::parameter::{Conflict, Parameter, Settings, parameters, show_switch, show_time};
use crate::units::{self, boolean, integer, show_duration, unless};

impl Settings for Config {
    type Metric = LinkCost;

    const METRICS: &[(&str, LinkCost)] =
        &[("rtt", LinkCost::Rtt), ("etx", LinkCost::Etx), ("hop", LinkCost::Hop)];

    fn metric(&mut self) -> &mut LinkCost {
        &mut self.metric
    }

    const PARAMETERS: &[Parameter<Self>] = parameters! {
        "hello-interval", ["babeld", "bird"], hello_interval, interval, show_duration;
        "update-interval", ["babeld", "bird"], update_interval, |t| unless("auto", t, interval), show_time("auto");
        "ihu-interval", [], ihu_interval, |t| unless("auto", t, interval), show_time("auto");
        "unicast-hello-interval", [], unicast_hello_interval, |t| unless("off", t, interval), show_time("off");
        "request-timeout", [], request_timeout, interval, show_duration;
        "urgent-timeout", [], urgent_timeout, interval, show_duration;
        "source-gc-time", [], source_gc_time, units::duration, show_duration;
        "hop-cost", ["babeld", "bird"], hop_cost, |t| integer(t, 1..=4096), |v: u16| v.to_string();
        "split-horizon", [], split_horizon, |t| unless("auto", t, boolean), show_switch;
        "acknowledgements", [], acknowledgements, boolean, |v| show_switch(Some(v));
        "ipv4-via-ipv6", [], ipv4_via_ipv6, boolean, |v| show_switch(Some(v));
        "hysteresis", [], hysteresis, |t| unless("auto", t, time_constant), show_time("auto");
        "rtt-min", ["babeld"], rtt_min, round_trip, show_duration;
        "rtt-max", ["babeld"], rtt_max, round_trip, show_duration;
        "max-rtt-penalty", ["babeld"], max_rtt_penalty, |t| integer(t, 0..=32767), |v: u16| v.to_string();
        "rtt-bounded", [], rtt_bounded, boolean, |v| show_switch(Some(v));
        "rtt-smoothing", [], rtt_smoothing, smoothing, |v: f64| v.to_string();
    };

    fn conflict(&self) -> Option<Conflict> {
        (self.rtt_min >= self.rtt_max)
            .then_some((&["rtt-min", "rtt-max"], "`rtt-min` must be less than `rtt-max`"))
    }

    fn router(&self, announce: &[IpNet], seed: u64) -> Option<Box<dyn Router>> {
        Some(Box::new(Babel::new(self.clone(), announce, seed)))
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
