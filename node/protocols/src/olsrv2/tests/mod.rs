//! Whole routers in virtual time: one against a scripted neighbour, and many against each other.

mod conformance;
mod graphs;
mod integrity;
mod limits;
mod mesh;

use super::{Config, Olsrv2};
use crate::testing::network::Network;
use crate::{InterfaceId, LinkReport, Router};

fn network(config: &Config, links: &[impl AsRef<[usize]>]) -> Network<Olsrv2> {
    let config = config.clone();
    Network::new(links, 1, move |_, own, seed| Olsrv2::new(config.clone(), own, seed))
}

/// Tells `router` how fast it receives on `link`.
fn set_bitrate(network: &mut Network<Olsrv2>, router: usize, link: usize, megabits: u64) {
    let report = LinkReport { bitrate_bps: Some(megabits * 1_000_000), ..LinkReport::default() };
    network.routers[router].link_report(network.now, InterfaceId(link as u32), report);
}
