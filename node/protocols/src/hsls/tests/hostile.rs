//! Neighbours that are broken, or mean harm.

use std::net::{IpAddr, Ipv6Addr};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use super::network::{Network, id, interface, prefixes};
use super::{line, seconds, seeded};
use crate::Router;
use crate::admission::MAX_NEIGHBOURS;
use crate::hsls::Config;
use crate::hsls::neighbour::Neighbour;
use crate::hsls::quantity::{HopLimit, Key, RouterId, SeqNo};
use crate::hsls::wire::{self, Header, Message, Service, Update};

fn settled() -> Network {
    let mut network = Network::new(&Config::default(), &line(4), 1);
    network.run(10.0);
    network
}

fn source(router: usize) -> IpAddr {
    interface(router, 0).link_local.into()
}

fn update(origin: RouterId, seqno: SeqNo, body: &[u8]) -> Message<'_> {
    let (key, lifetime) = (Key { origin, part: 0 }, seconds(100.0));
    Message::Update(Update {
        key,
        parts: 1,
        seqno,
        base: seqno,
        hop_limit: HopLimit::NETWORK,
        lifetime,
        body,
    })
}

/// A packet as router 0 would send it.
fn forged(network: &Network, messages: &[Message<'_>]) -> Vec<u8> {
    network.router(0).links.values().next().unwrap().packet(messages.iter().copied())
}

fn tell_1(network: &mut Network, messages: &[Message<'_>]) {
    network.deliver(1, 0, source(0), &forged(network, messages));
}

#[test]
fn a_sender_without_beacons_or_off_the_link_is_not_heard() {
    let mut network = settled();
    let packet = forged(&network, &[update(RouterId(7), SeqNo(1), &[])]);
    for from in [source(9), "fd00::1".parse().unwrap(), "10.0.0.1".parse().unwrap()] {
        network.deliver(1, 0, from, &packet);
    }
    assert_eq!((network.router(1).database.len(), network.router(1).counters.packets_rejected), (4, 2));
    network.deliver(1, 0, source(0), &packet);
    assert_eq!(network.router(1).database.len(), 5);
}

#[test]
fn a_forged_update_is_outnumbered_by_its_victim() {
    let mut network = settled();
    let ahead = SeqNo(network.router(3).origin.seqno.unwrap().0.wrapping_add(20_000));
    tell_1(&mut network, &[update(id(3), ahead, &[])]);
    network.run(0.2);
    assert!(!network.is_converged());
    assert!(network.time_until(Network::is_converged) < 2.0);
}

#[test]
fn records_of_an_unknown_service_are_passed_on_and_senseless_ones_are_not_used() {
    let mut network = settled();
    let mut body =
        vec![network.router(0).database.from(network.now, Key::FIRST).next().unwrap().body.to_vec()];
    wire::put_record(&mut body, Service(200), b"weather");
    for prefix in [
        [0, 0, 0, 0, 0],
        [127, 0, 0, 0, 8],
        [224, 0, 0, 0, 4],
        [10, 1, 1, 1, 8],
        [10, 0, 0, 0, 33],
        [10, 0, 0, 4, 32],
    ] {
        wire::put_record(&mut body, Service::PREFIXES, &[&[4], &prefix[..]].concat());
    }
    wire::put_record(&mut body, Service::NAMES, b"\x04\x0a\0\0\x01\x1b[2J");
    let next = network.router(0).origin.seqno.unwrap().next();
    tell_1(&mut network, &[update(id(0), next, &body[0])]);
    network.run(0.5);
    let far = network.router(3);
    let held = far.database.from(network.now, Key::FIRST).next().unwrap();
    assert!(wire::records(held.body, Service(200)).eq([b"weather"]));
    assert!(network.tables[3].len() == 6 && far.status(true).names.is_empty());
}

#[test]
fn a_flood_of_invented_routers_is_bounded_ages_out_and_breaks_no_route() {
    for (body, count, most) in [(&[][..], 20_000, 16_384), (&[0; wire::MAX_BODY][..], 16_000, 14_500)] {
        let mut network = Network::new(&Config::default(), &line(2), 1);
        network.run(10.0);
        (0..count).for_each(|origin| tell_1(&mut network, &[update(RouterId(origin), SeqNo(1), body)]));
        assert!(network.router(1).database.len() <= most && network.router(1).refused > 1000);
        network.run(102.0);
        assert!(network.router(1).database.len() == 2 && network.is_converged());
    }
}

/// Sends everyone on link 0 a second's worth of invented neighbours, each with a beacon and an update.
fn invent(network: &mut Network, numbers: &mut impl Iterator<Item = u32>) {
    for _ in 0..10 {
        for number in numbers.take(50) {
            let sender = RouterId(number.into());
            let mut packet = Header { numbered: false, number: SeqNo(0), instance: 0, sender }.packet();
            // The longest interval that a beacon can state.
            Message::Hello(&[1, 0, 0x10, 0x0f]).encode(&mut packet);
            update(sender, SeqNo(1), &[0; wire::MAX_BODY]).encode(&mut packet);
            let source = Ipv6Addr::from_bits(0xfe80 << 112 | 1 << 60 | u128::from(number));
            (0..3).for_each(|router| network.deliver(router, 0, source.into(), &packet));
        }
        network.run(0.1);
    }
}

#[test]
fn invented_neighbours_displace_no_real_one_and_keep_no_newcomer_out() {
    // Each address once, and a thousand that keep coming back.
    for period in [u32::MAX, 1000] {
        let mut network = Network::new(&Config::default(), &[[0, 1, 2]], 1);
        network.kill(2);
        network.run(10.0);
        let (mut numbers, route) = ((0..period).cycle(), network.tables[0][&prefixes(1)[0]]);
        for second in 0..60 {
            if second == 10 {
                network.start(2, &Config::default(), &[]);
            }
            invent(&mut network, &mut numbers);
            assert_eq!(network.tables[0].get(&prefixes(1)[0]), Some(&route));
        }
        assert!(network.is_converged(), "{period}");
        let (router, link) = (network.router(0), network.router(0).links.values().next().unwrap());
        assert_eq!((link.etx.peers().count(), router.counters.route_changes), (MAX_NEIGHBOURS, 4));
        assert!(link.neighbours.len() <= MAX_NEIGHBOURS && router.database.len() < 200);
    }
}

#[test]
fn prefixes_that_found_no_room_get_routes_once_there_is_some() {
    let config = Config { refresh_interval: Some(seconds(20.0)), ..Config::default() };
    let mut network = Network::new(&config, &line(3), 1);
    network.kill(2);
    network.run(10.0);
    for origin in 0..1000_u16 {
        let ([a, b], mut body) = (origin.to_be_bytes(), Vec::new());
        (0..135).for_each(|host| wire::put_record(&mut body, Service::PREFIXES, &[4, 11, a, b, host, 32]));
        tell_1(&mut network, &[update(RouterId(origin.into()), SeqNo(1), &body[0])]);
    }
    network.start(2, &config, &[]);
    network.run(50.0);
    assert_eq!(network.path(1, 2), None);
    assert!(network.time_until(Network::is_converged) < 80.0);
}

#[test]
fn a_hand_over_that_falls_behind_goes_on_to_its_end_and_then_starts_again() {
    let header = |number| Header { numbered: false, number: SeqNo(number), instance: 0, sender: id(0) };
    let (mut neighbour, middle) = (Neighbour::new(&header(0)), Key { origin: id(5), part: 0 });
    neighbour.advance_database_page(Some(middle));
    neighbour.count(&header(65));
    assert!(neighbour.requests().eq([Message::DatabaseRequest(middle)]));
    for wanted in [Some(Key::FIRST), None] {
        neighbour.advance_database_page(None);
        assert_eq!(neighbour.hand_over, wanted);
    }
}

#[test]
fn requests_cannot_draw_unbounded_answers() {
    let mut network = settled();
    let last = network.sent.iter().rfind(|sent| sent.from == 1 && sent.transmit.interface.0 == 0).unwrap();
    let resend =
        Message::Resend { newest: wire::decode(&last.transmit.payload).unwrap().0.number, missing: 1 };
    network.sent.clear();
    tell_1(&mut network, &[resend, Message::DatabaseRequest(Key::FIRST)].repeat(40));
    tell_1(&mut network, &[resend]);
    assert_eq!(network.sent.len(), 2);
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn a_router_never_panics_on_damaged_packets(
        attacks in vec((any::<Index>(), vec((any::<Index>(), any::<u8>()), 0..4), 0.0..0.3), 0..200),
    ) {
        let mut network = Network::new(&Config::default(), &line(4), 1);
        let names = vec!["gate".parse().unwrap()];
        network.start(2, &Config { names, ..Config::default() }, &["::/0".parse().unwrap()]);
        network.run(6.0);
        // Most of a padded beacon is padding.
        let real = network.sent.iter().map(|sent| sent.transmit.payload.clone()).filter(|packet| packet.len() != 464);
        let real: Vec<_> = real.collect();
        let before = network.router(1).counters.packets_received;
        for (which, damage, pause) in &attacks {
            let mut packet = which.get(&real).clone();
            damage.iter().for_each(|(at, octet)| *at.get_mut(&mut packet) = *octet);
            network.deliver(1, 0, source(0), &packet);
            network.run(*pause);
        }
        prop_assert!(network.router(1).status(true).counters.packets_received >= before + attacks.len() as u64);
    }
}

#[test]
fn a_flood_that_was_not_listened_to_is_asked_for_again() {
    let (mut network, sender) = (settled(), RouterId(9999));
    // With so many routers in the database, only established neighbours are listened to.
    (0..512).for_each(|origin| tell_1(&mut network, &[update(RouterId(origin), SeqNo(1), &[])]));
    for (numbered, number) in [(false, SeqNo(0)), (true, SeqNo(1))] {
        let mut packet = Header { numbered, number, instance: 0, sender }.packet();
        Message::Hello(&[1, 0, 0x10, 0x0f]).encode(&mut packet);
        update(sender, SeqNo(1), &[]).encode(&mut packet);
        network.deliver(1, 0, source(9), &packet);
    }
    let router = network.router(1);
    let neighbour = &router.links.values().next().unwrap().neighbours[&source(9)];
    assert_eq!(router.database.seqno(sender), None);
    assert_eq!(neighbour.requests().next(), Some(Message::Resend { newest: SeqNo(1), missing: 1 }));
}
