//! Calculating the Routing Set (RFC 7181 section 19 and Appendix C).

use std::cmp::Reverse;
use std::collections::hash_map::Entry;
use std::collections::{BinaryHeap, HashMap};
use std::net::IpAddr;

use foldhash::fast::FixedState;
use ipnet::IpNet;

use super::mpr::WILL_NEVER;
use super::tc::Role;
use super::topology::Topology;
use crate::ip::is_routable;
use crate::link_metric::Metric;
use crate::nhdp::{Link, Neighbour, Neighbourhood};
use crate::{Forwarding, InterfaceId};

/// A Routing Tuple.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Route {
    pub prefix: IpNet,
    pub interface: InterfaceId,
    pub next_hop: IpAddr,
    pub metric: u64,
    pub hops: u32,
    /// The router that has the prefix, or the last one known on the way to it.
    pub origin: IpAddr,
}

impl Route {
    pub(super) fn forwarding(&self) -> Forwarding {
        Forwarding::Via { interface: self.interface, next_hop: self.next_hop }
    }
}

/// The lesser is preferred. `first` is an index into the first hops, which are in order of preference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Path {
    metric: u64,
    hops: u32,
    first: u32,
}

impl Path {
    fn then(self, metric: Metric, hops: u8) -> Self {
        Self { metric: self.metric + u64::from(metric.get()), hops: self.hops + u32::from(hops), ..self }
    }
}

/// The stages of Appendix C. A later one never replaces a route of an earlier one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Router,
    NeighbourAddress,
    RoutableAddress,
    AttachedNetwork,
    TwoHop,
}

/// A symmetric neighbour, and the best link to it.
pub(super) struct FirstHop<'a> {
    pub originator: IpAddr,
    pub metric: Metric,
    pub link: &'a Link,
    pub neighbour: &'a Neighbour,
}

/// Appendix C.1.
pub(super) fn first_hops(hood: &Neighbourhood) -> Vec<FirstHop<'_>> {
    let hops = hood.symmetric_links().filter_map(|(link, neighbour)| {
        Some(FirstHop { originator: neighbour.originator?, metric: link.out_metric?, link, neighbour })
    });
    let mut hops: Vec<_> = hops.collect();
    hops.sort_by_key(|hop| {
        (Reverse(hop.neighbour.willingness.routing), hop.originator, hop.metric, hop.link.peer)
    });
    hops.dedup_by_key(|hop| hop.originator);
    hops
}

/// The routes to routable addresses, in order of prefix.
pub(super) fn calculate(hood: &Neighbourhood, topology: &Topology) -> Vec<Route> {
    let first_hops = first_hops(hood);
    let direct =
        |first: usize| Path { metric: first_hops[first].metric.get().into(), hops: 1, first: first as u32 };
    let mut found = Vec::with_capacity(2 * topology.remotes.len());

    let mut best = HashMap::with_capacity_and_hasher(topology.remotes.len() + 8, FixedState::default());
    let mut open = BinaryHeap::new();
    // No path leads through this router.
    best.extend(hood.local.originator.map(|own| (own, Path { metric: 0, hops: 0, first: 0 })));
    let reach = |best: &mut HashMap<_, _, _>, open: &mut BinaryHeap<_>, router: IpAddr, path: Path| match best
        .entry(router)
    {
        Entry::Occupied(known) if *known.get() <= path => {}
        entry => {
            entry.insert_entry(path);
            open.push(Reverse((path, router)));
        }
    };
    first_hops
        .iter()
        .enumerate()
        .for_each(|(first, hop)| reach(&mut best, &mut open, hop.originator, direct(first)));
    while let Some(Reverse((path, router))) = open.pop() {
        if best[&router] < path {
            continue;
        }
        found.push((IpNet::from(router), Stage::Router, path, router));
        for tuple in topology.remotes.get(&router).iter().flat_map(|remote| &remote.tuples) {
            let (stage, hops) = match tuple.role {
                Role::Neighbour { originator: true, .. } => {
                    reach(&mut best, &mut open, tuple.address.addr(), path.then(tuple.metric, 1));
                    continue;
                }
                Role::Neighbour { .. } => (Stage::RoutableAddress, 1),
                Role::Attached { hops } => (Stage::AttachedNetwork, hops),
            };
            found.push((tuple.address.trunc(), stage, path.then(tuple.metric, hops), router));
        }
    }

    for (first, hop) in first_hops.iter().enumerate() {
        let own = hop.neighbour.addresses.iter().filter(|address| is_routable(address));
        found.extend(
            own.map(|address| (address.trunc(), Stage::NeighbourAddress, direct(first), hop.originator)),
        );
        let beyond = hop.link.two_hops.iter().filter(|(address, _)| is_routable(address));
        for (address, two_hop) in beyond.filter(|_| hop.neighbour.willingness.routing > WILL_NEVER) {
            let path = two_hop.out_metric.map(|metric| direct(first).then(metric, 1));
            found.extend(path.map(|path| (address.trunc(), Stage::TwoHop, path, hop.originator)));
        }
    }

    let is_ours = |prefix: IpNet, stage| match stage {
        Stage::AttachedNetwork => hood.local.fully_owns(prefix),
        _ => hood.local.partially_owns(prefix),
    };
    found.retain(|&(prefix, stage, ..)| is_routable(&prefix) && !is_ours(prefix, stage));
    found.sort_unstable();
    found.dedup_by_key(|&mut (prefix, ..)| prefix);
    let routes = found.into_iter().map(|(prefix, _, Path { metric, hops, first }, origin)| {
        let link = first_hops[first as usize].link;
        Route { prefix, interface: link.peer.interface, next_hop: link.next_hop(), metric, hops, origin }
    });
    routes.collect()
}
