//! Selecting multipoint relays (RFC 7181 section 18 and Appendix B, RFC 7187).

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

use crate::link_metric::Metric;
use crate::nhdp::{Link, Neighbour, NeighbourId, Neighbourhood, Roles, TwoHop};

pub(super) const WILL_NEVER: u8 = 0;
pub(super) const WILL_DEFAULT: u8 = 7;
pub(super) const WILL_ALWAYS: u8 = 15;

/// A symmetric neighbour in a Neighbor Graph. It is an element of N1 unless it is unwilling.
#[derive(Debug)]
pub(super) struct Candidate<'a> {
    pub willingness: u8,
    pub addresses: &'a [IpNet],
    pub d1: u32,
    pub d2: Vec<(IpNet, u32)>,
}

/// Selects both sets, and returns whether a neighbour has gained a role.
pub(super) fn update(hood: &mut Neighbourhood) -> bool {
    let mut links: Vec<_> = hood.symmetric_links().collect();
    // Ties then fall the same way whatever the order in which neighbours appeared.
    links.sort_by_key(|(link, neighbour)| (link.peer.interface, neighbour.originator));
    let mut flooding = BTreeSet::new();
    for on_interface in links.chunk_by(|a, b| a.0.peer.interface == b.0.peer.interface) {
        let graph = on_interface.iter().map(|&(link, neighbour)| Candidate {
            willingness: neighbour.willingness.flooding,
            addresses: &neighbour.addresses,
            d1: link.out_metric.unwrap_or(Metric::MAXIMUM).get(),
            d2: reach(link, |two_hop| two_hop.out_metric).collect(),
        });
        flooding.extend(chosen(
            on_interface.iter().map(|(link, _)| link.neighbour),
            select(&graph.collect::<Vec<_>>()),
        ));
    }

    links.sort_by_key(|(link, neighbour)| (neighbour.originator, link.neighbour));
    let by_neighbour = || links.chunk_by(|a, b| a.0.neighbour == b.0.neighbour);
    let graph: Vec<_> = by_neighbour().map(routing_candidate).collect();
    let mut mprs = select(&graph);
    drop_bypassed(&graph, &mut mprs);
    let routing: BTreeSet<_> = chosen(by_neighbour().map(|links| links[0].0.neighbour), mprs).collect();

    let mut gained = false;
    for (id, neighbour) in &mut hood.neighbours {
        let new = Roles { flooding: flooding.contains(id), routing: routing.contains(id) };
        let old = std::mem::replace(&mut neighbour.mpr, new);
        gained |= (new.flooding && !old.flooding) || (new.routing && !old.routing);
    }
    gained
}

/// Section 18.5 takes d2 from N2_out_metric, but the paths to be kept short are those towards us.
fn routing_candidate<'a>(links: &[(&Link, &'a Neighbour)]) -> Candidate<'a> {
    let neighbour = links[0].1;
    Candidate {
        willingness: neighbour.willingness.routing,
        addresses: &neighbour.addresses,
        d1: neighbour.costs.map_or(Metric::MAXIMUM, |costs| costs.incoming).get(),
        d2: links.iter().flat_map(|(link, _)| reach(link, |two_hop| two_hop.in_metric)).collect(),
    }
}

fn reach(link: &Link, metric: fn(&TwoHop) -> Option<Metric>) -> impl Iterator<Item = (IpNet, u32)> {
    link.two_hops.iter().filter_map(move |(&address, two_hop)| Some((address, metric(two_hop)?.get())))
}

fn chosen(ids: impl Iterator<Item = NeighbourId>, mprs: Vec<bool>) -> impl Iterator<Item = NeighbourId> {
    ids.zip(mprs).filter_map(|(id, is_mpr)| is_mpr.then_some(id))
}

/// Appendix B: whether each candidate is an MPR.
pub(super) fn select(graph: &[Candidate<'_>]) -> Vec<bool> {
    // For each 2-hop address, its least distance and the candidates that give it.
    let mut best = BTreeMap::<IpNet, (u32, Vec<usize>)>::new();
    for (index, x) in graph.iter().enumerate().filter(|(_, x)| x.willingness > WILL_NEVER) {
        for &(y, d2) in &x.d2 {
            let (least, through) = best.entry(y).or_insert((u32::MAX, Vec::new()));
            if x.d1 + d2 < *least {
                (*least, *through) = (x.d1 + d2, vec![index]);
            } else if x.d1 + d2 == *least && through.last() != Some(&index) {
                through.push(index);
            }
        }
    }
    for (x, address) in graph.iter().flat_map(|x| x.addresses.iter().map(move |address| (x, address))) {
        if best.get(address).is_some_and(|&(least, _)| x.d1 <= least) {
            best.remove(address);
        }
    }
    // The addresses of one router all have the same choice, which then counts once.
    let choices: BTreeSet<_> = best.into_values().map(|(_, through)| through).collect();

    let mut mprs: Vec<_> = graph.iter().map(|x| x.willingness == WILL_ALWAYS).collect();
    choices.iter().filter(|choice| choice.len() == 1).for_each(|choice| mprs[choice[0]] = true);
    let uncovered_by_each = |mprs: &[bool]| {
        let open = choices.iter().filter(|choice| !choice.iter().any(|&x| mprs[x]));
        open.flatten().fold(vec![0; graph.len()], |mut counts, &x| {
            counts[x] += 1;
            counts
        })
    };
    let degree = uncovered_by_each(&vec![false; graph.len()]);
    loop {
        let reach = uncovered_by_each(&mprs);
        let useful = (0..graph.len()).filter(|&x| reach[x] > 0);
        let Some(x) = useful.max_by_key(|&x| (graph[x].willingness, reach[x], degree[x], Reverse(x))) else {
            break;
        };
        mprs[x] = true;
    }
    let mut optional: Vec<_> =
        (0..graph.len()).filter(|&x| mprs[x] && graph[x].willingness < WILL_ALWAYS).collect();
    optional.sort_by_key(|&x| graph[x].willingness);
    for x in optional {
        mprs[x] = choices.iter().any(|choice| choice.iter().all(|&other| other == x || !mprs[other]));
    }
    mprs
}

/// RFC 7187: a neighbour that reaches us more cheaply by way of an MPR is on no shortest path's last hop.
pub(super) fn drop_bypassed(graph: &[Candidate<'_>], mprs: &mut [bool]) {
    let willing = graph.iter().enumerate().filter(|(_, x)| x.willingness > WILL_NEVER);
    let owners: BTreeMap<_, _> =
        willing.flat_map(|(index, x)| x.addresses.iter().map(move |net| (net, index))).collect();
    let mut distance: Vec<_> = graph.iter().map(|x| x.d1).collect();
    let mut open: Vec<_> = (0..graph.len()).filter(|&x| mprs[x]).collect();
    while let Some(nearest) = (0..open.len()).min_by_key(|&at| distance[open[at]]) {
        let x = open.swap_remove(nearest);
        for (&y, d2) in graph[x].d2.iter().filter_map(|(address, d2)| Some((owners.get(address)?, d2))) {
            if distance[x] + d2 < distance[y] {
                distance[y] = distance[x] + d2;
                mprs[y] = graph[y].willingness == WILL_ALWAYS;
                open.extend(Some(y).filter(|y| !open.contains(y)));
            }
        }
    }
}
