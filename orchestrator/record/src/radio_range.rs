//! How far a channel's radios reach.

use meshbed_medium::Path;
use meshbed_model::{Channel, Impairment};

/// The share of frames that cross between two places, shadowing aside.
pub(crate) fn delivery(channel: &Channel, places: [[f64; 2]; 2]) -> f64 {
    let path = Path::new(channel, &Impairment::default(), channel.signal(places, 0.0));
    path.map_or(0.0, |path| path.delivery(channel))
}

/// The greatest whole number of metres that half of the frames cross.
pub(crate) fn range(channel: &Channel) -> Option<f64> {
    let crosses = |metres| delivery(channel, [[0.0, 0.0], [metres, 0.0]]) >= 0.5;
    let steps = (0..24).rev().map(|bit| f64::from(1 << bit));
    channel
        .propagation
        .map(|_| steps.fold(0.0, |sure, step| if crosses(sure + step) { sure + step } else { sure }))
}
