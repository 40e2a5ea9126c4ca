//! What one direction of a link does to packets.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::units::{self, Bitrate, Probability, delay, seconds, show, show_duration, show_or};
use meshbed_config::document::{Fields, Key, Shape, key, takes};

/// The settings of one direction of a link. The default is a perfect wire.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Impairment {
    /// The one-way delay.
    #[serde(rename = "delay_s", with = "seconds")]
    pub delay: Duration,
    /// The delay varies evenly by up to this much either way.
    #[serde(rename = "jitter_s", with = "seconds")]
    pub jitter: Duration,
    /// The share of packets lost.
    pub loss: Probability,
    /// The mean length of a run of losses; `None` loses each packet independently.
    pub burst: Option<f64>,
    /// The rate of Ethernet frames; `None` is unlimited.
    #[serde(rename = "rate_bps")]
    pub rate: Option<Bitrate>,
    /// How many packets may wait for the rate limit; `None` follows the rate.
    pub queue: Option<u32>,
    /// The share of packets delivered twice.
    pub duplicate: Probability,
    /// The share of packets that have one bit flipped.
    pub corrupt: Probability,
    /// The share of packets that skip the delay.
    pub reorder: Probability,
    /// Between radios, the strength at which frames arrive; `None` follows the distance.
    #[serde(rename = "signal_dbm", default, skip_serializing_if = "Option::is_none")]
    pub signal: Option<f64>,
}

impl Impairment {
    /// Whether it leaves packets alone.
    pub fn is_clean(&self) -> bool {
        Self { burst: None, queue: None, signal: None, ..*self } == Self::default()
    }

    /// The rate that routers are told. A link without a limit passes for Gigabit Ethernet.
    pub fn nominal_rate(&self) -> Bitrate {
        self.rate.unwrap_or(Bitrate(1_000_000_000))
    }

    /// The share of packets that arrive intact.
    pub fn delivery(&self) -> f64 {
        (1.0 - self.loss.get()) * (1.0 - self.corrupt.get())
    }
}

impl fmt::Display for Impairment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_clean() && self.signal.is_none() {
            f.write_str("clean")
        } else {
            Patch::between(&Self::default(), self).fmt(f)
        }
    }
}

/// Defines [`Patch`] from each setting's description, name, type, reader and writer.
macro_rules! patch {
    ($(#[doc = $about:literal] $key:ident: $type:ty, $parse:expr, $show:expr;)*) => {
        /// Some of the settings of an [`Impairment`].
        #[derive(Clone, Copy, Debug, Default, PartialEq)]
        pub struct Patch {
            $(pub(crate) $key: Option<$type>,)*
        }

        impl Patch {
            /// The key of each setting.
            pub const KEYS: &[&str] = &[$(stringify!($key)),*];

            pub(crate) fn keys() -> impl Iterator<Item = Key> {
                [$(key(
                    stringify!($key),
                    Shape::Parsed(|text| takes(&Impairment::default().$key, text, $parse), Vec::new()),
                    $about.trim(),
                )),*]
                .into_iter()
            }

            pub(crate) fn read(fields: &Fields<'_>) -> Self {
                Self { $($key: fields.parse(stringify!($key), $parse),)* }
            }

            /// These settings, and those of `fallback` where these are silent.
            pub(crate) fn or(self, fallback: Self) -> Self {
                Self { $($key: self.$key.or(fallback.$key),)* }
            }

            /// What has to change to get from `old` to `new`.
            pub(crate) fn between(old: &Impairment, new: &Impairment) -> Self {
                Self { $($key: (old.$key != new.$key).then_some(new.$key),)* }
            }

            /// `old` with these settings.
            pub fn applied_to(&self, old: &Impairment) -> Impairment {
                Impairment { $($key: self.$key.unwrap_or(old.$key),)* }
            }

            /// The settings as a lab file states them.
            pub(crate) fn entries(&self) -> Vec<(&'static str, String)> {
                [$(self.$key.map($show).map(|text| (stringify!($key), text))),*].into_iter().flatten().collect()
            }
        }
    };
}

patch! {
    /// The one-way delay
    delay: Duration, delay, show_duration;
    /// The delay varies evenly by this much either way
    jitter: Duration, delay, show_duration;
    /// The share of packets lost
    loss: Probability, units::probability, show;
    /// The mean length of a run of losses
    burst: Option<f64>, |text| units::unless("none", text, |t| units::number_in(t, 1.0..=1e6)), show_or("none");
    /// The rate of frames, in bits per second
    rate: Option<Bitrate>, |text| units::unless("none", text, units::bitrate), show_or("none");
    /// How many packets may wait for `rate`
    queue: Option<u32>, |text| units::unless("auto", text, |t| units::integer(t, 1..=1_000_000)), show_or("auto");
    /// The share of packets delivered twice
    duplicate: Probability, units::probability, show;
    /// The share of packets with one bit flipped
    corrupt: Probability, units::probability, show;
    /// The share of packets that skip the delay
    reorder: Probability, units::probability, show;
    /// Between radios, the strength at which frames arrive
    signal: Option<f64>, |text| units::unless("auto", text, units::dbm), show_signal;
}

impl Patch {
    /// Those of these settings that mean something between radios, or else those that do on a wire.
    pub fn restricted(self, to_radios: bool) -> Self {
        let Self { loss, rate, signal, .. } = self;
        if to_radios { Self { loss, rate, signal, ..Self::default() } } else { Self { signal: None, ..self } }
    }
}

fn show_signal(signal: Option<f64>) -> String {
    signal.map_or("auto".into(), |dbm| format!("{dbm}dBm"))
}

impl fmt::Display for Patch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entries: Vec<_> = self.entries().iter().map(|(key, value)| format!("{key} {value}")).collect();
        f.write_str(&entries.join(", "))
    }
}
