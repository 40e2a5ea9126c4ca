//! Gateway advertisement: a default route to the best router that offers one.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::{Path, Route, Subscriber, Topology};
use crate::etx::Cost;
use crate::hsls::quantity::RouterId;
use crate::hsls::wire::Service;
use crate::reader::Reader;

/// Each default route, with its bit in a record.
const DEFAULTS: [(IpNet, u8); 2] = [
    (IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::UNSPECIFIED, 0)), 1),
    (IpNet::V6(Ipv6Net::new_assert(Ipv6Addr::UNSPECIFIED, 0)), 2),
];

#[derive(Clone, Copy)]
struct Offer {
    families: u8,
    /// That of the way out, which adds to that of the way there.
    cost: Cost,
}

pub(in crate::hsls) struct Gateways {
    own: Offer,
    offers: BTreeMap<RouterId, Offer>,
}

impl Subscriber for Gateways {
    fn service(&self) -> Service {
        Service::GATEWAYS
    }

    fn publish(&self) -> Vec<Vec<u8>> {
        let [high, low] = self.own.cost.0.to_be_bytes();
        (self.own.families != 0).then(|| vec![self.own.families, high, low]).into_iter().collect()
    }

    fn handle_records(&mut self, origin: RouterId, records: &mut dyn Iterator<Item = &[u8]>) {
        match records.map(Reader).find_map(|mut r| Some(Offer { families: r.u8()?, cost: Cost(r.u16()?) })) {
            Some(offer) => self.offers.insert(origin, offer),
            None => self.offers.remove(&origin),
        };
    }
}

impl Gateways {
    pub(super) fn new(announce: &[IpNet], cost: u16) -> Self {
        let offered = DEFAULTS.iter().filter(|(default, _)| announce.iter().any(|p| p.trunc() == *default));
        let own = Offer { families: offered.map(|(_, bit)| bit).sum(), cost: Cost(cost) };
        Self { own, offers: BTreeMap::new() }
    }

    /// `None` on a gateway, which has its own way out, and for any prefix but a default route.
    pub(in crate::hsls) fn best(&self, topology: &Topology, prefix: IpNet) -> Option<Route> {
        let (_, bit) =
            DEFAULTS.iter().find(|(default, bit)| *default == prefix && self.own.families & bit == 0)?;
        let routes = self.offers.iter().filter(|(_, offer)| offer.families & bit != 0).filter_map(
            |(&origin, offer)| {
                let path = topology.path(origin)?;
                Some(Route { origin, path: Path { metric: path.metric + u32::from(offer.cost.0), ..path } })
            },
        );
        routes.min_by_key(|route| route.path.metric)
    }

    pub(super) fn route(&self, topology: &Topology, report: &mut impl FnMut(IpNet, Option<Route>)) {
        DEFAULTS.into_iter().for_each(|(default, _)| report(default, self.best(topology, default)));
    }
}
