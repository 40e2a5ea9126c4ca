//! Several next hops for a destination, none of which can lead to a loop.
//!
//! All routers put all routers in one order for each destination, and send only to those before
//! themselves. The next hop of a shortest path always comes before. The order is by depth in the tree of
//! shortest paths and not by metric, which would leave out the relay of a slower path.
//!
//! That needs every link to be advertised. A router without backpressure hides some, and may take an
//! equally short path that is deeper than the rest can see. So while any such router relays, the order is
//! by how far each router's own next hop is from the destination, which no shortest path can break.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::IpAddr;

use fnv::FnvHashMap;
use ipnet::IpNet;

use super::family::Family;
use super::mpr::WILL_NEVER;
use super::routes::Route;
use super::tc::Role;
use crate::nhdp::{Link, Neighbour, Peer};

/// A next hop.
#[derive(Clone, Copy, Debug)]
pub(super) struct Choice {
    pub peer: Peer,
    pub next_hop: IpAddr,
    pub neighbour: IpAddr,
    pub distance: u32,
    pub ordinary: bool,
    /// The metric of the best path that starts here, over that of the best of all.
    pub stretch: f64,
}

/// Where a router stands, seen from the destination. Of equally short paths, the deepest counts.
#[derive(Clone, Copy, Debug, Default)]
struct Rank {
    metric: u64,
    depth: u32,
    /// The metric of its next hop.
    onward: u64,
}

/// Dijkstra's algorithm, backwards from the routers that have the prefix.
///
/// Our own links count as we last advertised them, since that is what the others go by.
fn ranks(family: &Family, prefix: IpNet, own: IpAddr) -> FnvHashMap<IpAddr, Rank> {
    let remotes = &family.topology.remotes;
    let mut senders = FnvHashMap::<IpAddr, Vec<_>>::default();
    let theirs =
        remotes.iter().flat_map(|(&from, remote)| remote.edges().map(move |(to, metric)| (from, to, metric)));
    let ours = family
        .advertised
        .iter()
        .filter(|advert| matches!(advert.role, Role::Neighbour { originator: true, .. }));
    for (from, to, metric) in
        theirs.chain(ours.filter_map(|advert| Some((own, advert.address.addr(), advert.metric?))))
    {
        senders.entry(to).or_default().push((from, u64::from(metric.get())));
    }
    let gateways = remotes.iter().filter_map(|(&router, remote)| {
        let tuple = remote
            .tuples
            .iter()
            .find(|tuple| tuple.address == prefix && matches!(tuple.role, Role::Attached { .. }))?;
        Some((router, u64::from(tuple.metric.get())))
    });
    let is_router = prefix == prefix.addr().into() && senders.contains_key(&prefix.addr());
    let ends: Vec<_> = if is_router { vec![(prefix.addr(), 0)] } else { gateways.collect() };

    let mut ranks: FnvHashMap<_, _> =
        ends.iter().map(|&(router, metric)| (router, Rank { metric, ..Rank::default() })).collect();
    let mut open: BinaryHeap<_> =
        ends.into_iter().map(|(router, metric)| Reverse((metric, router))).collect();
    while let Some(Reverse((metric, router))) = open.pop() {
        let rank = ranks[&router];
        for &(sender, cost) in senders.get(&router).filter(|_| metric == rank.metric).into_iter().flatten() {
            let new = Rank { metric: metric + cost, depth: rank.depth + 1, onward: metric };
            match ranks.get_mut(&sender) {
                Some(old) if old.metric < new.metric => {}
                Some(old) if old.metric == new.metric => {
                    *old = Rank { depth: old.depth.max(new.depth), ..new }
                }
                _ => {
                    ranks.insert(sender, new);
                    open.push(Reverse((new.metric, sender)));
                }
            }
        }
    }
    ranks
}

/// The next hops for a route, its own among them.
pub(super) fn choices(family: &Family, route: &Route) -> Vec<Choice> {
    let Some(own) = family.hood.local.originator else { return Vec::new() };
    let (ranks, remotes) = (ranks(family, route.prefix, own), &family.topology.remotes);
    let all_visible = remotes.values().all(|remote| remote.whole || remote.edges().next().is_none());
    let place = |router: IpAddr, rank: &Rank| {
        (if all_visible { rank.depth.into() } else { rank.onward }, rank.metric, router)
    };

    // The metric and the hops from a neighbour to the destination, if that neighbour comes before us.
    let beyond = |link: &Link, neighbour: &Neighbour, router: IpAddr| {
        let ours = ranks.get(&own)?;
        let keeps_order = remotes.get(&router).is_some_and(|remote| remote.whole);
        if let Some(rank) = ranks.get(&router).filter(|rank| keeps_order || rank.depth == 0) {
            return (rank.depth == 0 || place(router, rank) < place(own, ours))
                .then_some((rank.metric, rank.depth));
        }
        // A plain router takes a shortest path, and its HELLOs show links that its TCs may not.
        let paths = link.two_hops.iter().filter_map(|(address, two_hop)| {
            let rank = ranks.get(&address.addr())?;
            Some((rank.metric + u64::from(two_hop.out_metric?.get()), rank.depth + 1))
        });
        let is_safe = |&(metric, depth): &(u64, u32)| {
            metric <= ours.onward
                && (!all_visible || depth == 1)
                && neighbour.willingness.routing > WILL_NEVER
        };
        paths.min().filter(is_safe)
    };
    let choices = family.hood.symmetric_links().filter_map(|(link, neighbour)| {
        let (router, next_hop) = (neighbour.originator?, link.next_hop());
        let ordinary = (link.peer.interface, next_hop) == (route.interface, route.next_hop);
        let first = u64::from(link.out_metric?.get());
        let path = beyond(link, neighbour, router).map(|(metric, hops)| (first + metric, hops + 1));
        let (metric, distance) = path.or(ordinary.then_some((route.metric, route.hops)))?;
        let stretch = metric as f64 / route.metric as f64;
        Some(Choice { peer: link.peer, next_hop, neighbour: router, distance, ordinary, stretch })
    });
    choices.collect()
}
