//! The `routing` mapping: a protocol and its parameters.

use std::time::Duration;

use ipnet::IpNet;
use meshbed_protocols::Router;
use meshbed_protocols::babel::{Babel, Config, LinkCost};

use crate::document::Item;
use crate::schedule::word;
use crate::units::{self, boolean, integer, show_duration, unless};

/// What a node runs.
#[derive(Clone, Debug, PartialEq)]
pub enum Routing {
    /// Nothing.
    None,
    /// Our daemon, speaking Babel.
    Babel(Config),
    /// babeld, with those parameters that it has too.
    Babeld(Config),
    /// BIRD's Babel, with those parameters that it has too.
    Bird(Config),
}

impl Default for Routing {
    fn default() -> Self {
        Self::Babel(Config::default())
    }
}

const METRICS: &[(&str, LinkCost)] =
    &[("rtt", LinkCost::Rtt), ("etx", LinkCost::Etx), ("hop", LinkCost::Hop)];

struct Parameter {
    key: &'static str,
    /// The foreign daemons that have it too.
    also: &'static [&'static str],
    read: fn(&mut Config, &str) -> Result<(), String>,
    show: fn(&Config) -> String,
}

macro_rules! parameters {
    ($($key:literal, $also:expr, $field:ident, $parse:expr, $show:expr;)*) => {
        &[$(Parameter {
            key: $key,
            also: &$also,
            read: |config, text| $parse(text).map(|value| config.$field = value),
            show: |config| $show(config.$field),
        }),*]
    };
}

const PARAMETERS: &[Parameter] = parameters! {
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

fn show_time(unset: &str) -> impl Fn(Option<Duration>) -> String {
    move |time| time.map_or(unset.into(), show_duration)
}

fn show_switch(value: Option<bool>) -> String {
    value.map_or("auto".into(), |value| value.to_string())
}

impl Routing {
    /// The word for it in a lab file.
    pub fn protocol(&self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Babel(_) => "babel",
            Self::Babeld(_) => "babeld",
            Self::Bird(_) => "bird",
        }
    }

    /// A router that originates `announce`, or `None` if the protocol is not one of our own.
    pub fn router(&self, announce: &[IpNet], seed: u64) -> Option<Box<dyn Router>> {
        match self {
            Self::Babel(config) => Some(Box::new(Babel::new(config.clone(), announce, seed))),
            Self::None | Self::Babeld(_) | Self::Bird(_) => None,
        }
    }

    /// Whether it is someone else's daemon.
    pub fn is_foreign(&self) -> bool {
        matches!(self, Self::Babeld(_) | Self::Bird(_))
    }

    fn config(&self) -> Option<&Config> {
        match self {
            Self::None => None,
            Self::Babel(config) | Self::Babeld(config) | Self::Bird(config) => Some(config),
        }
    }

    /// The protocol, the metric and every parameter that is not at its default, as a lab file states them.
    pub fn entries(&self) -> Vec<(&'static str, String)> {
        let mut entries = vec![("protocol", self.protocol().into())];
        if let Some(config) = self.config() {
            entries.push(("metric", word(METRICS, &config.metric).into()));
            let changed = PARAMETERS.iter().filter(|p| (p.show)(config) != (p.show)(&Config::default()));
            entries.extend(changed.map(|parameter| (parameter.key, (parameter.show)(config))));
        }
        entries
    }

    /// Reads `routing` mappings, each of which overrides those before it.
    ///
    /// A node or a flag that picks another protocol keeps the inherited settings which that protocol
    /// has too, and drops the rest.
    pub(crate) fn read(layers: &[Item<'_>]) -> Option<Self> {
        let keys: Vec<_> = PARAMETERS.iter().map(|parameter| parameter.key).collect();
        let mut settings = Vec::new();
        for (depth, &layer) in layers.iter().enumerate() {
            let given = if layer.is_map() || layer.is_null() {
                layer.fields(&[&["protocol", "metric"], &keys]).iter().collect()
            } else {
                vec![("protocol", layer)]
            };
            settings.extend(given.into_iter().map(|(key, item)| ((depth, item.is_override()), key, item)));
        }

        // BIRD 2.0 has no RTT metric.
        let bird = Self::Bird(Config { metric: LinkCost::Etx, ..Config::default() });
        let protocols =
            [Self::default(), Self::Babeld(Config::default()), bird, Self::None].map(|r| (r.protocol(), r));
        let (chosen_at, mut routing) = match settings.iter().rfind(|(_, key, _)| *key == "protocol") {
            Some(&(rank, _, item)) => (rank, item.keyword(&protocols)?),
            None => ((0, false), Self::default()),
        };
        let protocol = routing.protocol();
        for &(rank, key, item) in settings.iter().filter(|(_, key, _)| *key != "protocol") {
            if routing.set(key, item) == Some(false) && rank >= chosen_at {
                let what = if key == "metric" {
                    format!("the metric `{}`", item.text()?)
                } else {
                    format!("`{key}`")
                };
                item.reject::<()>(format!("protocol `{protocol}` does not have {what}"));
            }
        }
        if let Some(&(.., item)) = settings.iter().rfind(|(_, key, _)| matches!(*key, "rtt-min" | "rtt-max"))
        {
            let ordered = routing.config().is_none_or(|config| config.rtt_min < config.rtt_max);
            item.ensure(ordered, "`rtt-min` must be less than `rtt-max`");
        }
        Some(routing)
    }

    /// Sets one parameter, and says whether this protocol has it.
    fn set(&mut self, key: &str, item: Item<'_>) -> Option<bool> {
        let protocol = self.protocol();
        let mut changed = self.config().cloned().unwrap_or_default();
        let supported = match PARAMETERS.iter().find(|parameter| parameter.key == key) {
            Some(parameter) => {
                item.parse(|text| (parameter.read)(&mut changed, text))?;
                protocol == "babel" || parameter.also.contains(&protocol)
            }
            None => {
                changed.metric = item.keyword(METRICS)?;
                protocol != "bird" || changed.metric != LinkCost::Rtt
            }
        };
        match self {
            Self::Babel(config) | Self::Babeld(config) | Self::Bird(config) if supported => *config = changed,
            _ => return Some(false),
        }
        Some(true)
    }
}
