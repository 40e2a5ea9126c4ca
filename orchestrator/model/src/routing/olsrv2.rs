//! The parameters of OLSRv2 and its metric.

use std::time::Duration;

use ipnet::IpNet;
use meshbed_protocols::Router;
use meshbed_protocols::backpressure::{BasicNeighbours, Identifier};
use meshbed_protocols::dat::{Formula, LossSource};
use meshbed_protocols::olsrv2::{Config, Olsrv2};
use serde_json::Value;

use super::parameter::{Conflict, Parameter, Settings, parameters, show_time};
use crate::document::{Item, same_word};
use crate::name::suggestion;
use crate::schedule::word;
use crate::units::{self, Bitrate, boolean, integer, number_in, show_duration, unless};

const LOSS_SOURCES: &[(&str, Option<LossSource>)] = &[
    ("auto", None),
    ("packets", Some(LossSource::Packets)),
    ("hellos", Some(LossSource::Hellos)),
    ("outside", Some(LossSource::Outside)),
];
const IDENTIFIERS: &[(&str, Identifier)] = &[
    ("destination", Identifier::Destination),
    ("addresses", Identifier::Addresses),
    ("full", Identifier::Full),
];
const BASIC: &[(&str, BasicNeighbours)] =
    &[("last", BasicNeighbours::Last), ("average", BasicNeighbours::Average)];
const ADVERTISE: &[(&str, bool)] = &[("selectors", false), ("all", true)];

impl Settings for Config {
    type Metric = Formula;

    const METRICS: &[(&str, Formula)] =
        &[("dat", Formula::Rfc7779), ("dat-draft03", Formula::Draft03), ("hop", Formula::Hop)];

    fn metric(&mut self) -> &mut Formula {
        &mut self.dat.formula
    }

    const PARAMETERS: &[Parameter<Self>] = parameters! {
        "hello-interval", ["olsrd2"], hello_interval, interval, show_duration;
        "hello-min-interval", [], hello_min_interval, |t| unless("auto", t, time), show_time("auto");
        "hello-hold-time", ["olsrd2"], hello_hold_time, |t| unless("auto", t, interval), show_time("auto");
        "tc-interval", ["olsrd2"], tc_interval, interval, show_duration;
        "tc-min-interval", [], tc_min_interval, |t| unless("auto", t, time), show_time("auto");
        "tc-hold-time", ["olsrd2"], tc_hold_time, |t| unless("auto", t, interval), show_time("auto");
        "tc-hop-limit", [], tc_hop_limit, |t| integer(t, 2..=255), show;
        "duplicate-hold-time", [], duplicate_hold_time, interval, show_duration;
        "max-jitter", [], max_jitter, |t| unless("auto", t, time), show_time("auto");
        "forward-jitter", [], forward_jitter, |t| unless("auto", t, time), show_time("auto");
        "flooding-willingness", [], willingness.flooding, willingness, show;
        "routing-willingness", [], willingness.routing, willingness, show;
        "advertise", [], advertise_all, |t| choice(t, ADVERTISE), |v| word(ADVERTISE, &v);
        "accept-quality", [], hyst_accept, share, show_share;
        "reject-quality", [], hyst_reject, share, show_share;
        "metric-type", [], metric_type, |t| integer(t, 0..=255), show;
        "bitrate", [], dat.bitrate, rate, show_rate;
        "dat-memory-length", [], dat.memory_length, |t| integer(t, 2..=4096), show;
        "dat-refresh-interval", [], dat.refresh_interval, interval, show_duration;
        "dat-hello-timeout-factor", [], dat.hello_timeout_factor, |t| number_in(t, 1.0..=10.0), show;
        "dat-restart-detection", [], dat.restart_detection, |t| unless("auto", t, count), or("auto", show);
        "dat-maximum-loss", [], dat.maximum_loss, |t| unless("auto", t, count), or("auto", show);
        "dat-minimum-bitrate", [], dat.minimum_bitrate, |t| unless("auto", t, rate), or("auto", show_rate);
        "dat-loss-source", [], dat.loss_source, |t| choice(t, LOSS_SOURCES), |v| word(LOSS_SOURCES, &v);
        "dat-bitrate-window", [], dat.bitrate_window, |t| integer(t, 1..=256), show;
        "dat-hysteresis", [], dat.hysteresis, |t| unless("off", t, share).map(Option::unwrap_or_default), show_share;
        "key", [], key, |t| unless("off", t, |t| Ok(t.into())), or("off", show);
        "key-id", [], key_id, |t| unless("off", t, key_id), or("off", show);
        "sign-packets", [], sign_packets, boolean, show;
        "max-hello-age", [], max_hello_age, age, show_duration;
        "max-tc-age", [], max_tc_age, age, show_duration;
        "backpressure", [], backpressure.enabled, boolean, show;
        "flow-identifier", [], backpressure.identifier, |t| choice(t, IDENTIFIERS), |v| word(IDENTIFIERS, &v);
        "basic-neighbours", [], backpressure.basic_neighbours, |t| choice(t, BASIC), |v| word(BASIC, &v);
        "qr-interval", [], backpressure.qr_interval, interval, show_duration;
        "ur-interval", [], backpressure.ur_interval, |t| unless("auto", t, brief), show_time("auto");
        "qr-hold-time", [], backpressure.qr_hold_time, |t| unless("auto", t, brief), show_time("auto");
        "ur-hold-time", [], backpressure.ur_hold_time, |t| unless("auto", t, brief), show_time("auto");
        "bp-hold-time", [], backpressure.bp_hold_time, |t| unless("auto", t, brief), show_time("auto");
        "qr-threshold", [], backpressure.qr_threshold, |t| unless("off", t, count), or("off", show);
        "qr-min-interval", [], backpressure.qr_min_interval, brief, show_duration;
        "qr-type", [], backpressure.qr_type, |t| integer(t, 2..=255), show;
        "ur-type", [], backpressure.ur_type, |t| integer(t, 2..=255), show;
        "queue-limit", [], backpressure.queue_limit, |t| integer(t, 4..=65_535), show;
        "queue-memory", [], backpressure.queue_memory, memory, |bytes| format!("{bytes}B");
        "queue-timeout", [], backpressure.queue_timeout, interval, show_duration;
        "detour-threshold", [], backpressure.detour_threshold, |t| integer(t, 0..=65_535), show;
        "shared-channel", [], backpressure.shared_channel, |t| unless("auto", t, boolean), or("auto", show);
        "resequence", [], backpressure.resequence, |t| unless("off", t, brief), show_time("off");
        { Parameter { key: "bitrates", also: &[], read: read_bitrates, show: show_bitrates } }
    };

    fn conflict(&self) -> Option<Conflict> {
        let (dat, bp) = (&self.dat, &self.backpressure);
        let rules: [(bool, Conflict); _] = [
            (
                self.hello_min_interval <= Some(self.hello_interval),
                (
                    &["hello-interval", "hello-min-interval"],
                    "`hello-min-interval` cannot exceed `hello-interval`",
                ),
            ),
            (
                self.hello_hold_time() >= self.hello_interval,
                (
                    &["hello-interval", "hello-hold-time"],
                    "`hello-hold-time` cannot be less than `hello-interval`",
                ),
            ),
            (
                self.tc_min_interval <= Some(self.tc_interval),
                (&["tc-interval", "tc-min-interval"], "`tc-min-interval` cannot exceed `tc-interval`"),
            ),
            (
                self.tc_hold_time() >= self.tc_interval,
                (&["tc-interval", "tc-hold-time"], "`tc-hold-time` cannot be less than `tc-interval`"),
            ),
            (
                self.hyst_reject <= self.hyst_accept,
                (&["accept-quality", "reject-quality"], "`reject-quality` cannot exceed `accept-quality`"),
            ),
            (
                dat.formula != Formula::Rfc7779 || dat.restart_detection() > dat.maximum_loss(),
                (
                    &["dat-restart-detection", "dat-maximum-loss"],
                    "`dat-restart-detection` must exceed `dat-maximum-loss`",
                ),
            ),
            (
                bp.ur_interval() < bp.qr_interval,
                (&["ur-interval", "qr-interval"], "`ur-interval` must be less than `qr-interval`"),
            ),
            (
                bp.ur_hold_time() > bp.ur_interval(),
                (&["ur-hold-time", "ur-interval"], "`ur-hold-time` must exceed `ur-interval`"),
            ),
            (
                bp.qr_hold_time() > bp.qr_interval,
                (&["qr-hold-time", "qr-interval"], "`qr-hold-time` must exceed `qr-interval`"),
            ),
            (
                bp.bp_hold_time() > bp.ur_interval(),
                (&["bp-hold-time", "ur-interval"], "`bp-hold-time` must exceed `ur-interval`"),
            ),
            (bp.qr_type != bp.ur_type, (&["qr-type", "ur-type"], "`qr-type` and `ur-type` must differ")),
        ];
        rules.into_iter().find_map(|(holds, conflict)| (!holds).then_some(conflict))
    }

    fn router(&self, announce: &[IpNet], seed: u64) -> Option<Box<dyn Router>> {
        Some(Box::new(Olsrv2::new(self.clone(), announce, seed)))
    }
}

const DAY: Duration = Duration::from_secs(86_400);

fn time(text: &str) -> Result<Duration, String> {
    units::duration_in(text, Duration::ZERO..=DAY)
}

fn interval(text: &str) -> Result<Duration, String> {
    units::duration_in(text, Duration::from_millis(10)..=DAY)
}

fn brief(text: &str) -> Result<Duration, String> {
    units::duration_in(text, Duration::from_millis(1)..=DAY)
}

fn memory(text: &str) -> Result<usize, String> {
    let bytes = Some(units::bytes(text)?).filter(|bytes| (1e5..=1e9).contains(bytes));
    bytes.map(|bytes| bytes as usize).ok_or_else(|| format!("`{text}` is not between 100kB and 1GB"))
}

/// Messages carry their time in whole seconds.
fn age(text: &str) -> Result<Duration, String> {
    units::duration_in(text, Duration::from_secs(1)..=DAY)
}

fn count(text: &str) -> Result<u32, String> {
    integer(text, 1..=65_535)
}

fn willingness(text: &str) -> Result<u8, String> {
    let number = || integer(text, 0..=15).map_err(|problem| format!("{problem}, `never` or `always`"));
    choice(text, &[("never", 0), ("default", 7), ("always", 15)]).or_else(|_| number())
}

fn key_id(text: &str) -> Result<String, String> {
    if text.len() <= 64 { Ok(text.into()) } else { Err("it is longer than 64 bytes".into()) }
}

fn choice<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let found = choices.iter().find(|(word, _)| same_word(word, text)).map(|&(_, value)| value);
    found.ok_or_else(|| {
        format!("unknown word `{text}`; {}", suggestion(text, choices.iter().map(|&(word, _)| word)))
    })
}

fn share(text: &str) -> Result<f64, String> {
    units::probability(text).map(units::Probability::get)
}

fn rate(text: &str) -> Result<u64, String> {
    units::bitrate(text).map(|rate| rate.0)
}

fn show(value: impl ToString) -> String {
    value.to_string()
}

fn show_share(share: f64) -> String {
    units::Probability::new(share).to_string()
}

fn show_rate(rate: u64) -> String {
    Bitrate(rate).to_string()
}

fn or<T>(unset: &str, show: impl Fn(T) -> String) -> impl Fn(Option<T>) -> String {
    move |value| value.map_or(unset.into(), &show)
}

/// A mapping from interface names and neighbours' addresses to rates.
fn read_bitrates(config: &mut Config, item: Item<'_>) -> Option<()> {
    for (key, value) in item.entries() {
        let Some((key, rate)) = key.text().zip(value.parse(rate)) else { continue };
        match key.parse() {
            Ok(address) => config.neighbour_bitrates.insert(address, rate),
            Err(_) => config.interface_bitrates.insert(key.into(), rate),
        };
    }
    Some(())
}

fn show_bitrates(config: &Config) -> Value {
    let neighbours = config.neighbour_bitrates.iter().map(|(address, &rate)| (address.to_string(), rate));
    let all = config.interface_bitrates.clone().into_iter().chain(neighbours);
    all.map(|(key, rate)| (key, show_rate(rate))).collect()
}
