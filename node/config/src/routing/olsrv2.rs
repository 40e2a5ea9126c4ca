//! The parameters of OLSRv2 and its metric.

use std::time::Duration;

use meshbed_protocols::backpressure::{BasicNeighbours, Identifier};
use meshbed_protocols::dat::{Formula, LossSource};
use meshbed_protocols::olsrv2::Config;
use serde_json::Value;

use super::parameter::{Conflict, Parameter, Settings, parameters, show_time};
use crate::document::{Item, Shape, same_word, word};
use crate::name::suggestion;
use crate::units::{self, Bitrate, Quantity, boolean, integer, number_in, show, show_duration, unless};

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
const WILLINGNESS: &[(&str, u8)] = &[("never", 0), ("default", 7), ("always", 15)];
const ADVERTISE: &[(&str, bool)] = &[("selectors", false), ("all", true)];

const BITRATES: Parameter<Config> = Parameter {
    key: "bitrates",
    about: "The bitrates of interfaces and of neighbours, by name or address",
    shape: || Shape::entries(Quantity::Rate),
    read: read_bitrates,
    show: show_bitrates,
};

impl Settings for Config {
    type Metric = Formula;

    const PROTOCOL: &str = "olsrv2";
    const METRICS: &[(&str, Formula)] =
        &[("dat", Formula::Rfc7779), ("dat-draft03", Formula::Draft03), ("hop", Formula::Hop)];

    fn metric(&mut self) -> &mut Formula {
        &mut self.dat.formula
    }

    const PARAMETERS: &[Parameter<Self>] = parameters! {
        /// HELLO_INTERVAL, the time between HELLOs
        "hello-interval", hello_interval, interval, show_duration;
        /// HELLO_MIN_INTERVAL; `auto` is a quarter of `hello-interval`
        "hello-min-interval", hello_min_interval, |t| unless("auto", t, time), show_time("auto");
        /// H_HOLD_TIME; `auto` is 3 times `hello-interval`
        "hello-hold-time", hello_hold_time, |t| unless("auto", t, interval), show_time("auto");
        /// TC_INTERVAL, the time between TCs
        "tc-interval", tc_interval, interval, show_duration;
        /// TC_MIN_INTERVAL; `auto` is a quarter of `tc-interval`
        "tc-min-interval", tc_min_interval, |t| unless("auto", t, time), show_time("auto");
        /// T_HOLD_TIME; `auto` is 3 times `tc-interval`
        "tc-hold-time", tc_hold_time, |t| unless("auto", t, interval), show_time("auto");
        /// TC_HOP_LIMIT
        "tc-hop-limit", tc_hop_limit, |t| integer(t, 2..=255), show;
        /// How long a message is remembered as seen
        "duplicate-hold-time", duplicate_hold_time, interval, show_duration;
        /// The most jitter on a message; `auto` is a quarter of `hello-interval`
        "max-jitter", max_jitter, |t| unless("auto", t, time), show_time("auto");
        /// F_MAXJITTER; `auto` is that of TCs
        "forward-jitter", forward_jitter, |t| unless("auto", t, time), show_time("auto");
        /// WILL_FLOODING, from 0 to 15
        "flooding-willingness", willingness.flooding, willingness, show, WILLINGNESS;
        /// WILL_ROUTING, from 0 to 15
        "routing-willingness", willingness.routing, willingness, show, WILLINGNESS;
        /// Which neighbours TCs name
        "advertise", advertise_all, |t| choice(t, ADVERTISE), |v| word(ADVERTISE, &v), ADVERTISE;
        /// HYST_ACCEPT, as a share of packets that arrive
        "accept-quality", hyst_accept, share, show_share;
        /// HYST_REJECT, as a share of packets that arrive
        "reject-quality", hyst_reject, share, show_share;
        /// LINK_METRIC_TYPE
        "metric-type", metric_type, |t| integer(t, 0..=255), show;
        /// The bitrate of a link that nothing else is known about
        "bitrate", dat.bitrate, rate, show_rate;
        /// DAT_MEMORY_LENGTH, in refreshes
        "dat-memory-length", dat.memory_length, |t| integer(t, 2..=4096), show;
        /// DAT_REFRESH_INTERVAL
        "dat-refresh-interval", dat.refresh_interval, interval, show_duration;
        /// DAT_HELLO_TIMEOUT_FACTOR
        "dat-hello-timeout-factor", dat.hello_timeout_factor, |t| number_in(t, 1.0..=10.0), show;
        /// DAT_SEQNO_RESTART_DETECTION
        "dat-restart-detection", dat.restart_detection, |t| unless("auto", t, count), or("auto", show);
        /// DAT_MAXIMUM_LOSS
        "dat-maximum-loss", dat.maximum_loss, |t| unless("auto", t, count), or("auto", show);
        /// DAT_MINIMUM_BITRATE
        "dat-minimum-bitrate", dat.minimum_bitrate, |t| unless("auto", t, rate), or("auto", show_rate);
        /// What loss is measured by
        "dat-loss-source", dat.loss_source, |t| choice(t, LOSS_SOURCES), |v| word(LOSS_SOURCES, &v), LOSS_SOURCES;
        /// The bitrate is the median of this many refreshes
        "dat-bitrate-window", dat.bitrate_window, |t| integer(t, 1..=256), show;
        /// The loss must move by this much of itself to count
        "dat-hysteresis", dat.hysteresis, |t| unless("off", t, share).map(Option::unwrap_or_default), show_share;
        /// The shared secret that signs messages
        "key", key, |t| unless("off", t, |t| Ok(t.into())), or("off", show);
        /// The identifier of `key`
        "key-id", key_id, |t| unless("off", t, key_id), or("off", show);
        /// Whether `key` signs packets as well as messages
        "sign-packets", sign_packets, boolean, show;
        /// MAX_HELLO_TIMESTAMP_DIFF
        "max-hello-age", max_hello_age, age, show_duration;
        /// MAX_TC_TIMESTAMP_DIFF
        "max-tc-age", max_tc_age, age, show_duration;
        /// Queues data packets, and forwards them by backpressure
        "backpressure", backpressure.enabled, boolean, show;
        /// What tells flows apart
        "flow-identifier", backpressure.identifier, |t| choice(t, IDENTIFIERS), |v| word(IDENTIFIERS, &v), IDENTIFIERS;
        /// What the queue of a neighbour without backpressure is taken to be
        "basic-neighbours", backpressure.basic_neighbours, |t| choice(t, BASIC), |v| word(BASIC, &v), BASIC;
        /// QR_INTERVAL, the time between queue reports
        "qr-interval", backpressure.qr_interval, interval, show_duration;
        /// UR_INTERVAL; `auto` is an eighth of `qr-interval`
        "ur-interval", backpressure.ur_interval, |t| unless("auto", t, brief), show_time("auto");
        /// QR_HOLD_TIME; `auto` is 3 times `qr-interval`
        "qr-hold-time", backpressure.qr_hold_time, |t| unless("auto", t, brief), show_time("auto");
        /// UR_HOLD_TIME; `auto` is 3 times `ur-interval`
        "ur-hold-time", backpressure.ur_hold_time, |t| unless("auto", t, brief), show_time("auto");
        /// BP_HOLD_TIME; `auto` is 3 times `qr-hold-time`
        "bp-hold-time", backpressure.bp_hold_time, |t| unless("auto", t, brief), show_time("auto");
        /// A queue that has changed by this many packets is reported at once
        "qr-threshold", backpressure.qr_threshold, |t| unless("off", t, count), or("off", show);
        /// The least time between such reports
        "qr-min-interval", backpressure.qr_min_interval, brief, show_duration;
        /// The message type of queue reports
        "qr-type", backpressure.qr_type, |t| integer(t, 2..=255), show;
        /// The message type of urgency reports
        "ur-type", backpressure.ur_type, |t| integer(t, 2..=255), show;
        /// How many packets each flow may queue
        "queue-limit", backpressure.queue_limit, |t| unless("auto", t, |t| integer(t, 4..=65_535)), or("auto", show);
        /// Past this, only flows with an empty queue are let in
        "queue-memory", backpressure.queue_memory, memory, |bytes| format!("{bytes}B");
        /// A packet that has waited this long is dropped
        "queue-timeout", backpressure.queue_timeout, interval, show_duration;
        /// The queue, in packets, that it takes to send packets the long way
        "detour-threshold", backpressure.detour_threshold, |t| integer(t, 0..=65_535), show;
        /// `auto` takes a link with a reported signal to be shared
        "shared-channel", backpressure.shared_channel, |t| unless("auto", t, boolean), or("auto", show);
        /// How long TCP segments wait to be put back in order
        "resequence", backpressure.resequence, |t| unless("off", t, brief), show_time("off");
        { BITRATES }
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
    choice(text, WILLINGNESS).or_else(|_| number())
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
