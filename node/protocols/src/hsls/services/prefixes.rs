//! The prefixes that routers announce. Where several announce one, the nearest gets its packets.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

use super::{Route, Subscriber, Topology};
use crate::hsls::quantity::RouterId;
use crate::hsls::wire::{self, Service};
use crate::reader::Reader;

/// The most pairs of a prefix and a router that announces it.
const MAX_OFFERS: usize = 1 << 17;

pub(in crate::hsls) struct Prefixes {
    own: BTreeSet<IpNet>,
    by_origin: BTreeMap<RouterId, Vec<IpNet>>,
    offers: BTreeSet<(IpNet, RouterId)>,
    /// The routers whose prefixes did not all fit.
    cut_short: BTreeSet<RouterId>,
    /// Those with several origins, whose order can change while no first hop does.
    contested: BTreeSet<IpNet>,
    /// Those that gained or lost an origin since routes were last found.
    changed: BTreeSet<IpNet>,
}

impl Subscriber for Prefixes {
    fn service(&self) -> Service {
        Service::PREFIXES
    }

    fn publish(&self) -> Vec<Vec<u8>> {
        let record = |prefix: &IpNet| {
            let mut data = Vec::new();
            wire::put_address(&mut data, prefix.addr());
            data.push(prefix.prefix_len());
            data
        };
        self.own.iter().map(record).collect()
    }

    fn handle_records(&mut self, origin: RouterId, records: &mut dyn Iterator<Item = &[u8]>) {
        let old = self.by_origin.remove(&origin).unwrap_or_default();
        for &prefix in &old {
            self.offers.remove(&(prefix, origin));
        }
        let read = |mut r: Reader<'_>| IpNet::new(wire::address(&mut r)?, r.u8()?).ok();
        let mut wanted =
            records.map(Reader).filter_map(read).filter(|p| is_routable(p) && !self.own.contains(p));
        let new: Vec<_> = wanted.by_ref().take(MAX_OFFERS - self.offers.len()).collect();
        if wanted.next().is_none() {
            self.cut_short.remove(&origin);
        } else if self.cut_short.insert(origin) {
            tracing::warn!(%origin, "there are too many prefixes, so some get no route");
        }
        self.offers.extend(new.iter().map(|&prefix| (prefix, origin)));
        for &prefix in old.iter().chain(&new) {
            self.changed.insert(prefix);
            if self.origins(prefix).nth(1).is_some() {
                self.contested.insert(prefix);
            } else {
                self.contested.remove(&prefix);
            }
        }
        if !new.is_empty() {
            self.by_origin.insert(origin, new);
        }
    }

    fn has_dropped_records(&self, origin: RouterId) -> bool {
        self.cut_short.contains(&origin)
    }
}

/// Default routes are for gateways to announce, and the other exceptions mean nothing beyond one link.
fn is_routable(prefix: &IpNet) -> bool {
    let nowhere = prefix.addr().is_unspecified() && prefix.prefix_len() >= 8;
    prefix.prefix_len() > 0 && *prefix == prefix.trunc() && !nowhere && crate::ip::is_routable(prefix)
}

impl Prefixes {
    pub(super) fn new(announce: &[IpNet]) -> Self {
        Self {
            own: announce.iter().map(IpNet::trunc).filter(|prefix| prefix.prefix_len() > 0).collect(),
            by_origin: BTreeMap::new(),
            offers: BTreeSet::new(),
            cut_short: BTreeSet::new(),
            contested: BTreeSet::new(),
            changed: BTreeSet::new(),
        }
    }

    fn origins(&self, prefix: IpNet) -> impl Iterator<Item = RouterId> {
        self.offers.range((prefix, RouterId(0))..=(prefix, RouterId(u128::MAX))).map(|&(_, origin)| origin)
    }

    pub(in crate::hsls) fn best(&self, topology: &Topology, prefix: IpNet) -> Option<Route> {
        let routes =
            self.origins(prefix).filter_map(|origin| Some(Route { origin, path: topology.path(origin)? }));
        routes.min_by_key(|route| route.path.metric)
    }

    pub(super) fn route(
        &mut self,
        topology: &Topology,
        moved: &[RouterId],
        report: &mut impl FnMut(IpNet, Option<Route>),
    ) {
        let changed = std::mem::take(&mut self.changed);
        let of_moved = moved.iter().filter_map(|origin| self.by_origin.get(origin)).flatten();
        for &prefix in changed.union(&self.contested).chain(of_moved.filter(|p| !self.contested.contains(p)))
        {
            report(prefix, self.best(topology, prefix));
        }
    }
}
