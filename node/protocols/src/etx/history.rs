//! Which of one sender's beacons arrived, and the running average of that. It serves for rx and for tx.

use super::quantity::Slot;

/// How many beacons a bitfield covers.
pub(super) const WIDTH: Slot = 16;
const NEWEST: u16 = 1 << (WIDTH - 1);
/// A link is given up once its silence is less likely than this, going by its earlier loss.
const UNLIKELY: f64 = 1e-3;
/// No link is trusted to lose less than this, so that even a clean one may miss two beacons.
const LEAST_LOSS: f64 = 0.05;
/// An h that averages over some twenty beacons.
pub(super) const STEADY: f64 = 0.95;

/// A running average, kept as a ratio so that it is unbiased from the first beacon and across gaps.
#[derive(Clone, Copy, Default)]
struct Average {
    arrived: f64,
    sent: f64,
}

pub(super) struct History {
    /// The note's h.
    smoothing: f64,
    newest: Slot,
    /// With `newest` in the highest bit.
    bitfield: u16,
    /// The slots of the bitfield that are in the averages.
    counted: u16,
    /// Of even and of odd slots, which hold the small and the large beacons.
    averages: [Average; 2],
    /// Of all slots, whatever h is. With the note's, three good beacons would hide all earlier loss.
    steady: Average,
    /// What that was when a beacon last arrived.
    before_silence: f64,
}

/// 0 for a small beacon's slot, and 1 for a large one's.
pub(super) fn size_class(slot: Slot) -> usize {
    (slot & 1) as usize
}

impl History {
    pub(super) fn new(smoothing: f64, newest: Slot) -> Self {
        Self {
            smoothing,
            newest,
            bitfield: 0,
            counted: 0,
            averages: Default::default(),
            steady: Average::default(),
            before_silence: 1.0,
        }
    }

    pub(super) fn newest(&self) -> Slot {
        self.newest
    }

    pub(super) fn bitfield(&self) -> u16 {
        self.bitfield
    }

    /// Moves on by k slots, which decays what came before by h^k.
    pub(super) fn advance_to(&mut self, slot: Slot) {
        let steps = (slot - self.newest).clamp(0, i32::MAX.into()) as i32;
        self.averages.iter_mut().for_each(|average| average.decay(self.smoothing.powi(steps)));
        self.steady.decay(STEADY.powi(steps));
        for bits in [&mut self.bitfield, &mut self.counted] {
            *bits = bits.unbounded_shr(steps.cast_unsigned());
        }
        self.newest = self.newest.max(slot);
    }

    fn bit(&self, slot: Slot) -> u16 {
        u32::try_from(self.newest - slot).map_or(0, |age| NEWEST.unbounded_shr(age))
    }

    pub(super) fn has(&self, slot: Slot) -> bool {
        self.bitfield & self.bit(slot) != 0
    }

    /// Counts a beacon, once. One that was counted as lost can still arrive while it is in the bitfield.
    pub(super) fn record(&mut self, slot: Slot, arrived: bool) {
        let bit = self.bit(slot);
        if bit == 0 {
            return;
        }
        let [weight, steady_weight] = [self.smoothing, STEADY].map(|h| h.powi((self.newest - slot) as i32));
        let average = &mut self.averages[size_class(slot)];
        if self.counted & bit == 0 {
            self.counted |= bit;
            average.sent += weight;
            self.steady.sent += steady_weight;
        }
        if arrived && self.bitfield & bit == 0 {
            self.bitfield |= bit;
            average.arrived += weight;
            self.steady.arrived += steady_weight;
            self.before_silence = self.steady.get().unwrap_or(1.0);
        }
    }

    /// The share of beacons that arrive, from 0 to 1.
    pub(super) fn delivery(&self) -> f64 {
        let [small, large] = self.averages;
        Average { arrived: small.arrived + large.arrived, sent: small.sent + large.sent }.get().unwrap_or(0.0)
    }

    /// That of the small beacons and of the large ones, once both were due.
    pub(super) fn delivery_by_size(&self) -> Option<[f64; 2]> {
        Some([self.averages[0].get()?, self.averages[1].get()?])
    }

    /// How many beacons have been lost since the last that arrived, as far as the bitfield shows.
    pub(super) fn losses_in_a_row(&self) -> Slot {
        match self.bitfield {
            0 => WIDTH,
            bits => self.counted.unbounded_shr(16 - bits.leading_zeros()).count_ones().into(),
        }
    }

    /// Whether so many losses in a row are better explained by a dead link than by bad luck.
    pub(super) fn is_dead_after(&self, losses: Slot) -> bool {
        losses >= WIDTH || (1.0 - self.before_silence).max(LEAST_LOSS).powi(losses as i32) < UNLIKELY
    }
}

impl Average {
    fn decay(&mut self, factor: f64) {
        *self = Self { arrived: self.arrived * factor, sent: self.sent * factor };
    }

    fn get(self) -> Option<f64> {
        (self.sent > 0.0).then(|| (self.arrived / self.sent).min(1.0))
    }
}
