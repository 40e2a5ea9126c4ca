//! Whole routers in virtual time: one against a scripted neighbour, and many against each other.

mod conformance;
mod limits;
mod mesh;

use crate::babel::{Babel, Config};
use crate::testing::network::Network;

/// Babel promises never to loop, so that is checked after every change of route.
fn network(config: &Config, links: &[impl AsRef<[usize]>], seed: u64) -> Network<Babel> {
    let config = config.clone();
    let mut network = Network::new(links, seed, move |_, own, seed| Babel::new(config.clone(), own, seed));
    network.forbid_loops = true;
    network
}
