//! The OFDM physical layer of IEEE 802.11, clause 17, at 20 MHz: how long frames take and how often they fail.

use std::time::Duration;

use meshbed_model::units::Bitrate;
use meshbed_model::{Channel, Impairment, Link, Plan};

pub(super) const SLOT: Duration = Duration::from_micros(9);
pub(super) const SIFS: Duration = Duration::from_micros(16);
pub(super) const DIFS: Duration = Duration::from_micros(34);
pub(super) const CW_MIN: u32 = 15;
pub(super) const CW_MAX: u32 = 1023;
pub(super) const ACK_BYTES: usize = 14;
/// What a data frame adds to an IP packet: the MAC header, LLC/SNAP and the checksum.
pub const FRAME_OVERHEAD: usize = 24 + 8 + 4;
/// Rates are chosen, and links judged, for frames of this length.
const FULL_FRAME: usize = Link::DEFAULT_MTU as usize + FRAME_OVERHEAD;

/// The SNR at which each rate loses a tenth of its 1000-byte frames. These are the standard's receiver
/// sensitivities over its noise floor of -91 dBm, without the 5 dB that it leaves for implementation losses.
const NEEDED_SNR_DB: [f64; 8] = [4.0, 5.0, 7.0, 9.0, 12.0, 16.0, 20.0, 21.0];

/// One of [`Channel::RATES`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rate(u8);

impl Rate {
    /// The fastest that does not exceed `limit`, or else the slowest.
    pub fn up_to(limit: Bitrate) -> Self {
        Self(Channel::RATES.iter().rposition(|&rate| rate <= limit).unwrap_or(0) as u8)
    }

    /// Its place in [`Channel::RATES`].
    pub fn index(self) -> u8 {
        self.0
    }

    /// Its speed.
    pub fn bitrate(self) -> Bitrate {
        Channel::RATES[usize::from(self.0)]
    }

    /// A preamble and header of 20 µs, and then symbols of 4 µs that also hold 22 service and tail bits.
    pub(super) fn airtime(self, bytes: usize) -> Duration {
        let bits_per_symbol = self.bitrate().0 * 4 / 1_000_000;
        Duration::from_micros(20 + 4 * (22 + 8 * bytes as u64).div_ceil(bits_per_symbol))
    }

    /// An acknowledgement goes at the fastest mandatory rate that does not exceed the frame's.
    pub(super) fn for_ack(self) -> Self {
        Self(self.0.min(4) & !1)
    }

    /// From the end of a frame to the end of its acknowledgement.
    pub(super) fn ack_time(self) -> Duration {
        SIFS + self.for_ack().airtime(ACK_BYTES)
    }

    /// How long one try at sending a full frame holds a quiet channel, with the mean backoff.
    pub fn exchange_time(self) -> Duration {
        DIFS + SLOT * CW_MIN / 2 + self.airtime(FULL_FRAME) + self.ack_time()
    }

    /// The chance that a frame is decoded. Bit errors are independent, and ten times rarer with each dB.
    pub(super) fn success(self, snr_db: f64, bytes: usize) -> f64 {
        let margin = snr_db - NEEDED_SNR_DB[usize::from(self.0)];
        0.9_f64.powf(bytes as f64 / 1000.0 * 10_f64.powf(-margin))
    }

    /// The rate that gets the most full frames through, as an ideal rate control would find.
    fn best(snr_db: f64) -> Self {
        let throughput = |rate: &Self| rate.success(snr_db, FULL_FRAME) / rate.exchange_time().as_secs_f64();
        // Of equals the last wins, which for a hopeless signal must be the slowest.
        (0..8).rev().map(Self).max_by(|a, b| throughput(a).total_cmp(&throughput(b))).unwrap_or(Self(0))
    }
}

/// The way from one radio to another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Path {
    /// What arrives.
    pub signal_dbm: f64,
    /// The rate of unicast frames.
    pub rate: Rate,
    /// The share of transmissions that are lost whatever the signal.
    pub(super) loss: f64,
}

impl Path {
    /// The path with a link's `settings`, where propagation gives the signal `by_distance`.
    pub fn new(channel: &Channel, settings: &Impairment, by_distance: Option<f64>) -> Option<Self> {
        let signal_dbm = settings.signal.or(by_distance)?;
        let fixed = settings.rate.or(channel.rate).map(Rate::up_to);
        let rate = fixed.unwrap_or_else(|| Rate::best(signal_dbm - channel.noise_dbm));
        Some(Self { signal_dbm, rate, loss: settings.loss.get() })
    }

    /// The path from one end of a pair of radios to the other, at time 0.
    pub fn at_start(plan: &Plan, link: &Link, side: usize) -> Option<Self> {
        let (pair, places) =
            (link.pair?, link.ends.map(|node| plan.nodes[node].position.unwrap_or_default()));
        let channel = &plan.channels[pair.channel];
        Self::new(channel, &link.impairments[side], channel.signal(places, pair.shadowing_db))
    }

    /// The chance that one transmission of a full frame crosses a quiet channel, as unicast or as broadcast,
    /// whichever is less.
    pub fn delivery(&self, channel: &Channel) -> f64 {
        let rate = self.rate.max(Rate::up_to(channel.basic_rate));
        (1.0 - self.loss) * rate.success(self.signal_dbm - channel.noise_dbm, FULL_FRAME)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn airtimes_are_those_of_the_standard() {
        let micros = |rate, bytes| Rate(rate).airtime(bytes).as_micros();
        assert_eq!([micros(7, 1536), micros(0, 1536), micros(0, 14), micros(4, 14)], [248, 2072, 44, 28]);
        assert_eq!(
            [0, 1, 2, 3, 4, 7].map(|rate| Rate(rate).for_ack().bitrate().0 / 1_000_000),
            [6, 6, 12, 12, 24, 24]
        );
    }

    #[test]
    fn long_frames_fail_sooner_and_the_rate_rises_with_the_signal() {
        assert!((Rate(7).success(21.0, 1000) - 0.9).abs() < 1e-9);
        assert!(Rate(0).success(3.0, 100) > 0.85 && Rate(0).success(3.0, 1500) < 0.25);
        let rates: Vec<_> = (-100..=300).map(|tenths| Rate::best(f64::from(tenths) / 10.0)).collect();
        assert!(rates.is_sorted() && (0..8).all(|rate| rates.contains(&Rate(rate))));
    }
}
