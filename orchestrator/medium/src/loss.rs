//! Which packets are lost: each on its own, or in bursts.

use meshbed_model::Impairment;
use rand::{Rng, RngExt};

/// Gilbert's two-state model, in which every packet is lost during a burst and none outside one.
#[derive(Default)]
pub(crate) struct Loss {
    in_burst: bool,
}

impl Loss {
    pub(crate) fn strikes(&mut self, settings: &Impairment, rng: &mut impl Rng) -> bool {
        let loss = settings.loss.get();
        let chance = match settings.burst {
            Some(burst) if loss > 0.0 && loss < 1.0 => {
                let odds = loss / (1.0 - loss);
                // Bursts shorter than the odds cannot add up to that much loss, and the loss wins.
                let burst = burst.max(odds).max(1.0);
                if self.in_burst { 1.0 - 1.0 / burst } else { odds / burst }
            }
            _ => loss,
        };
        self.in_burst = rng.random::<f64>() < chance;
        self.in_burst
    }
}
