//! The subscription service, by which data rides on updates.
//!
//! A subscriber publishes records, and is told every other router's. Flooding, haze, splitting and ageing
//! are not its concern. Routers store and pass on the records of services that they do not know.

mod gateways;
mod links;
mod names;
mod prefixes;

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;

use self::gateways::Gateways;
pub(super) use self::links::{Adjacency, Path, Topology};
use self::names::Names;
use self::prefixes::Prefixes;
use super::Config;
use super::quantity::RouterId;
use super::wire::{self, Service};

trait Subscriber {
    fn service(&self) -> Service;
    /// Our own records, of up to 255 octets each.
    fn publish(&self) -> Vec<Vec<u8>>;
    /// These are now all the records of `origin`. It has none once its update has aged out.
    fn handle_records(&mut self, origin: RouterId, records: &mut dyn Iterator<Item = &[u8]>);
    /// Whether it had no room for some, and so wants to hear them again though they have not changed.
    fn has_dropped_records(&self, _origin: RouterId) -> bool {
        false
    }
}

/// The way to a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Route {
    pub origin: RouterId,
    pub path: Path,
}

pub(super) struct Services {
    pub topology: Topology,
    pub prefixes: Prefixes,
    pub gateways: Gateways,
    pub names: Names,
    id: RouterId,
    /// The routers whose records have changed, and for which of the subscribers.
    news: BTreeMap<RouterId, [bool; 4]>,
}

/// The addresses among some prefixes.
pub(super) fn hosts(prefixes: &[IpNet]) -> impl Iterator<Item = IpAddr> {
    prefixes.iter().filter(|prefix| prefix.prefix_len() == prefix.max_prefix_len()).map(IpNet::addr)
}

impl Services {
    pub(super) fn new(config: &Config, id: RouterId, announce: &[IpNet]) -> Self {
        Self {
            topology: Topology::new(id),
            prefixes: Prefixes::new(announce),
            gateways: Gateways::new(announce, config.gateway_cost),
            names: Names::new(&config.names, announce),
            id,
            news: BTreeMap::new(),
        }
    }

    /// Links come last, so that a change to them moves nothing else from one part to another.
    fn subscribers(&mut self) -> [&mut dyn Subscriber; 4] {
        [&mut self.gateways, &mut self.prefixes, &mut self.names, &mut self.topology]
    }

    /// The parts of our update.
    pub(super) fn publish(&mut self) -> Vec<Vec<u8>> {
        /// So that four subscribers together stay within the 255 parts that can be numbered.
        const PARTS_EACH: usize = 63;
        let mut parts = vec![Vec::new()];
        for subscriber in self.subscribers() {
            let (service, limit) = (subscriber.service(), parts.len() + PARTS_EACH);
            subscriber.publish().iter().for_each(|data| wire::put_record(&mut parts, service, data));
            if parts.len() > limit {
                tracing::warn!(service = service.0, "there is too much to announce, so some is left out");
                parts.truncate(limit);
            }
        }
        parts
    }

    /// The `removed` parts of a router's update have made way for the `added` one.
    pub(super) fn handle_change<'a>(
        &mut self,
        origin: RouterId,
        removed: impl Iterator<Item = &'a [u8]> + Clone,
        added: &[u8],
    ) {
        let concerned = self.subscribers().map(|subscriber| {
            let service = subscriber.service();
            let old = removed.clone().flat_map(|body| wire::records(body, service));
            old.ne(wire::records(added, service)) || subscriber.has_dropped_records(origin)
        });
        if origin != self.id && concerned.contains(&true) {
            let news = self.news.entry(origin).or_default();
            *news = std::array::from_fn(|index| news[index] || concerned[index]);
        }
    }

    pub(super) fn has_changes(&self) -> bool {
        !self.news.is_empty()
    }

    /// Tells each subscriber its news. However often a router has changed, that is done once.
    pub(super) fn deliver<'a, I: Iterator<Item = &'a [u8]>>(&mut self, bodies: impl Fn(RouterId) -> I) {
        for (origin, concerned) in std::mem::take(&mut self.news) {
            for (subscriber, _) in
                self.subscribers().into_iter().zip(concerned).filter(|&(_, concerned)| concerned)
            {
                let service = subscriber.service();
                subscriber.handle_records(
                    origin,
                    &mut bodies(origin).flat_map(|body| wire::records(body, service)),
                );
            }
        }
    }

    /// Finds the shortest paths, and reports each prefix whose route may have changed.
    pub(super) fn route(&mut self, mut report: impl FnMut(IpNet, Option<Route>)) {
        let moved = self.topology.find_paths();
        self.prefixes.route(&self.topology, &moved, &mut report);
        self.gateways.route(&self.topology, &mut report);
    }
}
