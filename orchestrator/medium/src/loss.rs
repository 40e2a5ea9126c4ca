//! Which packets are lost: each on its own, or in bursts.

use meshbed_model::Impairment;
use rand::{Rng, RngExt};

/// Gilbert's two-state model, in which every packet is lost during a burst and none outside one.
#[derive(Default)]
pub(crate) struct Loss {
    in_burst: bool,
}

impl Loss {
    pub(crate) fn drops_next(&mut self, settings: &Impairment, rng: &mut impl Rng) -> bool {
        let chance = burst_transitions(settings)
            .map_or(settings.loss.get(), |chances| chances[usize::from(self.in_burst)]);
        self.in_burst = rng.random::<f64>() < chance;
        self.in_burst
    }
}

/// The chance that a burst of losses starts with a packet, and that it goes on. `None` without bursts.
pub fn burst_transitions(settings: &Impairment) -> Option<[f64; 2]> {
    let loss = Some(settings.loss.get()).filter(|&loss| loss > 0.0 && loss < 1.0)?;
    let odds = loss / (1.0 - loss);
    // Bursts shorter than the odds cannot add up to that much loss, and the loss wins.
    let burst = settings.burst?.max(odds).max(1.0);
    Some([odds / burst, 1.0 - 1.0 / burst])
}
