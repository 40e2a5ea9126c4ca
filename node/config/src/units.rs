//! Quantities as people write them, and back.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Ten years. Sums of times this long still fit every integer they are put in.
const MAX_SECONDS: f64 = 3.2e8;

const TIME_UNITS: &[(&[&str], f64)] = &[
    (&["ns"], 1e-9),
    (&["us", "µs", "μs", "usec"], 1e-6),
    (&["ms", "msec"], 1e-3),
    (&["s", "sec", "secs", "second", "seconds"], 1.0),
    (&["m", "min", "mins", "minute", "minutes"], 60.0),
    (&["h", "hour", "hours"], 3600.0),
];
const RATE_PREFIXES: Scales = &[("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9)];
const RATE_UNITS: &[&str] = &["bit/s", "bits/s", "bit", "bits", "bps", "b/s"];
const SIZE_UNITS: Scales = &[("B", 1.0), ("kB", 1e3), ("MB", 1e6), ("GB", 1e9)];
const POWER_UNITS: Scales = &[("dBm", 1.0)];
const GAIN_UNITS: Scales = &[("dB", 1.0)];
const FREQUENCY_UNITS: Scales = &[("MHz", 1.0), ("GHz", 1e3)];
const SPEED_UNITS: Scales = &[("m/s", 1.0), ("km/h", 1.0 / 3.6)];
const TRUTHS: &[(&str, bool)] =
    &[("true", true), ("yes", true), ("on", true), ("false", false), ("no", false), ("off", false)];

/// Units, each with its size in the first.
type Scales = &'static [(&'static str, f64)];

fn look_up<T: Copy>(table: &[(&str, T)], word: &str) -> Option<T> {
    table.iter().find(|(name, _)| name.eq_ignore_ascii_case(word.trim())).map(|&(_, value)| value)
}

/// A kind of value that this module reads.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "`examples` shows each")]
pub enum Quantity {
    Boolean,
    Integer,
    Number,
    Time,
    Rate,
    Share,
    Size,
    Power,
    Gain,
    Frequency,
    Speed,
    /// How often something happens.
    Incidence,
}

impl Quantity {
    pub(crate) const ALL: [Self; 12] = [
        Self::Boolean,
        Self::Integer,
        Self::Number,
        Self::Time,
        Self::Rate,
        Self::Share,
        Self::Size,
        Self::Power,
        Self::Gain,
        Self::Frequency,
        Self::Speed,
        Self::Incidence,
    ];

    /// Far enough apart that the range of any key holds one.
    pub(crate) fn examples(self) -> &'static [&'static str] {
        match self {
            Self::Boolean => &["true", "false"],
            Self::Integer => &["2", "100", "1000000"],
            Self::Number => &["0.5", "1.5"],
            Self::Time => &["10ms", "2s", "5min"],
            Self::Rate => &["500kbit", "54mbit"],
            Self::Share => &["1%", "50%"],
            Self::Size => &["500kB", "64MB"],
            Self::Power => &["-80dBm"],
            Self::Gain => &["4dB"],
            Self::Frequency => &["5180MHz"],
            Self::Speed => &["1.5m/s", "36km/h"],
            Self::Incidence => &["6/min", "1/10s"],
        }
    }

    /// The words that may end it.
    pub(crate) fn units(self) -> Vec<String> {
        fn names<T>(table: &[(&str, T)]) -> Vec<String> {
            table.iter().map(|&(name, _)| name.into()).collect()
        }
        match self {
            Self::Boolean => names(TRUTHS),
            Self::Integer | Self::Number => Vec::new(),
            Self::Time | Self::Incidence => {
                TIME_UNITS.iter().flat_map(|&(names, _)| names).map(|&name| name.into()).collect()
            }
            Self::Rate => {
                let scaled = |&(prefix, _)| RATE_UNITS.iter().map(move |unit| format!("{prefix}{unit}"));
                RATE_PREFIXES.iter().flat_map(scaled).collect()
            }
            Self::Share => vec!["%".into()],
            Self::Size => names(SIZE_UNITS),
            Self::Power => names(POWER_UNITS),
            Self::Gain => names(GAIN_UNITS),
            Self::Frequency => names(FREQUENCY_UNITS),
            Self::Speed => names(SPEED_UNITS),
        }
    }
}

/// Bits per second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Bitrate(pub u64);

impl Bitrate {
    /// How long `bytes` take to send.
    pub fn time_for(self, bytes: usize) -> Duration {
        Duration::from_nanos((bytes as u64 * 8_000_000_000).div_ceil(self.0.max(1)))
    }
}

impl fmt::Display for Bitrate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = [(1e9, "gbit"), (1e6, "mbit"), (1e3, "kbit")];
        let (scale, unit) =
            units.into_iter().find(|&(scale, _)| self.0 as f64 >= scale).unwrap_or((1.0, "bit"));
        write!(f, "{}{unit}", self.0 as f64 / scale)
    }
}

/// A fraction from 0 to 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Probability(f64);

impl Probability {
    /// Clamps `value`, and rounds it so that it survives being written as a percentage.
    pub fn new(value: f64) -> Self {
        Self((value.clamp(0.0, 1.0) * 1e9).round() / 1e9)
    }

    /// The fraction.
    pub fn get(self) -> f64 {
        self.0
    }
}

impl fmt::Display for Probability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}%", (self.0 * 1e9).round() / 1e7)
    }
}

/// A value as a file states it.
pub fn show(value: impl ToString) -> String {
    value.to_string()
}

/// The same, with the word `unset` for none.
pub fn show_or<T: ToString>(unset: &str) -> impl Fn(Option<T>) -> String {
    move |value| value.map_or(unset.into(), show)
}

/// A time as a lab file states it.
pub fn show_duration(duration: Duration) -> String {
    if duration.is_zero() || duration.as_secs() > 0 {
        format!("{}s", duration.as_nanos() as f64 / 1e9)
    } else {
        format!("{}ms", duration.as_nanos() as f64 / 1e6)
    }
}

/// A number with a decimal point or a decimal comma.
pub fn number(text: &str) -> Result<f64, String> {
    let text = text.trim();
    if let Some((whole, fraction)) = text.split_once(',')
        && fraction.len() == 3
        && !matches!(whole, "0" | "")
    {
        return Err(format!("`{text}` is ambiguous: write {whole}{fraction} or {whole}.{fraction}"));
    }
    let value = text.replacen(',', ".", 1).parse().ok().filter(|value: &f64| value.is_finite());
    value.ok_or_else(|| format!("`{text}` is not a number"))
}

/// A number within `range`.
pub fn number_in(text: &str, range: RangeInclusive<f64>) -> Result<f64, String> {
    let outside = || format!("`{text}` is not between {} and {}", range.start(), range.end());
    Some(number(text)?).filter(|value| range.contains(value)).ok_or_else(outside)
}

/// A whole number within `range`.
pub fn integer<T>(text: &str, range: RangeInclusive<T>) -> Result<T, String>
where
    T: std::str::FromStr + PartialOrd + fmt::Display,
{
    let value = text.trim().parse().ok().filter(|value| range.contains(value));
    value.ok_or_else(|| format!("`{text}` is not a whole number from {} to {}", range.start(), range.end()))
}

/// Reads `true`, `yes`, `on` and their opposites.
pub fn boolean(text: &str) -> Result<bool, String> {
    look_up(TRUTHS, text).ok_or_else(|| format!("`{text}` is neither true nor false"))
}

/// `None` for the word `unset`, and otherwise whatever `parse` makes of the text.
pub fn unless<T>(
    unset: &str,
    text: &str,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<Option<T>, String> {
    if text.trim().eq_ignore_ascii_case(unset) { Ok(None) } else { parse(text).map(Some) }
}

/// A number that is not negative, and the unit after it in lower case.
fn quantity(text: &str, example: &str) -> Result<(f64, String), String> {
    let text = text.trim();
    if text.starts_with('-') {
        return Err(format!("`{text}` is negative"));
    }
    let (digits, unit) = text.split_at(text.rfind(|c: char| c.is_ascii_digit()).map_or(0, |at| at + 1));
    if digits.replacen(',', ".", 1).parse::<f64>().is_err() {
        return Err(format!("`{text}` is not a number with a unit, such as {example}"));
    }
    Ok((number(digits)?, unit.trim().to_lowercase()))
}

/// Reads a time such as `10ms`, `1.5 s` or `2min`.
pub fn duration(text: &str) -> Result<Duration, String> {
    let (value, unit) = quantity(text, "10ms or 1.5s")?;
    let scale = match unit.as_str() {
        "" if value == 0.0 => 0.0,
        "" => return Err(format!("`{text}` needs a unit: {value}ms or {value}s?")),
        name => match TIME_UNITS.iter().find(|(names, _)| names.contains(&name)) {
            Some(&(_, scale)) => scale,
            None => return Err(format!("`{unit}` is not a unit of time: use us, ms, s, min or h")),
        },
    };
    if value * scale > MAX_SECONDS {
        return Err(format!("`{text}` is more than ten years"));
    }
    Ok(Duration::from_nanos((value * scale * 1e9).round() as u64))
}

/// A time within `range`.
pub fn duration_in(text: &str, range: RangeInclusive<Duration>) -> Result<Duration, String> {
    let [low, high] = [range.start(), range.end()].map(|&bound| show_duration(bound));
    let value = Some(duration(text)?).filter(|value| range.contains(value));
    value.ok_or_else(|| format!("`{text}` is not between {low} and {high}"))
}

/// Reads the delay or the jitter of a link.
pub fn delay(text: &str) -> Result<Duration, String> {
    duration_in(text, Duration::ZERO..=Duration::from_secs(3600))
}

/// Reads a rate such as `20mbit`.
pub fn bitrate(text: &str) -> Result<Bitrate, String> {
    let (value, unit) = quantity(text, "20mbit")?;
    if unit.is_empty() {
        return Err(format!("`{text}` needs a unit: {value}kbit or {value}mbit?"));
    }
    if text.trim().ends_with("Bps") || text.trim().ends_with("B/s") {
        return Err(format!(
            "`{text}` looks like bytes per second; give the rate in bit, kbit, mbit or gbit"
        ));
    }
    let scale = RATE_UNITS.iter().find_map(|end| look_up(RATE_PREFIXES, unit.strip_suffix(end)?));
    let scale =
        scale.ok_or_else(|| format!("`{unit}` is not a unit of rate: use bit, kbit, mbit or gbit"))?;
    let rate = Some((value * scale).round()).filter(|rate| (1.0..=1e12).contains(rate));
    rate.map(|rate| Bitrate(rate as u64)).ok_or_else(|| format!("`{text}` is not between 1bit and 1000gbit"))
}

/// Reads a size such as `500kB`.
pub fn bytes(text: &str) -> Result<f64, String> {
    let (value, unit) = quantity(text, "500kB")?;
    let scale = look_up(SIZE_UNITS, &unit).or(unit.is_empty().then_some(1.0));
    let scale = scale.ok_or_else(|| format!("`{unit}` is not a unit of size: use B, kB, MB or GB"))?;
    Ok((value * scale).round().min(1e18))
}

/// Reads a coordinate, which has no unit.
pub fn metres(text: &str) -> Result<f64, String> {
    number_in(text, -1e9..=1e9)
}

/// A number with one of `units`, each with its scale, that lies in `range` once it is scaled.
fn measure(text: &str, units: Scales, range: RangeInclusive<f64>) -> Result<f64, String> {
    let (text, base) = (text.trim(), units[0].0);
    let (digits, unit) = text.split_at(text.rfind(|c: char| c.is_ascii_digit()).map_or(0, |at| at + 1));
    let scale = look_up(units, unit);
    let names = || units.iter().map(|&(name, _)| name).collect::<Vec<_>>().join(" or ");
    let scale = scale.ok_or_else(|| format!("`{text}` is not a number with the unit {}", names()))?;
    let outside = || format!("`{text}` is not between {}{base} and {}{base}", range.start(), range.end());
    // Word processors and data sheets have a minus sign of their own.
    Some(number(&digits.replace('\u{2212}', "-"))? * scale)
        .filter(|value| range.contains(value))
        .ok_or_else(outside)
}

/// Reads a power such as `-80dBm`.
pub fn dbm(text: &str) -> Result<f64, String> {
    measure(text, POWER_UNITS, -150.0..=60.0)
}

/// Reads a gain such as `4dB`.
pub fn decibels(text: &str) -> Result<f64, String> {
    measure(text, GAIN_UNITS, 0.0..=50.0)
}

/// Reads a frequency such as `2.437GHz`.
pub fn megahertz(text: &str) -> Result<u32, String> {
    measure(text, FREQUENCY_UNITS, 30.0..=1e5).map(|mhz| mhz.round() as u32)
}

/// In metres per second.
pub fn speed(text: &str) -> Result<f64, String> {
    measure(text, SPEED_UNITS, 0.01..=1000.0)
}

/// How often something happens, per second, from a text such as `6/min`.
pub fn frequency(text: &str) -> Result<f64, String> {
    let (count, period) =
        text.split_once('/').ok_or_else(|| format!("`{text}` needs a unit, as in 6/min or 1/s"))?;
    let period = period.trim();
    let period = duration(&if period.starts_with(char::is_alphabetic) {
        format!("1{period}")
    } else {
        period.into()
    })?;
    Ok(number_in(count, 0.0..=1e9)? / period.as_secs_f64().max(1e-9))
}

/// Reads a percentage.
pub fn probability(text: &str) -> Result<Probability, String> {
    match quantity(text, "5%")? {
        (value, unit) if unit == "%" && value <= 100.0 => Ok(Probability::new(value / 100.0)),
        (_, unit) if unit == "%" => Err(format!("`{text}` is more than 100%")),
        (_, unit) if !unit.is_empty() => Err(format!("`{text}` is not a percentage, such as 5%")),
        (0.0, _) => Ok(Probability::default()),
        (value, _) if value <= 1.0 => {
            Err(format!("`{text}` needs a unit: {value}% or {}?", Probability::new(value)))
        }
        (value, _) => Err(format!("`{text}` needs a unit: {value}%?")),
    }
}

/// Text that is passed to a program as it is.
pub fn verbatim(text: &str) -> Result<String, String> {
    if text.contains('\0') { Err("a command cannot hold a NUL character".into()) } else { Ok(text.into()) }
}

/// Times as seconds in JSON, for `#[serde(with)]`.
pub mod seconds {
    use std::time::Duration;

    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    /// The nearest float to a time, which prints with no more digits than the time has.
    pub fn of(duration: Duration) -> f64 {
        duration.as_nanos() as f64 / 1e9
    }

    /// Writes a time.
    pub fn serialize<S: Serializer>(duration: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(of(*duration))
    }

    /// Reads a time.
    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
        Duration::try_from_secs_f64(f64::deserialize(deserializer)?).map_err(D::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_value_agree() {
        for text in ["10ms", "10 ms", "0.01s", "0,01 S", "10000us", "1e1ms", "10\u{a0}ms"] {
            assert_eq!(duration(text), Ok(Duration::from_millis(10)), "{text}");
        }
        for text in ["54mbit", "54Mbps", "54 Mbit/s", "54000 kbit", "0.054gbit", "54MBIT"] {
            assert_eq!(bitrate(text), Ok(Bitrate(54_000_000)), "{text}");
        }
        for text in ["0.5%", "0,5 %", ".5%", "0,500%"] {
            assert_eq!(probability(text).map(Probability::get), Ok(0.005), "{text}");
        }
    }

    #[test]
    fn what_is_ambiguous_is_refused_with_the_choices() {
        assert_eq!(duration("10").unwrap_err(), "`10` needs a unit: 10ms or 10s?");
        assert_eq!(probability("0.1").unwrap_err(), "`0.1` needs a unit: 0.1% or 10%?");
        assert_eq!(duration("1,000ms").unwrap_err(), "`1,000` is ambiguous: write 1000 or 1.000");
        assert!(bitrate("5 MB/s").unwrap_err().contains("bytes"));
    }

    #[test]
    fn nonsense_is_refused() {
        for text in
            ["", "ms", "-1s", "1e999s", "1e30h", "nan", "inf%", "1.2.3ms", "5 parsecs", "101%", "0bit"]
        {
            assert!(
                duration(text).is_err() && bitrate(text).is_err() && probability(text).is_err(),
                "{text}"
            );
        }
    }

    #[test]
    fn values_print_as_they_are_written() {
        for text in ["7%", "0.07%", "100%", "0%"] {
            assert_eq!(probability(text).unwrap().to_string(), text);
        }
        for text in ["1.118s", "0.25ms", "120ms", "0s"] {
            assert_eq!(show_duration(duration(text).unwrap()), text);
        }
        assert_eq!(Bitrate(1_500_000).to_string(), "1.5mbit");
    }
}
