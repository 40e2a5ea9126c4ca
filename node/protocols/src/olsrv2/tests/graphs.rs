//! Properties on random graphs.

use std::collections::BTreeMap;

use ipnet::IpNet;
use petgraph::algo::{dijkstra, is_cyclic_directed};
use petgraph::graph::DiGraph;
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::*;
use crate::backpressure;
use crate::link_metric::Metric;
use crate::olsrv2::mpr::{self, Candidate, WILL_ALWAYS, WILL_NEVER};
use crate::olsrv2::multipath;
use crate::testing::network::prefixes;
use crate::testing::{seconds, seeded};

fn address(number: usize) -> IpNet {
    prefixes(number)[0]
}

/// A connected graph. Some links join three routers, and each member has its own incoming bitrate.
fn graph() -> impl Strategy<Value = Vec<BTreeMap<usize, u64>>> {
    let rate = || select(&[1u64, 6, 11, 54, 54, 300][..]);
    (3..12usize).prop_flat_map(move |count| {
        let tree = vec((any::<Index>(), rate(), rate()), count - 1).prop_map(|links| {
            let link = |(child, (parent, down, up)): (usize, (Index, _, _))| {
                [(parent.index(child), up), (child, down)].into()
            };
            (1..).zip(links).map(link).collect::<Vec<_>>()
        });
        (tree, vec(btree_map(0..count, rate(), 2..4), 0..count))
            .prop_map(|(tree, more)| [tree, more].concat())
    })
}

fn converge(links: &[BTreeMap<usize, u64>]) -> Network<Olsrv2> {
    converge_with(links, 0)
}

/// The routers whose bits are set in `extended` run backpressure, with few reports.
fn converge_with(links: &[BTreeMap<usize, u64>], extended: u16) -> Network<Olsrv2> {
    let members: Vec<Vec<_>> = links.iter().map(|link| link.keys().copied().collect()).collect();
    let mut network = Network::new(&members, 1, move |router, own, seed| {
        let (enabled, qr_interval) = (extended >> router & 1 == 1, seconds(8.0));
        let backpressure = backpressure::Config { enabled, qr_interval, ..Default::default() };
        Olsrv2::new(Config { backpressure, ..Config::default() }, own, seed)
    });
    for (link, rates) in links.iter().enumerate() {
        rates.iter().for_each(|(&router, &rate)| set_bitrate(&mut network, router, link, rate));
    }
    network.run(25.0);
    network
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn an_mpr_set_has_the_properties_of_section_18_3_and_no_spare_member(
        neighbours in vec((select(&[0u8, 3, 7, 7, 7, 15][..]), 1..4u32, btree_map(0..14usize, 1..4u32, 0..6)), 0..8),
    ) {
        let addresses: Vec<_> = (0..neighbours.len()).map(|x| [address(x)]).collect();
        let graph = neighbours.iter().zip(&addresses).map(|((willingness, d1, d2), addresses)| {
            let d2 = d2.iter().map(|(&y, &d2)| (address(y), d2)).collect();
            Candidate { willingness: *willingness, addresses, d1: *d1, d2 }
        });
        let mprs = mpr::select(&graph.collect::<Vec<_>>());
        let distances = |set: &dyn Fn(usize) -> bool| -> Vec<_> {
            let through = |y| (0..neighbours.len()).filter(|&x| set(x)).filter_map(|x| Some(neighbours[x].1 + neighbours[x].2.get(&y)?)).min();
            (0..14).map(|y| through(y).into_iter().chain(neighbours.get(y).map(|n| n.1)).min()).collect()
        };
        let best = distances(&|x| neighbours[x].0 > WILL_NEVER);
        prop_assert_eq!(&distances(&|x| mprs[x]), &best);
        for (x, &(willingness, ..)) in neighbours.iter().enumerate() {
            let needed = distances(&|other| mprs[other] && other != x) != best;
            prop_assert_eq!(mprs[x], willingness == WILL_ALWAYS || (willingness > WILL_NEVER && needed));
        }
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn flooding_mprs_cover_every_two_hop_neighbour(links in graph()) {
        let network = converge(&links);
        let adjacent = |a, b| links.iter().any(|link| link.contains_key(&a) && link.contains_key(&b));
        for (from, to) in network.pairs().filter(|&(from, to)| !adjacent(from, to)) {
            let between = |via: &usize| adjacent(from, *via) && adjacent(*via, to);
            let neighbours = &network.routers[from].families[0].hood.neighbours;
            let is_mpr = |via| neighbours.values().any(|n| n.mpr.flooding && n.addresses == [address(via)]);
            let relays: Vec<_> = (0..network.routers.len()).filter(between).collect();
            prop_assert!(relays.is_empty() || relays.into_iter().any(is_mpr), "{from} to {to}");
        }
    }

    #[test]
    fn converged_routes_cost_what_dijkstra_finds_on_the_true_graph(links in graph()) {
        let network = converge(&links);
        let cost = |rate: u64| Metric::at_least((2097.152 / rate as f64).round() as u32).get();
        let edges = links.iter().flat_map(|link| {
            link.keys().flat_map(move |&from| link.iter().map(move |(&to, &rate)| (from as u32, to as u32, cost(rate))))
        });
        let truth = DiGraph::<(), u32>::from_edges(edges);
        for (from, to) in network.pairs().filter(|(from, to)| from != to) {
            let shortest = dijkstra(&truth, (from as u32).into(), None, |edge| *edge.weight())[&petgraph::graph::NodeIndex::new(to)];
            let routes = network.routers[from].status(true).routes;
            let metrics = prefixes(to).map(|prefix| routes.iter().find(|route| route.prefix == prefix).and_then(|route| route.metric));
            prop_assert_eq!(metrics, [Some(shortest); 2], "{} to {}", from, to);
            prop_assert!(network.path(from, to).is_some());
        }
    }
}

/// The routers that `from` may hand a packet for `to`.
fn next_hops(network: &Network<Olsrv2>, from: usize, to: usize) -> Vec<usize> {
    let (router, family) = (&network.routers[from], &network.routers[from].families[0]);
    let route = family.routes.iter().find(|route| route.prefix == address(to)).unwrap();
    let choices = multipath::choices(family, route).into_iter();
    let hops = choices.filter(|choice| choice.ordinary || router.scheduler.is_some());
    hops.map(|choice| (0..).find(|&other| address(other).addr() == choice.neighbour).unwrap()).collect()
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn no_choice_of_next_hops_loops_whichever_routers_are_extended(
        links in graph(), few_rates: bool, extended in prop_oneof![Just(u16::MAX), any::<u16>()],
    ) {
        // Costs of 1, 2 and 3 make many paths equally short.
        let rate = |rate: u64| if few_rates { 2097 / (1 + rate % 3) } else { rate };
        let links: Vec<_> = links.iter().map(|link| link.iter().map(|(&router, &r)| (router, rate(r))).collect()).collect();
        let network = converge_with(&links, extended);
        for to in 0..network.routers.len() {
            let senders = (0..network.routers.len()).filter(|&from| from != to);
            let edges = senders.flat_map(|from| next_hops(&network, from, to).into_iter().map(move |hop| (from as u32, hop as u32)));
            let graph = DiGraph::<(), ()>::from_edges(edges);
            prop_assert!(!is_cyclic_directed(&graph) && graph.externals(petgraph::Outgoing).count() == 1, "to {to}");
        }
    }
}

#[test]
fn a_slower_path_of_as_many_hops_stays_usable() {
    let link = |a, b, rate| BTreeMap::from([(a, rate), (b, rate)]);
    let links =
        [link(0, 1, 54), link(1, 2, 54), link(2, 5, 54), link(0, 3, 11), link(3, 4, 11), link(4, 5, 54)];
    assert_eq!(next_hops(&converge_with(&links, u16::MAX), 0, 5), [1, 3]);
    let with_a_plain_relay = [link(0, 1, 54), link(1, 3, 54), link(0, 2, 54), link(2, 3, 54)];
    assert_eq!(next_hops(&converge_with(&with_a_plain_relay, !0b100), 0, 3), [1, 2]);
}

#[test]
fn a_neighbour_with_a_cheaper_way_through_an_mpr_is_no_routing_mpr() {
    let addresses = [0, 1, 2].map(|x| [address(x)]);
    let candidate = |x: usize, d1, d2: &[(usize, u32)]| Candidate {
        willingness: 7,
        addresses: &addresses[x],
        d1,
        d2: d2.iter().map(|&(y, d2)| (address(y), d2)).collect(),
    };
    let graph = [candidate(0, 1, &[(1, 1)]), candidate(1, 9, &[(2, 1), (8, 1)]), candidate(2, 4, &[(9, 1)])];
    let mut mprs = mpr::select(&graph);
    assert_eq!(mprs, [true; 3]);
    mpr::drop_bypassed(&graph, &mut mprs);
    assert_eq!(mprs, [true, false, false]);
}
