//! Streams of invented neighbours, prefixes and requests.

use std::net::Ipv6Addr;

use ipnet::IpNet;

use super::network;
use crate::admission::MAX_NEIGHBOURS;
use crate::babel::limits::MAX_PREFIXES;
use crate::babel::link::{MAX_UNCONFIRMED, MAX_WAITING};
use crate::babel::quantity::{Interval, Metric, RouterId, SeqNo};
use crate::babel::wire::{Encoder, Hello, Ihu, Tlv, Update};
use crate::babel::{Babel, Config};
use crate::testing::network::{Network, interface, link_local, prefixes};
use crate::{Incoming, InterfaceId, Router};

const FOREVER: Interval = Interval(60_000);
const LINK: InterfaceId = InterfaceId(0);

fn invented(number: u32) -> Ipv6Addr {
    Ipv6Addr::from_bits(0xfe80 << 112 | 1 << 60 | u128::from(number) << 32 | 0x00ff_0000)
}

fn prefix(number: u32) -> IpNet {
    IpNet::V6(Ipv6Addr::from_bits(0x2001_0db8 << 96 | u128::from(number)).into())
}

fn update(source: Ipv6Addr, prefix: IpNet, origin: u32) -> Tlv {
    let (router_id, next_hop) = (RouterId(u64::from(origin) + 1), source.into());
    Tlv::Update(Update { prefix, router_id, seqno: SeqNo(0), metric: Metric(0), interval: FOREVER, next_hop })
}

fn tell(network: &mut Network<Babel>, to: usize, source: Ipv6Addr, tlvs: impl IntoIterator<Item = Tlv>) {
    let (mut tlvs, now) = (tlvs.into_iter().peekable(), network.now);
    while tlvs.peek().is_some() {
        let mut encoder = Encoder::new(source, 1200);
        while tlvs.next_if(|tlv| encoder.push(tlv)).is_some() {}
        let payload = &encoder.finish().unwrap();
        let packet = Incoming { interface: LINK, source: source.into(), arrived: now, payload };
        network.routers[to].handle_packet(now, packet);
    }
}

/// Three routers on one link, of which the last is yet to come.
fn settled() -> Network<Babel> {
    let mut network = network(&Config::default(), &[[0, 1, 2]], 1);
    network.forbid_loops = false;
    network.routers[2].interface_down(network.now, LINK);
    network.run(10.0);
    network
}

fn come(network: &mut Network<Babel>) {
    network.routers[2].interface_up(network.now, interface(2, 0));
}

#[test]
fn invented_neighbours_displace_no_real_one_and_keep_no_newcomer_out() {
    // Each address once or a thousand that keep coming back, with or without a claim to hear us.
    for (period, claims) in [(u32::MAX, false), (u32::MAX, true), (1000, false), (1000, true)] {
        let (mut network, mut numbers) = (settled(), 0..);
        for step in 0..300 {
            if step == 100 {
                come(&mut network);
            }
            for number in numbers.by_ref().take(40) {
                let seqno = SeqNo((number / period) as u16);
                let hello = Tlv::Hello(Hello { unicast: false, seqno, interval: FOREVER, timestamp: None });
                let ihu = Tlv::Ihu(Ihu { address: None, rxcost: Metric(256), interval: FOREVER, echo: None });
                let tlvs = || [hello].into_iter().chain(claims.then_some(ihu));
                (0..3).for_each(|to| tell(&mut network, to, invented(number % period), tlvs()));
            }
            network.run(0.1);
            assert_eq!(network.path(0, 1), Some(vec![0, 1]), "{period}, {claims}");
        }
        assert!(network.is_converged(), "{period}, {claims}");
        assert_eq!(network.routers[0].links[&LINK].neighbours.len(), MAX_NEIGHBOURS);
    }
}

#[test]
fn a_stranger_fills_half_the_table_at_most_and_a_neighbour_no_more_than_all() {
    let mut network = settled();
    let offers = |source| (0..MAX_PREFIXES as u32 + 9).map(move |number| update(source, prefix(number), 0));
    tell(&mut network, 0, invented(1), offers(invented(1)));
    assert_eq!(network.routers[0].table.len(), MAX_PREFIXES / 2);
    come(&mut network);
    network.run(20.0);
    assert!(network.is_converged());

    tell(&mut network, 0, link_local(1, 0), offers(link_local(1, 0)));
    assert_eq!(network.routers[0].table.len(), MAX_PREFIXES);
    for source in [invented(1), link_local(1, 0)] {
        tell(&mut network, 0, source, [Tlv::Retraction { prefix: None, interval: FOREVER }]);
    }
    network.run(250.0);
    let router = &network.routers[0];
    let entries: u32 = router.table.values().map(|destination| destination.entries()).sum();
    assert!(network.is_converged() && router.table.len() == 6 && router.room.entries <= entries as usize);
}

#[test]
fn a_prefix_remembers_only_so_many_origins() {
    let (mut network, source) = (settled(), link_local(1, 0));
    come(&mut network);
    for origin in 0..200 {
        tell(&mut network, 0, source, [update(source, prefix(0), origin)]);
        network.run(0.2);
    }
    assert!((64..=66).contains(&network.routers[0].table[&prefix(0)].entries()));
    assert!(network.tables[0].contains_key(&prefixes(1)[0]));
}

#[test]
fn requests_that_nobody_acknowledges_fill_no_queue() {
    let mut network = settled();
    network.links[0].loss = 1.0;
    for round in 0..20 {
        let numbers = || round * 10_000..(round + 1) * 10_000;
        let requests = numbers().map(|number| Tlv::RouteRequest { prefix: Some(prefix(number)) });
        let acks = numbers().map(|number| Tlv::AckRequest { opaque: number as u16, interval: FOREVER });
        tell(&mut network, 0, link_local(1, 0), requests.chain(acks));
        let link = &network.routers[0].links[&LINK];
        assert!(link.tlvs.len() <= MAX_WAITING && link.unconfirmed.len() <= MAX_UNCONFIRMED);
        assert!(link.updates.len() <= MAX_WAITING);
        network.run(0.1);
    }
}
