//! A network under a stream of malformed packets, or of invented neighbours and originators.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr};

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use super::*;
use crate::Incoming;
use crate::link_metric::{Metric, Metrics};
use crate::nhdp::{ADDRESSES, AddressTlvs, Hello, LINKS, LinkStatus, LocalIf, Roles, STREAM, TWO_HOPS};
use crate::olsrv2::family::IPV6;
use crate::olsrv2::tc::{Advert, Role, Tc};
use crate::olsrv2::topology::{RECORDS, ROUTERS, TUPLES};
use crate::testing::network::{link_local, prefixes};
use crate::testing::seconds;

/// The longest validity time that there is, nearly.
const FOR_WEEKS: f64 = 3e6;
/// The stream reaches router 1 on link 0. Router 4 is on that link too, and starts late.
const VICTIM: usize = 1;
const NEWCOMER: usize = 4;

fn network_without_the_newcomer() -> Network<Olsrv2> {
    let links = [vec![0, VICTIM, NEWCOMER], vec![VICTIM, 2], vec![2, 3], vec![NEWCOMER, 5]];
    let mut network = network(&Config::default(), &links);
    network.shut_down(NEWCOMER);
    network.run(20.0);
    network
}

fn invented(number: usize, item: usize) -> IpAddr {
    Ipv6Addr::from_bits(0x2001_0db8 << 96 | (number as u128) << 16 | item as u128).into()
}

fn invented_source(number: usize) -> IpAddr {
    Ipv6Addr::from_bits(0xfe80_0001 << 96 | number as u128).into()
}

fn hear(network: &mut Network<Olsrv2>, source: IpAddr, payload: &[u8]) {
    let packet = Incoming { interface: InterfaceId(0), source, arrived: network.now, payload };
    network.routers[VICTIM].handle_packet(network.now, packet);
}

/// A HELLO that chooses the victim as its MPR, with so many more addresses and 2-hop neighbours.
fn hear_hello(network: &mut Network<Olsrv2>, number: usize, addresses: usize, two_hops: usize) {
    let metric = Some(Metric::MAXIMUM);
    let metrics = Metrics { link_in: metric, link_out: None, neighbour_in: metric, neighbour_out: metric };
    let symmetric = AddressTlvs { link: Some(LinkStatus::Symmetric), metrics, ..AddressTlvs::default() };
    let own = |local| AddressTlvs { local: Some(local), ..AddressTlvs::default() };
    let mut all = BTreeMap::from([
        (
            IpAddr::from(link_local(VICTIM, 0)).into(),
            AddressTlvs { mpr: Roles { flooding: true, routing: true }, ..symmetric },
        ),
        (invented(number, 0).into(), own(LocalIf::This)),
    ]);
    all.extend((1..=addresses).map(|item| (invented(number, item).into(), own(LocalIf::Other))));
    all.extend((0..two_hops).map(|item| (invented(number, 2000 + item).into(), symmetric)));
    let willingness = Some(Roles { flooding: 7, routing: 7 });
    let hello =
        Hello { originator: None, validity: seconds(FOR_WEEKS), interval: None, willingness, addresses: all };
    let message = hello.write(invented(number, 0), 0, 60_000).concat();
    hear(network, invented_source(number), &[&[0], &message[..]].concat());
}

/// A TC with so many neighbours, as router 0 would relay it.
fn hear_tc(network: &mut Network<Olsrv2>, originator: IpAddr, number: u16, neighbours: usize) {
    let (role, metric) = (Role::Neighbour { originator: true, routable: true }, Some(Metric::MINIMUM));
    let adverts = (1..=neighbours).map(|item| Advert { address: invented(0, item).into(), role, metric });
    let (validity, adverts) = (seconds(FOR_WEEKS), adverts.collect());
    let tc = Tc { originator, validity, ansn: Some(number), complete: true, whole: false, adverts };
    let message = tc.write(&Config::default(), 60_000, &mut { number }).concat();
    hear(network, link_local(0, 0).into(), &[&[0], &message[..]].concat());
}

/// Calls `send` with `rate` new numbers a second. The old routes must hold, and the newcomer get in.
fn endure(rate: usize, time: usize, mut send: impl FnMut(&mut Network<Olsrv2>, usize)) -> Network<Olsrv2> {
    let mut network = network_without_the_newcomer();
    for tenth in 0..10 * time {
        (0..rate / 10).for_each(|nth| send(&mut network, 1 + tenth * rate / 10 + nth));
        if tenth == 10 * (time - 15) {
            network.reboot(NEWCOMER);
        }
        network.run(0.1);
        let mut old = network.pairs().filter(|&(from, to)| from.max(to) < NEWCOMER);
        assert!(old.all(|(from, to)| network.path(from, to).is_some()), "at {:?}", network.now);
    }
    assert!(network.is_converged());
    network
}

fn family(network: &Network<Olsrv2>) -> &crate::olsrv2::family::Family {
    &network.routers[VICTIM].families[IPV6]
}

#[test]
fn malformed_packets_are_counted_and_change_no_route() {
    let (mut rng, mut samples) = (Pcg32::seed_from_u64(1), Vec::new());
    let network = endure(1000, 20, |network, number| {
        if samples.is_empty() {
            samples.extend(network.log.iter().filter(|entry| entry.0 == 0).map(|entry| entry.2.clone()));
        }
        // Each is cut short within its first message, or is noise.
        let mut payload = samples[number % samples.len()].clone();
        match number % 2 {
            0 => payload.truncate(rng.random_range(4..20)),
            _ => rng.fill(&mut payload[..]),
        }
        hear(network, link_local(0, 0).into(), &payload);
    });
    assert!(network.routers[VICTIM].counters.packets_rejected > 19_900);
    assert!(network.tables.iter().all(|table| table.len() == 10));
}

#[test]
fn invented_neighbours_are_forgotten_and_a_real_one_gets_in() {
    let network = endure(300, 20, |network, number| {
        hear_hello(network, number, 0, 1);
        assert!(family(network).hood.links.len() <= LINKS.roomy + STREAM as usize + 3);
    });
    assert!(network.tables.iter().all(|table| table.len() == 10));
}

#[test]
fn invented_neighbours_share_a_bounded_number_of_addresses() {
    let network = endure(10, 18, |network, number| {
        hear_hello(network, number, 100, 0);
        let neighbours = &family(network).hood.neighbours;
        let addresses: usize = neighbours.values().map(|neighbour| neighbour.addresses.len()).sum();
        assert!(addresses <= ADDRESSES.pool + ADDRESSES.least * neighbours.len());
    });
    assert!(family(&network).hood.links.len() < 100);
}

#[test]
fn invented_neighbours_share_a_bounded_number_of_two_hop_neighbours() {
    let mut network = network_without_the_newcomer();
    (1..18).for_each(|number| hear_hello(&mut network, number, 0, TWO_HOPS.most + 1));
    let counts = || family(&network).hood.links.iter().map(|link| link.two_hops.len());
    assert_eq!((counts().max(), counts().sum()), (Some(TWO_HOPS.most), TWO_HOPS.pool + TWO_HOPS.least));
}

#[test]
fn neighbours_that_speak_twice_fill_one_interface_and_no_other() {
    let mut network = network(&Config::default(), &[[0, VICTIM], [VICTIM, 2]]);
    let hello = |number| {
        let (validity, addresses) = (seconds(60.0), BTreeMap::new());
        let hello = Hello { originator: None, validity, interval: None, willingness: None, addresses };
        [vec![0], hello.write(invented(number, 0), 0, 1200).concat()].concat()
    };
    for number in 0..LINKS.most + 10 {
        (0..2).for_each(|_| hear(&mut network, invented_source(number), &hello(number)));
    }
    assert_eq!(family(&network).hood.links.len(), LINKS.most);
    network.run(5.0);
    assert!(network.path(VICTIM, 2).is_some());
    network.run(10.0);
    assert!(network.is_converged());
}

#[test]
fn invented_originators_are_forgotten_and_a_real_one_gets_in() {
    let network = endure(1500, 22, |network, number| {
        hear_tc(network, invented(number, 0), 0, 2);
        assert!(family(network).topology.remotes.len() <= ROUTERS.roomy + STREAM as usize + 3);
    });
    assert!(family(&network).topology.remotes.len() <= 5);
}

#[test]
fn originators_share_a_bounded_number_of_tuples_and_each_has_a_bounded_past() {
    let mut network = network_without_the_newcomer();
    (1..40).for_each(|number| hear_tc(&mut network, invented(number, 0), 0, TUPLES.most + 1));
    let counts = || family(&network).topology.remotes.values().map(|remote| remote.tuples.len());
    assert!(counts().max() <= Some(TUPLES.most));
    assert!((TUPLES.pool..TUPLES.pool + 40 * TUPLES.least).contains(&counts().sum()));

    (0..5000).for_each(|number| hear_tc(&mut network, invented(1, 0), 1000 + number, 0));
    assert_eq!(family(&network).topology.remotes[&invented(1, 0)].seen.len(), RECORDS.most);
}

#[test]
fn a_false_tc_outranks_the_true_ones_only_for_their_validity_time() {
    let mut network = network(&Config::default(), &[[0, 1], [1, 2], [2, 3], [3, 4]]);
    network.run(10.0);
    assert!(network.is_converged());
    hear_tc(&mut network, prefixes(3)[1].addr(), 30_000, 0);
    network.run(1.0);
    assert_eq!(network.path(VICTIM, 4), None);
    network.run(20.0);
    assert!(network.is_converged());
}

#[test]
fn in_a_stream_a_copy_of_a_tc_is_no_second_message() {
    let (mut network, last) = (network_without_the_newcomer(), ROUTERS.roomy + STREAM as usize);
    (1..=last).for_each(|number| hear_tc(&mut network, invented(number, 0), 0, 0));
    let stranger = invented(last + 1, 0);
    let admitted = [0, 0, 1].map(|number| {
        hear_tc(&mut network, stranger, number, 0);
        family(&network).topology.remotes.contains_key(&stranger)
    });
    assert_eq!(admitted, [false, false, true]);
}
