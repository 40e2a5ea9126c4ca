//! How networks of routers behave.

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;

use super::network;
use crate::Router;
use crate::babel::{Babel, Config, LinkCost};
use crate::testing::network::{Network, prefixes};
use crate::testing::{seconds, seeded};

const DIAMOND: [[usize; 2]; 4] = [[0, 1], [1, 3], [0, 2], [2, 3]];

fn with(metric: LinkCost) -> Config {
    Config { metric, ..Config::default() }
}

/// The diamond of RFC 9616, in which router 2 is far away.
fn paris_tokyo(config: &Config, seed: u64) -> Network<Babel> {
    let mut network = network(config, &DIAMOND, seed);
    network.links[2].delay = seconds(0.12);
    network.links[3].delay = seconds(0.12);
    network
}

#[test]
fn a_long_line_converges_within_one_hello_interval() {
    let line: Vec<_> = (0..19).map(|n| [n, n + 1]).collect();
    for metric in [LinkCost::Rtt, LinkCost::Etx, LinkCost::Hop] {
        let mut network = network(&with(metric), &line, 1);
        network.run(4.0);
        assert!(network.is_converged(), "{metric:?}");
    }
}

#[test]
fn a_shared_link_with_more_neighbours_than_one_packet_of_ihus_converges() {
    let mut network = network(&Config::default(), &[(0..50).collect::<Vec<_>>()], 1);
    network.run(6.0);
    assert!(network.pairs().all(|(from, to)| network.path(from, to).is_some_and(|path| path.len() <= 2)));
    assert!(network.routers[0].status(false).neighbours.iter().all(|neighbour| neighbour.rtt_s.is_some()));
}

#[test]
fn rtt_takes_the_near_path_and_the_far_one_after_a_silent_cut() {
    for seed in 0..20 {
        let mut network = paris_tokyo(&Config::default(), seed);
        network.run(20.0);
        assert_eq!(network.path(0, 3), Some(vec![0, 1, 3]));
        network.links[0].loss = 1.0;
        network.run(16.0);
        assert_eq!(network.path(0, 3), Some(vec![0, 2, 3]));
        assert!(network.is_converged());
    }
}

#[test]
fn rtt_is_measured_across_the_timestamp_wrap() {
    let mut network = paris_tokyo(&Config::default(), 1);
    for _minute in 0..75 {
        network.run(60.0);
        let rtt = network.routers[2].status(false).neighbours[0].rtt_s.unwrap();
        assert!((rtt - 0.24).abs() < 1e-4, "{rtt}");
    }
}

#[test]
fn etx_leaves_a_lossy_link_for_two_clean_hops() {
    let mut network = network(&with(LinkCost::Etx), &[[0, 1], [0, 2], [2, 1]], 1);
    network.links[0].loss = 0.6;
    network.run(120.0);
    assert_eq!(network.path(0, 1), Some(vec![0, 2, 1]));
}

#[test]
fn hysteresis_delays_a_switch_but_does_not_prevent_it() {
    let seconds_to_switch = |hysteresis| {
        let config = Config { hysteresis, rtt_smoothing: 0.0, ..Config::default() };
        let mut network = paris_tokyo(&config, 1);
        network.run(30.0);
        for (link, delay) in [0.12, 0.12, 0.04, 0.04].into_iter().enumerate() {
            network.links[link].delay = seconds(delay);
        }
        (1..100).find(|_| {
            network.run(1.0);
            network.path(0, 3) == Some(vec![0, 2, 3])
        })
    };
    let (without, with) =
        (seconds_to_switch(Some(Duration::ZERO)).unwrap(), seconds_to_switch(None).unwrap());
    assert!(with >= without + 5, "{with} s with, {without} s without");
}

#[test]
fn starvation_ends_within_a_second() {
    let ring: Vec<_> = (0..6).map(|n| [n, (n + 1) % 6]).collect();
    let mut network = network(&Config::default(), &ring, 1);
    network.run(20.0);
    network.set_carrier(0, false);
    network.run(1.5);
    assert_eq!(network.path(0, 1), Some(vec![0, 5, 4, 3, 2, 1]));
}

#[test]
fn a_goodbye_moves_traffic_at_once_and_leaves_no_route() {
    let mut network = paris_tokyo(&Config::default(), 1);
    network.run(20.0);
    network.shut_down(1);
    network.run(2.0);
    assert_eq!(network.path(0, 3), Some(vec![0, 2, 3]));
    assert!(network.tables[1].is_empty());
    network.run(300.0);
    for router in [0, 2, 3] {
        assert!(prefixes(1).iter().all(|prefix| !network.routers[router].table.contains_key(prefix)));
    }
}

#[test]
fn a_rebooted_router_is_reachable_again_within_seconds() {
    let mut network = network(&Config::default(), &[[0, 1], [1, 2], [2, 3]], 1);
    network.run(20.0);
    network.reboot(1);
    network.run(4.0);
    assert!(network.is_converged());
}

#[test]
fn a_quiet_network_changes_no_route() {
    let mut network = paris_tokyo(&Config::default(), 1);
    network.run(60.0);
    let changes =
        |network: &Network<Babel>| network.routers.iter().map(|r| r.counters.route_changes).sum::<u64>();
    let before = changes(&network);
    network.run(600.0);
    assert_eq!(changes(&network), before);
}

#[derive(Clone, Debug)]
enum Change {
    Loss(f64),
    Delay(f64),
    Carrier(bool),
}

fn any_config() -> impl Strategy<Value = Config> {
    let metric = prop_oneof![Just(LinkCost::Rtt), Just(LinkCost::Etx), Just(LinkCost::Hop)];
    (metric, any::<[bool; 3]>()).prop_map(|(metric, [split, acknowledgements, hysteresis])| Config {
        metric,
        split_horizon: (!split).then_some(false),
        acknowledgements,
        hysteresis: (!hysteresis).then_some(Duration::ZERO),
        ..Config::default()
    })
}

/// A random tree with random extra links.
fn any_graph() -> impl Strategy<Value = Vec<[usize; 2]>> {
    (vec(any::<usize>(), 2..9), vec(any::<[usize; 2]>(), 1..9)).prop_map(|(parents, extra)| {
        let tree = parents.iter().enumerate().map(|(index, parent)| [parent % (index + 1), index + 1]);
        let extra = extra.iter().map(|pair| pair.map(|end| end % (parents.len() + 1)));
        tree.chain(extra.filter(|[a, b]| a != b)).collect()
    })
}

fn any_change() -> impl Strategy<Value = Change> {
    prop_oneof![
        Just(Change::Loss(1.0)),
        (0.0..0.7).prop_map(Change::Loss),
        (0.0..0.3).prop_map(Change::Delay),
        any::<bool>().prop_map(Change::Carrier),
    ]
}

fn hops(graph: &[[usize; 2]], from: usize, to: usize) -> usize {
    let mut reached = vec![from];
    let found = (0..).find(|_| {
        let done = reached.contains(&to);
        let adjacent = graph.iter().filter(|link| link.iter().any(|end| reached.contains(end)));
        reached = adjacent.flatten().copied().collect();
        done
    });
    found.unwrap()
}

proptest! {
    #![proptest_config(seeded(150))]

    /// `Network` looks for a loop after every single change of route.
    #[test]
    fn no_loop_ever_forms_and_paths_end_up_shortest(
        config in any_config(),
        graph in any_graph(),
        changes in vec((0.0..12.0, any::<usize>(), any_change()), 10..40),
        seed in any::<u64>(),
    ) {
        let mut network = network(&config, &graph, seed);
        for link in &mut network.links {
            (link.loss, link.jitter) = (0.15, seconds(0.1));
        }
        for (wait, link, change) in changes {
            network.run(wait);
            let link = link % graph.len();
            match change {
                Change::Loss(loss) => network.links[link].loss = loss,
                Change::Delay(delay) => network.links[link].delay = seconds(delay),
                Change::Carrier(up) => network.set_carrier(link, up),
            }
        }

        for index in 0..graph.len() {
            let link = &mut network.links[index];
            (link.loss, link.jitter, link.delay) = (0.0, Duration::ZERO, seconds(0.001));
            network.set_carrier(index, true);
        }
        network.run(200.0);
        for (from, to) in network.pairs() {
            prop_assert_eq!(network.path(from, to).map(|path| path.len() - 1), Some(hops(&graph, from, to)));
        }
    }
}
