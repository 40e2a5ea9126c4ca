//! Delivery as a function of length: k1 × k2^L, solved from beacons of two sizes.

/// Sizes that are closer than this, in octets, tell nothing about length but much about noise.
const LEAST_SPREAD: usize = 64;
/// Keeps the logarithms finite when every beacon of one size is lost.
const LEAST_DELIVERY: f64 = 1e-3;

#[derive(Clone, Copy, Debug)]
pub(crate) struct LengthModel {
    pub k1: f64,
    /// The chance that one more octet survives.
    pub k2: f64,
}

impl LengthModel {
    /// From the sizes of the small and the large beacons, and the share of each that arrives.
    pub(super) fn solve(sizes: [usize; 2], deliveries: [f64; 2]) -> Option<Self> {
        let spread = sizes[1].checked_sub(sizes[0]).filter(|&spread| spread >= LEAST_SPREAD)?;
        let [small, large] = deliveries.map(|delivery| delivery.max(LEAST_DELIVERY));
        if large >= small {
            // Length never helps, so this is chance.
            return Some(Self { k1: small.midpoint(large), k2: 1.0 });
        }
        let k2 = (large / small).powf(1.0 / spread as f64);
        Some(Self { k1: small / k2.powf(sizes[0] as f64), k2 }).filter(|model| model.k1.is_finite())
    }

    /// The share of IP packets of this length that arrive.
    pub(super) fn delivery(self, length: u16) -> f64 {
        (self.k1 * self.k2.powi(length.into())).min(1.0)
    }
}
