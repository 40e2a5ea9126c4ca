//! The numbers that a run yields, which expectations bound and sweeps compare.

use std::time::Duration;

use crate::units::{self, Bitrate, Probability, Quantity, seconds, show_duration};
use meshbed_config::document::Shape;

/// A number that a run yields. `docs/experiments.md` defines each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the manual defines them")]
pub enum Figure {
    Goodput,
    Loss,
    Delay,
    DelayP95,
    DelayP99,
    Jitter,
    Reordering,
    Outage,
    Converged,
    Repair,
    Loop,
    BlackHole,
    Stretch,
    RouteChanges,
    RouteChangesPerMinute,
    ControlBytes,
    Availability,
    ConvergedShare,
    AirtimeStretch,
}

/// What a figure is counted in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    /// Seconds.
    Seconds,
    /// Bits per second.
    Rate,
    /// A fraction from 0 to 1.
    Share,
    /// Bytes.
    Bytes,
    /// Nothing.
    Number,
}

impl Figure {
    /// The figures of one flow.
    pub const OF_FLOWS: [Self; 8] = [
        Self::Goodput,
        Self::Loss,
        Self::Delay,
        Self::DelayP95,
        Self::DelayP99,
        Self::Jitter,
        Self::Reordering,
        Self::Outage,
    ];
    /// The figures of the whole network.
    pub const OF_ROUTING: [Self; 11] = [
        Self::Converged,
        Self::Repair,
        Self::Loop,
        Self::BlackHole,
        Self::Stretch,
        Self::RouteChanges,
        Self::RouteChangesPerMinute,
        Self::ControlBytes,
        Self::Availability,
        Self::ConvergedShare,
        Self::AirtimeStretch,
    ];

    /// Whether only routes show it, and probes do not.
    pub fn needs_routes(self) -> bool {
        matches!(
            self,
            Self::Loop
                | Self::BlackHole
                | Self::Stretch
                | Self::AirtimeStretch
                | Self::RouteChanges
                | Self::RouteChangesPerMinute
        )
    }

    /// Its key in a lab file, its unit, and what it is.
    pub(crate) fn definition(self) -> (&'static str, Unit, &'static str) {
        match self {
            Self::Goodput => ("goodput", Unit::Rate, "The rate at which a flow's payload arrived"),
            Self::Loss => ("loss", Unit::Share, "The share of a flow's packets that did not arrive"),
            Self::Delay => ("delay", Unit::Seconds, "A flow's median delay"),
            Self::DelayP95 => ("delay-p95", Unit::Seconds, "The 95th percentile of a flow's delay"),
            Self::DelayP99 => ("delay-p99", Unit::Seconds, "The 99th percentile of a flow's delay"),
            Self::Jitter => ("jitter", Unit::Seconds, "The mean difference between successive delays"),
            Self::Reordering => ("reordering", Unit::Share, "The share that arrived after a later packet"),
            Self::Outage => ("outage", Unit::Seconds, "The longest time for which a flow was lost"),
            Self::Converged => ("converged", Unit::Seconds, "Whether it is converged, or when it first was"),
            Self::Repair => ("repair", Unit::Seconds, "The longest repair time"),
            Self::Loop => ("loop", Unit::Seconds, "For how long there was a routing loop"),
            Self::BlackHole => ("black-hole", Unit::Seconds, "For how long there was a black hole"),
            Self::Stretch => ("stretch", Unit::Number, "Hops taken over the fewest possible, at the end"),
            Self::RouteChanges => ("route-changes", Unit::Number, "How often routes changed"),
            Self::RouteChangesPerMinute => ("route-changes-per-min", Unit::Number, "Route changes a minute"),
            Self::ControlBytes => ("control-bytes", Unit::Bytes, "What the daemons sent"),
            Self::Availability => {
                ("availability", Unit::Share, "The mean share of pairs that were delivered")
            }
            Self::ConvergedShare => {
                ("converged-share", Unit::Share, "The share of the time it was converged")
            }
            Self::AirtimeStretch => {
                ("airtime-stretch", Unit::Number, "Airtime taken over the least, at the end")
            }
        }
    }

    /// Its key in a lab file.
    pub fn key(self) -> &'static str {
        self.definition().0
    }

    /// What it is counted in.
    pub fn unit(self) -> Unit {
        self.definition().1
    }
}

impl Unit {
    pub(crate) fn shape(self) -> Shape {
        match self {
            Self::Seconds => Quantity::Time.into(),
            Self::Rate => Shape::from(Quantity::Rate).or(Shape::Zero),
            Self::Share => Quantity::Share.into(),
            Self::Bytes => Quantity::Size.into(),
            Self::Number => Quantity::Number.into(),
        }
    }

    pub(crate) fn parse(self, text: &str) -> Result<f64, String> {
        match self {
            Self::Seconds => units::duration(text).map(seconds::of),
            Self::Rate if text.trim() == "0" => Ok(0.0),
            Self::Rate => units::bitrate(text).map(|rate| rate.0 as f64),
            Self::Share => units::probability(text).map(Probability::get),
            Self::Bytes => units::bytes(text),
            Self::Number => units::number_in(text, 0.0..=1e18),
        }
    }

    /// A value that [`parse`](Self::parse) gave, as a lab file states it.
    pub(crate) fn write(self, value: f64) -> String {
        match self {
            Self::Seconds => show_duration(Duration::from_secs_f64(value)),
            Self::Rate if value > 0.0 => Bitrate(value as u64).to_string(),
            Self::Share => Probability::new(value).to_string(),
            Self::Rate | Self::Bytes | Self::Number => value.to_string(),
        }
    }

    /// The size and the name of the unit that suits values up to `largest`.
    pub fn scale(self, largest: f64) -> (f64, &'static str) {
        match (self, largest) {
            (Self::Seconds, ..1.0) if largest > 0.0 => (1e-3, " ms"),
            (Self::Seconds, _) => (1.0, " s"),
            (Self::Rate, ..1e6) => (1e3, " kbit/s"),
            (Self::Rate, ..1e9) => (1e6, " Mbit/s"),
            (Self::Rate, _) => (1e9, " Gbit/s"),
            (Self::Bytes, ..1e6) => (1e3, " kB"),
            (Self::Bytes, _) => (1e6, " MB"),
            (Self::Share, _) => (0.01, "%"),
            (Self::Number, _) => (1.0, ""),
        }
    }

    /// A measured value for people, to three digits.
    pub fn show(self, value: f64) -> String {
        self.show_within(value, None)
    }

    /// The same, with a margin either way.
    pub fn show_within(self, value: f64, margin: Option<f64>) -> String {
        let (size, name) = self.scale(value);
        let decimals = if value > 0.0 { (2.0 - (value / size).log10().floor()).clamp(0.0, 4.0) } else { 0.0 };
        let round = |number: f64| (number / size * 10_f64.powf(decimals)).round() / 10_f64.powf(decimals);
        format!(
            "{}{}{name}",
            round(value),
            margin.map(|margin| format!(" ± {}", round(margin))).unwrap_or_default()
        )
    }
}

/// The range in which a figure should lie.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bound {
    /// The figure.
    pub figure: Figure,
    /// The least it may be.
    pub min: Option<f64>,
    /// The most it may be.
    pub max: Option<f64>,
}

impl Bound {
    /// Whether `value` lies in the range.
    pub fn admits(&self, value: f64) -> bool {
        self.min.is_none_or(|min| value >= min) && self.max.is_none_or(|max| value <= max)
    }

    pub(crate) fn entries(&self) -> Vec<(&'static str, String)> {
        let limits = [("min", self.min), ("max", self.max)].into_iter();
        limits.filter_map(|(key, limit)| Some((key, self.figure.unit().write(limit?)))).collect()
    }
}

impl std::fmt::Display for Bound {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let words = |(key, limit)| format!("at {} {limit}", if key == "min" { "least" } else { "most" });
        write!(
            f,
            "{} {}",
            self.figure.key(),
            self.entries().into_iter().map(words).collect::<Vec<_>>().join(" and ")
        )
    }
}
