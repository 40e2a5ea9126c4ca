//! The parameters of HSLS.

use std::net::IpAddr;
use std::time::Duration;

use meshbed_protocols::hsls::{Carrier, Config, Family, Interval, LinkCost, Scope};

use super::parameter::{Conflict, Parameter, Settings, parameters, show_switch, show_time};
use crate::document::{Shape, word};
use crate::units::{self, Probability, boolean, integer, show_duration, show_or, unless};

/// A parameter whose value is one of some words.
macro_rules! keyword {
    ($key:literal, $field:ident, $words:expr, $about:literal) => {
        Parameter {
            key: $key,
            about: $about,
            shape: || Shape::keyword($words),
            read: |config, item| item.keyword($words).map(|value| config.$field = value),
            show: |config| word($words, &config.$field).into(),
        }
    };
}

const NAMES: Parameter<Config> = Parameter {
    key: "names",
    about: "Names to publish, each as NAME or NAME=ADDRESS",
    shape: || Shape::Text.or(Shape::list(Shape::Text)),
    read: |config, item| {
        let items = if item.is_list() || item.is_null() { item.list() } else { vec![item] };
        config.names = items.into_iter().filter_map(|name| name.parse(str::parse)).collect();
        Some(())
    },
    show: |config| config.names.iter().map(ToString::to_string).collect(),
};

impl Settings for Config {
    type Metric = LinkCost;

    const PROTOCOL: &str = "hsls";
    const METRICS: &[(&str, LinkCost)] =
        &[("etx", LinkCost::Etx), ("cuwin", LinkCost::Cuwin), ("hop", LinkCost::Hop)];

    fn metric(&mut self) -> &mut LinkCost {
        &mut self.etx.metric
    }

    const PARAMETERS: &[Parameter<Self>] = parameters! {
        /// The time between hellos
        "hello-interval", hello_interval, interval, show_duration;
        /// The time between ETX beacons; `auto` is the longest that fits a hello interval
        "beacon-interval", beacon_interval, |t| unless("auto", t, beacon_interval), show_beacon_interval;
        /// The step of the schedule of updates; `auto` is the hello interval
        "tick", tick, |t| unless("auto", t, interval), show_time("auto");
        /// The longest time between network-wide updates; `auto` is 256 ticks
        "refresh-interval", refresh_interval, |t| unless("auto", t, long_time), show_time("auto");
        /// The first change after a quiet spell is flooded network-wide at once
        "adaptive", adaptive, boolean, |v| show_switch(Some(v));
        /// The length of that quiet spell; `auto` is a round of the schedule
        "quiet-time", quiet_time, |t| unless("auto", t, long_time), show_time("auto");
        /// The mean time between a busy router's batches of updates; `auto` is a tenth of a tick
        "flood-interval", flood_interval, |t| unless("auto", t, flood_interval), show_time("auto");
        /// The weight of the old estimate against one beacon
        "smoothing", etx.smoothing, |t| unless("auto", t, smoothing), show_or("auto");
        /// Every second beacon is padded to this many bytes
        "large-beacon", etx.large_beacon, |t| unless("off", t, size), show_or("off");
        /// Prices links for IP packets of this many bytes
        "packet-size", etx.packet_size, |t| unless("off", t, size), show_or("off");
        /// The share of beacons kept back to catch liars, up to 5%
        "withhold", etx.withhold, |t| unless("auto", t, withhold), |v: Option<_>| show_or("auto")(v.map(Probability::new));
        /// What a BYE says about when the router will be back
        "return-time", etx.return_time, |t| unless("unknown", t, return_time), show_time("unknown");
        /// What others add to their metric for this router's default routes
        "gateway-cost", gateway_cost, |t| integer(t, 0..=u16::MAX), |v: u16| v.to_string();
        /// An address that no other router uses as its id
        "router-id", router_id, |t| unless("auto", t, address), show_or("auto");
        {
            keyword!("scope", scope, &[("hazy", Scope::Hazy), ("global", Scope::Global)],
                "`global` sends every update to everyone"),
            keyword!("beacon-carrier", beacon_carrier, &[("hsls", Carrier::Hsls), ("ip", Carrier::Ip)],
                "Whether a beacon may ride on a hello, or always goes alone"),
            keyword!("transport", transport, &[("ipv6", Family::V6), ("ipv4", Family::V4)],
                "The family that its packets travel in"),
            NAMES
        }
    };

    fn conflict(&self) -> Option<Conflict> {
        let conflicts: [(bool, Conflict); 4] = [
            (
                self.beacon_interval.is_some_and(|interval| interval.duration() > self.hello_interval),
                (
                    &["beacon-interval", "hello-interval"],
                    "`beacon-interval` cannot be longer than `hello-interval`",
                ),
            ),
            (
                self.refresh_interval.is_some_and(|interval| interval < self.tick() * 4),
                (
                    &["refresh-interval", "tick", "hello-interval"],
                    "`refresh-interval` must be at least 4 ticks",
                ),
            ),
            (
                self.flood_interval.is_some_and(|interval| interval > self.tick()),
                (
                    &["flood-interval", "tick", "hello-interval"],
                    "`flood-interval` cannot be longer than a tick",
                ),
            ),
            (
                self.etx.packet_size.is_some() && self.etx.large_beacon.is_none(),
                (
                    &["packet-size", "large-beacon"],
                    "`packet-size` needs beacons of two sizes, so set `large-beacon`",
                ),
            ),
        ];
        conflicts.into_iter().find_map(|(holds, conflict)| holds.then_some(conflict))
    }
}

const SHORTEST: Duration = Duration::from_millis(10);
const LONGEST: Duration = Duration::from_secs(600);

fn interval(text: &str) -> Result<Duration, String> {
    units::duration_in(text, SHORTEST..=LONGEST)
}

fn flood_interval(text: &str) -> Result<Duration, String> {
    units::duration_in(text, Duration::from_millis(1)..=LONGEST)
}

fn long_time(text: &str) -> Result<Duration, String> {
    units::duration_in(text, SHORTEST..=Config::MAX_REFRESH_INTERVAL)
}

fn return_time(text: &str) -> Result<Duration, String> {
    units::duration_in(text, Duration::from_secs(1)..=Duration::from_secs(86_400))
}

fn beacon_interval(text: &str) -> Result<Interval, String> {
    let time = units::duration(text)?;
    Interval::all().find(|interval| interval.duration() == time).ok_or_else(|| {
        let choices: Vec<_> = Interval::all().map(|interval| show_duration(interval.duration())).collect();
        format!("a beacon cannot state `{text}`; use one of {}", choices.join(", "))
    })
}

fn show_beacon_interval(interval: Option<Interval>) -> String {
    show_time("auto")(interval.map(Interval::duration))
}

fn smoothing(text: &str) -> Result<f64, String> {
    units::number_in(text, 0.1..=0.999)
}

fn size(text: &str) -> Result<u16, String> {
    integer(text, 64..=9000)
}

fn withhold(text: &str) -> Result<f64, String> {
    let share = units::probability(text)?.get();
    if share <= 0.05 { Ok(share) } else { Err(format!("`{text}` is more than 5%, and would pass for loss")) }
}

fn address(text: &str) -> Result<IpAddr, String> {
    text.trim().parse().map_err(|_| format!("`{text}` is not an IP address"))
}
