//! The numbers in a beacon, each with its own arithmetic.

use std::time::Duration;

/// Counts one sender's beacon intervals. Unlike the [`SeqNo`] that it is sent as, it never wraps.
pub(super) type Slot = i64;

/// A beacon's number, modulo 2^12.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SeqNo(u16);

impl SeqNo {
    const MODULUS: Slot = 1 << 12;

    pub(super) fn of(slot: Slot) -> Self {
        Self(slot.rem_euclid(Self::MODULUS) as u16)
    }

    pub(super) fn get(self) -> u16 {
        self.0
    }

    /// The slot with this number that is nearest to `slot`.
    pub(super) fn near(self, slot: Slot) -> Slot {
        let half = Self::MODULUS / 2;
        slot + (Slot::from(self.0) - slot + half).rem_euclid(Self::MODULUS) - half
    }
}

/// One of the sixteen times between beacons that four bits can state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval(u8);

impl Interval {
    const MILLISECONDS: [u64; 16] =
        [10, 20, 50, 100, 200, 250, 500, 1_000, 2_000, 3_000, 4_000, 5_000, 10_000, 20_000, 30_000, 60_000];

    /// All of them, the shortest first.
    pub fn all() -> impl DoubleEndedIterator<Item = Self> {
        (0..16).map(Self)
    }

    /// The longest one that is no longer than `limit`, or else the shortest.
    pub fn at_most(limit: Duration) -> Self {
        Self::all().rfind(|interval| interval.duration() <= limit).unwrap_or(Self(0))
    }

    /// The time that it stands for.
    pub fn duration(self) -> Duration {
        Duration::from_millis(Self::MILLISECONDS[usize::from(self.0)])
    }

    pub(super) fn from_low_bits(bits: u16) -> Self {
        Self((bits & 0xF) as u8)
    }

    pub(super) fn code(self) -> u16 {
        self.0.into()
    }
}

/// What a link adds to a route's metric, in 256ths of a transmission.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Cost(pub u16);

impl Cost {
    /// Saturates: whether a link works at all is not for its cost to say.
    pub(super) fn of_transmissions(count: f64) -> Self {
        Self((count * 256.0).round() as u16)
    }
}
