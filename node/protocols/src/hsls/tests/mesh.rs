//! How networks of routers behave.

use petgraph::algo::dijkstra;
use petgraph::graph::{NodeIndex, UnGraph};
use proptest::collection::vec;
use proptest::prelude::*;

use super::network::{Network, id, prefixes};
use super::{grid, line, seconds, seeded};
use crate::Router;
use crate::etx::Beacon;
use crate::hsls::quantity::SeqNo;
use crate::hsls::wire::Message;
use crate::hsls::{Carrier, Config, EtxConfig, Family, Interval, LinkCost, Scope};

const DIAMOND: [[usize; 2]; 5] = [[0, 1], [1, 3], [0, 2], [2, 4], [4, 3]];

fn with(metric: LinkCost) -> Config {
    Config { etx: EtxConfig { metric, ..EtxConfig::default() }, ..Config::default() }
}

fn settled(config: &Config, links: &[impl AsRef<[usize]>]) -> Network {
    let mut network = Network::new(config, links, 1);
    network.run(20.0);
    assert!(network.is_converged());
    network
}

#[test]
fn a_grid_converges_within_five_hellos_under_every_metric_and_carrier() {
    for metric in [LinkCost::Etx, LinkCost::Cuwin, LinkCost::Hop] {
        for beacon_carrier in [Carrier::Hsls, Carrier::Ip] {
            let mut network = Network::new(&Config { beacon_carrier, ..with(metric) }, &grid(6), 1);
            assert!(network.time_until(Network::is_converged) < 5.0, "{metric:?} {beacon_carrier:?}");
        }
    }
}

#[test]
fn a_shared_link_with_more_neighbours_than_one_beacon_lists_converges() {
    let mut network = Network::new(&Config::default(), &[(0..50).collect::<Vec<_>>()], 1);
    network.run(6.0);
    assert!(network.pairs().all(|(from, to)| network.path(from, to).is_some_and(|path| path.len() <= 2)));
}

#[test]
fn beacons_ride_on_hellos_or_go_alone_and_are_never_passed_on() {
    let quarter = Some(Interval::at_most(seconds(0.25)));
    let etx = EtxConfig { withhold: Some(0.0), ..EtxConfig::default() };
    for (beacon_carrier, beacon_interval, expected) in [
        (Carrier::Hsls, None, [0, 20, 0]),
        (Carrier::Ip, None, [20, 0, 20]),
        (Carrier::Hsls, quarter, [60, 20, 0]),
    ] {
        let config = Config { beacon_carrier, beacon_interval, etx: etx.clone(), ..Config::default() };
        let mut network = settled(&config, &line(3));
        network.sent.clear();
        network.run(200.0);
        let ours = || network.sent.iter().filter(|sent| sent.from == 1 && sent.transmit.interface.0 == 1);
        let alone = ours().filter(|sent| Beacon::decode(&sent.transmit.payload).is_some()).count();
        let hellos = |empty| {
            let messages = ours().flat_map(|sent| sent.messages());
            messages.filter(|m| matches!(m, Message::Hello(beacon) if beacon.is_empty() == empty)).count()
        };
        assert_eq!([alone, hellos(false), hellos(true)].map(|count| (count + 5) / 10), expected);
        assert_eq!(network.router(2).status(false).neighbours.len(), 1);
    }
}

#[test]
fn routers_with_different_intervals_and_carriers_work_together() {
    let mut network = Network::new(&Config::default(), &line(3), 1);
    network.start(
        1,
        &Config { hello_interval: seconds(0.05), beacon_carrier: Carrier::Ip, ..Config::default() },
        &[],
    );
    network.start(2, &Config { hello_interval: seconds(5.0), ..Config::default() }, &[]);
    network.time_until(Network::is_converged);
    for _ in 0..300 {
        network.run(1.0);
        assert!(network.is_converged());
    }
}

#[test]
fn over_ipv4_only_ipv4_is_routed() {
    let mut network = Network::new(&Config { transport: Family::V4, ..Config::default() }, &line(3), 1);
    network.run(6.0);
    assert_eq!(prefixes(2).map(|prefix| network.follow(0, prefix)), [vec![0, 1, 2], vec![0]]);
    assert!(network.sent.iter().all(|sent| sent.transmit.destination.is_ipv4()));
}

#[test]
fn etx_and_cuwin_leave_a_lossy_link_for_two_clean_hops_and_hop_does_not() {
    let share_of_detour = |metric| {
        let mut network = settled(&with(metric), &[[0, 1], [0, 2], [2, 1]]);
        network.links[0].loss = 0.6;
        network.run(30.0);
        let detours = (0..500).filter(|_| {
            network.run(1.0);
            network.path(0, 1) == Some(vec![0, 2, 1])
        });
        detours.count() as f64 / 500.0
    };
    let shares = [LinkCost::Etx, LinkCost::Cuwin, LinkCost::Hop].map(share_of_detour);
    assert!(shares[0] == 1.0 && shares[1] > 0.6 && shares[2] < 0.1, "{shares:?}");
}

#[test]
fn a_bye_moves_routes_at_once_and_a_kill_after_three_missed_beacons() {
    let [bye, kill] = [Network::stop, Network::kill].map(|end| {
        let mut network = settled(&Config::default(), &DIAMOND);
        end(&mut network, 1);
        network.time_until(Network::is_converged)
    });
    assert!(bye < 0.11 && (2.4..4.0).contains(&kill), "{bye} {kill}");
}

#[test]
fn a_bye_works_without_the_last_update_and_tells_the_return_time() {
    let etx = EtxConfig { return_time: Some(seconds(90.0)), ..EtxConfig::default() };
    let mut network = settled(&Config { etx, beacon_carrier: Carrier::Ip, ..Config::default() }, &DIAMOND);
    network.links[0].loss = 1.0;
    network.stop(1);
    let bye = network.sent.last().unwrap().transmit.payload.clone();
    network.deliver(0, 0, super::network::interface(1, 0).link_local.into(), &bye);
    assert_eq!(network.follow(0, prefixes(3)[0])[1], 2);
    assert_eq!(serde_json::json!(network.router(0).status(false).neighbours[0].detail)["returns_in_s"], 90.0);
}

#[test]
fn a_newcomer_is_handed_a_database_of_many_packets_over_a_lossy_link() {
    let mut network = Network::new(&Config::default(), &[grid(8), vec![[63, 64]]].concat(), 1);
    network.kill(64);
    network.run(40.0);
    network.links.last_mut().unwrap().loss = 0.3;
    network.sent.clear();
    network.start(64, &Config::default(), &[]);
    assert!(network.time_until(Network::is_converged) < 30.0);
    let pages = network.sent.iter().filter(|sent| sent.from == 63).flat_map(|sent| sent.messages());
    assert!(pages.filter(|message| matches!(message, Message::DatabaseReply { .. })).count() >= 5);
    // What is no news to the network is not flooded again.
    let flooded = network.sent.iter().filter(|sent| sent.from < 63).flat_map(|sent| sent.updates());
    assert!(flooded.into_iter().all(|update| update.key.origin >= id(63)));
}

#[test]
fn two_networks_that_meet_learn_all_of_each_other() {
    for apart in [10.0, 100.0] {
        let mut network = settled(&Config::default(), &line(12));
        network.links[5].loss = 1.0;
        network.start(0, &Config::default(), &["192.0.2.0/24".parse().unwrap()]);
        network.run(apart);
        network.links[5].loss = 0.0;
        let knows = |network: &Network| network.follow(11, "192.0.2.0/24".parse().unwrap()).len() == 12;
        assert!(network.time_until(|network| network.is_converged() && knows(network)) < 12.0);
    }
}

#[test]
fn a_router_that_its_neighbour_forgot_still_learns_what_it_missed() {
    // Router 0 forgets after 64 seconds, and router 1 after 6.4.
    let mut network = Network::new(&Config::default(), &line(4), 1);
    network.start(0, &Config { hello_interval: seconds(0.1), ..Config::default() }, &[]);
    network.kill(3);
    network.run(20.0);
    network.links[0].loss = 1.0;
    network.run(10.0);
    network.start(3, &Config::default(), &[]);
    network.run(20.0);
    network.links[0].loss = 0.0;
    assert!(network.time_until(Network::is_converged) < 10.0);
}

#[test]
fn withheld_beacons_change_no_cost_on_clean_links() {
    let sized = EtxConfig { packet_size: Some(1500), ..EtxConfig::default() };
    for config in [with(LinkCost::Etx), with(LinkCost::Cuwin), Config { etx: sized, ..Config::default() }] {
        let mut network = settled(&Config { refresh_interval: Some(seconds(5000.0)), ..config }, &line(3));
        network.sent.clear();
        network.run(1000.0);
        assert_eq!(network.originated(1), []);
    }
}

#[test]
fn lost_updates_are_sent_again_long_before_the_periodic_one() {
    for seed in 0..10 {
        let mut network = Network::new(&with(LinkCost::Hop), &line(12), seed);
        network.links.iter_mut().for_each(|link| link.loss = 0.3);
        assert!(network.time_until(Network::is_converged) < 60.0, "{seed}");
    }
}

#[test]
fn the_update_of_a_dead_router_ages_out_and_no_other_does() {
    let mut network =
        settled(&Config { refresh_interval: Some(seconds(10.0)), ..Config::default() }, &line(4));
    network.kill(3);
    let time = network.time_until(|network| network.router(0).database.seqno(id(3)).is_none());
    assert!((25.0..37.0).contains(&time), "{time}");
    network.run(100.0);
    assert!(network.is_converged() && (0..3).all(|router| network.router(router).database.len() == 3));
}

#[test]
fn a_restarted_router_outnumbers_its_earlier_life_wherever_that_had_counted_to() {
    for seqno in [5, 0x7FFF, 0x8000, 0xFFFF] {
        let mut network = Network::new(&Config::default(), &line(6), 1);
        network.act(0, |router, _| router.origin.seqno = Some(SeqNo(seqno - 1)));
        network.run(20.0);
        let prefix = "192.0.2.0/24".parse().unwrap();
        network.start(0, &Config::default(), &[prefix]);
        assert!(network.time_until(|network| network.follow(5, prefix).len() == 6) < 10.0, "{seqno}");
    }
}

#[test]
fn a_router_that_restarted_in_another_partition_outnumbers_its_earlier_life_when_they_meet() {
    let mut network = Network::new(&Config::default(), &line(6), 1);
    network.act(0, |router, _| router.origin.seqno = Some(SeqNo(1000)));
    network.run(20.0);
    network.links[1].loss = 1.0;
    let prefix = "192.0.2.0/24".parse().unwrap();
    network.start(0, &Config::default(), &[prefix]);
    network.start(1, &Config::default(), &[]);
    network.run(20.0);
    network.links[1].loss = 0.0;
    assert!(network.time_until(|network| network.follow(5, prefix).len() == 6) < 10.0);
}

#[test]
fn updates_are_followed_across_the_wrap_of_their_numbers() {
    let mut network = Network::new(&Config::default(), &DIAMOND, 1);
    network.act(0, |router, _| router.origin.seqno = Some(SeqNo(0xFFFB)));
    for up in [true, false].repeat(4) {
        network.set_carrier(0, up);
        network.run(6.0);
        assert_eq!(network.path(3, 0).unwrap().len(), if up { 3 } else { 4 });
        assert_eq!(network.router(3).database.seqno(id(0)), network.router(0).origin.seqno);
    }
    assert!(network.router(0).origin.seqno.unwrap().0 < 100);
}

#[test]
fn of_two_links_to_one_router_the_better_is_used() {
    let mut network = settled(&Config::default(), &[[0, 1], [0, 1]]);
    for (lossy, other) in [(0, "eth1"), (1, "eth0")] {
        (network.links[lossy].loss, network.links[1 - lossy].loss) = (0.4, 0.0);
        network.run(100.0);
        assert!(network.router(0).status(true).routes.iter().all(|route| route.interface == other));
    }
}

#[test]
fn one_seed_gives_the_same_packets() {
    let [first, again, other] = [1, 1, 2].map(|seed| {
        let mut network = Network::new(&Config::default(), &grid(3), seed);
        network.run(10.0);
        network.sent.into_iter().map(|sent| (sent.at, sent.transmit.payload)).collect::<Vec<_>>()
    });
    assert!(first == again && first != other);
}

#[derive(Clone, Debug)]
enum Change {
    Loss(f64),
    Carrier(bool),
    Kill,
    Stop,
    Start,
}

fn change() -> impl Strategy<Value = Change> {
    prop_oneof![
        prop_oneof![Just(0.0), Just(0.4), Just(1.0)].prop_map(Change::Loss),
        any::<bool>().prop_map(Change::Carrier),
        prop_oneof![Just(Change::Kill), Just(Change::Stop), Just(Change::Start), Just(Change::Start)],
    ]
}

proptest! {
    #![proptest_config(seeded(96))]

    /// The wait is shorter than the periodic update's, so this is the work of the schedule and the hand-over.
    #[test]
    fn routes_are_shortest_paths_once_change_stops(
        (count, chords) in (4..18_usize).prop_flat_map(|count| (Just(count), vec(vec(0..count, 2..4), 0..8))),
        changes in vec((0.0..6.0, any::<prop::sample::Index>(), change()), 0..25),
        metric in prop_oneof![Just(LinkCost::Etx), Just(LinkCost::Hop)],
        scope in prop_oneof![3 => Just(Scope::Hazy), 1 => Just(Scope::Global)],
        (adaptive, seed) in any::<(bool, u64)>(),
    ) {
        let distinct = |members: &Vec<usize>| members.iter().enumerate().all(|(at, m)| !members[..at].contains(m));
        let links: Vec<_> = line(count).into_iter().map(Vec::from).chain(chords.into_iter().filter(distinct)).collect();
        let config = Config { scope, adaptive, ..with(metric) };
        let mut network = Network::new(&config, &links, seed);
        network.links.iter_mut().for_each(|link| link.jitter = seconds(0.03));
        for (after, index, change) in changes {
            network.run(after);
            let (link, router) = (index.index(links.len()), index.index(count));
            match change {
                Change::Loss(loss) => network.links[link].loss = loss,
                Change::Carrier(up) => {
                    network.links[link].loss = f64::from(!up);
                    network.set_carrier(link, up);
                }
                Change::Kill => network.kill(router),
                Change::Stop => network.stop(router),
                Change::Start => network.start(router, &config, &[]),
            }
        }
        let mut truth = UnGraph::<(), ()>::new_undirected();
        (0..count).for_each(|_| _ = truth.add_node(()));
        for link in (0..links.len()).filter(|&link| network.links[link].loss < 1.0).collect::<Vec<_>>() {
            network.links[link].loss = 0.0;
            network.set_carrier(link, true);
            let on = network.pairs().filter(|(a, b)| links[link].contains(a) && links[link].contains(b));
            truth.extend_with_edges(on.map(|(a, b)| (a as u32, b as u32)));
        }
        network.run(150.0);
        for (from, to) in network.pairs() {
            let fewest = dijkstra(&truth, NodeIndex::new(from), None, |_| 1).get(&NodeIndex::new(to)).copied();
            prop_assert_eq!(network.path(from, to).map(|path| path.len() - 1), fewest, "{} to {}", from, to);
            prop_assert!(fewest.is_some() || !network.tables[from].contains_key(&prefixes(to)[0]));
        }
    }

    /// Here links have costs that differ, and differ each way, by what their ends advertise.
    #[test]
    fn routes_are_shortest_by_the_advertised_costs(losses in vec(0.0..0.4, 24), seed: u64) {
        let etx = EtxConfig { smoothing: Some(0.999), ..EtxConfig::default() };
        let mut network = Network::new(&Config { etx, ..Config::default() }, &grid(4), seed);
        network.links.iter_mut().zip(losses).for_each(|(link, loss)| link.loss = loss);
        network.run(60.0);
        network.links.iter_mut().for_each(|link| link.loss = 0.0);
        let views = |network: &Network| {
            (0..16).map(|router| network.router(router).status(true).topology).collect::<Vec<_>>()
        };
        while !views(&network).windows(2).all(|pair| pair[0] == pair[1] && pair[0].len() == 48) {
            prop_assert!(network.now < seconds(250.0), "the routers never agreed");
            network.run(1.0);
        }
        let number = |id: &str| id.rsplit('.').next().unwrap().parse::<u32>().unwrap() - 1;
        let edges = views(&network).remove(0).into_iter().map(|e| (number(&e.from), number(&e.to), e.cost));
        let graph = petgraph::Graph::<(), u32>::from_edges(edges);
        // A search may still be due for the last update.
        (0..16).for_each(|router| network.act(router, |router, now| router.find_routes(now)));
        for (from, to) in network.pairs() {
            let nodes: Vec<_> = network.path(from, to).unwrap().into_iter().map(NodeIndex::new).collect();
            let cost: u32 = nodes.windows(2).map(|hop| graph[graph.find_edge(hop[0], hop[1]).unwrap()]).sum();
            prop_assert_eq!(cost, dijkstra(&graph, nodes[0], None, |edge| *edge.weight())[&NodeIndex::new(to)]);
        }
    }
}
