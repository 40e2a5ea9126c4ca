//! Networks of routers.

use std::collections::BTreeSet;

use ipnet::IpNet;

use super::*;
use crate::Incoming;
use crate::olsrv2::Roles;
use crate::olsrv2::tc::TC;
use crate::rfc5444::Packet;
use crate::rfc5444::tests::assert_well_formed;
use crate::testing::network::{interface, link_local, prefixes};
use crate::testing::seconds;

const SQUARE: [[usize; 2]; 4] = [[0, 1], [1, 2], [0, 3], [3, 2]];

fn converged(config: &Config, links: &[impl AsRef<[usize]>]) -> Network<Olsrv2> {
    let mut network = network(config, links);
    network.run(10.0);
    assert!(network.is_converged());
    network
}

fn with_prefixes(links: &[[usize; 2]], more: impl Fn(usize) -> Vec<IpNet> + 'static) -> Network<Olsrv2> {
    Network::new(links, 1, move |router, own, seed| {
        Olsrv2::new(Config::default(), &[own, &more(router)].concat(), seed)
    })
}

/// The routers that have sent a TC of `originator` since the log was cleared.
fn senders_of_tcs(network: &Network<Olsrv2>, originator: usize) -> BTreeSet<usize> {
    let from = Some(prefixes(originator)[0].addr());
    let has_one = |bytes| {
        Packet::parse(bytes)
            .unwrap()
            .messages
            .iter()
            .any(|m| m.header.kind == TC && m.header.originator() == from)
    };
    network.log.iter().filter(|(.., bytes)| has_one(bytes)).map(|&(sender, ..)| sender).collect()
}

#[test]
fn a_silent_cut_is_repaired_after_the_hold_time_and_a_lost_carrier_at_once() {
    for (silent, too_soon, soon_enough) in [(true, 3.9, 5.0), (false, 0.0, 3.0)] {
        let mut network = converged(&Config::default(), &SQUARE);
        if silent {
            network.links[0].loss = 1.0;
            network.run(too_soon);
            assert_eq!(network.path(0, 1), Some(vec![0, 1]));
        } else {
            network.set_carrier(0, false);
        }
        network.run(soon_enough);
        assert_eq!(network.path(0, 1), Some(vec![0, 3, 2, 1]));
    }
}

#[test]
fn a_link_that_works_one_way_is_heard_and_never_used() {
    let mut network = network(&Config::default(), &[[0, 1]]);
    network.routers[1].interface_down(network.now, InterfaceId(0));
    let mut deaf = Olsrv2::new(Config::default(), &prefixes(1), 7);
    deaf.interface_up(network.now, interface(1, 0));
    deaf.handle_timeout(seconds(1.0));
    let payload = &deaf.poll_transmit(seconds(1.0)).unwrap().payload;
    let source = link_local(1, 0).into();
    network.routers[0].handle_packet(
        network.now,
        Incoming { interface: InterfaceId(0), source, arrived: network.now, payload },
    );
    network.run(3.0);
    let status = network.routers[0].status(true);
    assert_eq!(
        (serde_json::json!(status.neighbours[0].detail)["status"].as_str(), status.routes.len()),
        (Some("heard"), 0)
    );
}

#[test]
fn a_link_that_is_slow_one_way_gives_a_different_path_each_way() {
    let mut network = network(&Config::default(), &[[0, 1], [0, 2], [2, 1]]);
    for (router, link) in [(0, 0), (0, 1), (2, 1), (2, 2), (1, 2)] {
        set_bitrate(&mut network, router, link, 54);
    }
    network.run(10.0);
    assert_eq!([network.path(0, 1), network.path(1, 0)], [Some(vec![0, 2, 1]), Some(vec![1, 0])]);
}

#[test]
fn a_configured_bitrate_beats_a_reported_one_and_a_neighbours_beats_an_interfaces() {
    let interface_bitrates = [("eth0".into(), 6_000_000)].into();
    let neighbour_bitrates = [(prefixes(2)[1].addr(), 54_000_000)].into();
    let mut network = network(
        &Config { interface_bitrates, neighbour_bitrates, ..Config::default() },
        &[vec![0, 1, 2], vec![0, 3]],
    );
    [0, 1].into_iter().for_each(|link| set_bitrate(&mut network, 0, link, 300));
    network.run(10.0);
    let mut neighbours = network.routers[0].status(false).neighbours;
    neighbours.sort_by_key(|neighbour| neighbour.address);
    assert_eq!(neighbours.iter().map(|n| n.rxcost.unwrap()).collect::<Vec<_>>(), [350, 39, 7]);
}

#[test]
fn only_mprs_relay_and_advertise() {
    // Routers 1 and 2 each join both shared links, so one of them is enough to advertise.
    let mut network = converged(&Config::default(), &[[0, 1, 2], [1, 2, 3], [3, 4, 5]]);
    network.run(30.0);
    network.log.clear();
    network.run(10.0);
    assert_eq!(senders_of_tcs(&network, 3), [1, 2, 3].into());
    assert_eq!([0, 2, 4].map(|router| senders_of_tcs(&network, router).len()), [0; 3]);
}

#[test]
fn an_unwilling_router_carries_no_routes_and_an_eager_one_is_always_chosen() {
    for advertise_all in [false, true] {
        let mut network =
            Network::new(&[[0, 1], [1, 2], [0, 3], [3, 4], [4, 2], [0, 5]], 1, move |router, own, seed| {
                let will = [7, 0, 7, 7, 7, 15][router];
                Olsrv2::new(
                    Config {
                        willingness: Roles { flooding: will, routing: will },
                        advertise_all,
                        ..Config::default()
                    },
                    own,
                    seed,
                )
            });
        network.run(15.0);
        assert!(network.is_converged());
        assert_eq!(network.path(0, 2), Some(vec![0, 3, 4, 2]));
        assert!(senders_of_tcs(&network, 5).contains(&5) && !senders_of_tcs(&network, 0).contains(&1));
    }
}

#[test]
fn the_nearest_gateway_is_used_until_it_says_goodbye() {
    let default: IpNet = "0.0.0.0/0".parse().unwrap();
    let mut network = with_prefixes(&[[0, 1], [1, 2], [2, 3], [3, 4], [4, 5]], move |router| {
        [default].into_iter().filter(|_| router == 0 || router == 5).collect()
    });
    network.run(10.0);
    let gateway = |network: &Network<Olsrv2>, router: usize| {
        network.routers[router]
            .status(true)
            .routes
            .into_iter()
            .find(|route| route.prefix == default)
            .map(|route| route.origin)
    };
    assert_eq!(
        [0, 2, 3].map(|router| gateway(&network, router)),
        [None, Some("10.0.0.1".into()), Some("10.0.0.6".into())]
    );
    network.shut_down(0);
    network.run(1.0);
    assert_eq!((gateway(&network, 2), network.tables[0].len()), (Some("10.0.0.6".into()), 0));
}

#[test]
fn a_restarted_router_is_believed_at_once() {
    // The clock laps the ANSN in 8,192 s.
    for uptime in [20.0, 5000.0, 8180.0] {
        let mut network = converged(&Config::default(), &[[0, 1], [1, 2], [2, 3]]);
        network.run(uptime);
        let ansn = |network: &Network<Olsrv2>| {
            network.routers[0].families[0].topology.remotes[&prefixes(2)[0].addr()].ansn
        };
        let before = ansn(&network);
        network.reboot(2);
        network.run(6.0);
        assert!(network.is_converged() && ansn(&network) != before, "{uptime}");
    }
}

#[test]
fn a_hello_that_strays_onto_another_link_does_not_make_it_symmetric() {
    let mut network = converged(&Config::default(), &[[0, 2], [0, 1]]);
    network.log.clear();
    network.run(2.0);
    let (interface, source) = (InterfaceId(0), link_local(1, 1).into());
    for (.., payload) in network.log.iter().filter(|&&(sender, ..)| sender == 1) {
        network.routers[0]
            .handle_packet(network.now, Incoming { interface, source, arrived: network.now, payload });
    }
    let links = network.routers[0].status(false).neighbours.into_iter().filter(|link| link.address == source);
    assert_eq!(
        links.map(|link| (link.interface, link.cost.is_some())).collect::<BTreeSet<_>>(),
        [("eth0".into(), false), ("eth1".into(), true)].into()
    );
}

#[test]
fn a_poor_link_is_given_up_and_taken_back() {
    let dat =
        crate::dat::Config { formula: crate::dat::Formula::Hop, memory_length: 16, ..Default::default() };
    let (hello_interval, hello_hold_time) = (seconds(0.25), Some(seconds(60.0)));
    let config = Config {
        dat,
        hello_interval,
        hello_hold_time,
        hyst_reject: 0.6,
        hyst_accept: 0.9,
        ..Config::default()
    };
    let mut network = converged(&config, &[[0, 1], [0, 2], [2, 1]]);
    for (loss, path) in [(0.25, vec![0, 1]), (0.7, vec![0, 2, 1]), (0.25, vec![0, 2, 1]), (0.0, vec![0, 1])] {
        network.links[0].loss = loss;
        network.run(18.0);
        assert_eq!(network.path(0, 1), Some(path), "{loss}");
    }
}

#[test]
fn long_hellos_and_tcs_are_split_to_fit_and_tshark_reads_them() {
    // The test network checks every packet against the MTU.
    let scattered = |n: u16| {
        format!("2{:03x}:{:x}:{n:x}::{:x}/128", n % 7, n.wrapping_mul(40_503), n.wrapping_mul(977))
            .parse()
            .unwrap()
    };
    let star: Vec<_> = (1..90).map(|leaf| [0, leaf]).collect();
    let mut network =
        with_prefixes(&star[..3], move |router| (0..300).filter(|_| router == 1).map(scattered).collect());
    network.run(10.0);
    assert_eq!(network.tables[2].len(), 306);
    let mut packets: Vec<_> = network.log.into_iter().map(|(.., bytes)| bytes).collect();

    let mut network = Network::new(&star, 1, move |router, _, seed| {
        Olsrv2::new(Config::default(), &[scattered(router as u16)], seed)
    });
    network.run(6.0);
    assert_eq!(network.tables[1].len(), 89);
    network.set_carrier(40, false);
    network.run(2.0);
    assert_eq!(network.tables[1].len(), 88);
    packets.extend(network.log.into_iter().filter(|&(_, link, _)| link == 0).map(|(.., bytes)| bytes));
    assert_well_formed(packets.iter().map(Vec::as_slice));
}

#[test]
fn tshark_reads_all_that_a_signed_and_changing_network_sends() {
    let config = Config {
        key: Some("secret".into()),
        key_id: Some("1".into()),
        metric_type: 224,
        ..Config::default()
    };
    for config in [Config::default(), config] {
        let mut network = converged(&config, &SQUARE);
        network.links[0].loss = 0.5;
        network.run(20.0);
        network.shut_down(2);
        network.run(5.0);
        assert_well_formed(network.log.iter().map(|(.., bytes)| &bytes[..]));
    }
}
