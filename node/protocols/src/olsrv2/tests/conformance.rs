//! One router against scripted neighbours.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use ipnet::IpNet;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use super::*;
use crate::link_metric::{Metric, Metrics};
use crate::nhdp::{AddressTlvs, HELLO, Hello, LinkStatus, LocalIf, Roles};
use crate::olsrv2::tc::{Advert, Role, TC, Tc};
use crate::rfc5444::tests::OLSRD2;
use crate::rfc5444::{Message, Packet};
use crate::testing::network::interface;
use crate::testing::{datagrams, hex, seconds, seeded};
use crate::{Forwarding, Incoming, Interface};

fn host(number: u8) -> IpAddr {
    Ipv4Addr::new(10, 0, 0, number).into()
}

/// Router 1, with IPv4 addresses on interfaces 0 and 1.
struct Bench {
    router: Olsrv2,
    now: Duration,
    seqno: u16,
}

impl Bench {
    fn new() -> Self {
        let mut router = Olsrv2::new(Config::default(), &[host(1).into()], 1);
        for link in 0..2 {
            router.interface_up(
                Duration::ZERO,
                Interface { ipv4: Some([10, 0, 0, 1].into()), ..interface(0, link) },
            );
        }
        Self { router, now: Duration::ZERO, seqno: 0 }
    }

    /// Returns whether the packet was accepted.
    fn hear(&mut self, link: u32, from: u8, message: &[u8]) -> bool {
        let (payload, rejected) = (&[&[0], message].concat(), self.router.counters.packets_rejected);
        self.router.handle_packet(
            self.now,
            Incoming { interface: InterfaceId(link), source: host(from), arrived: self.now, payload },
        );
        self.router.counters.packets_rejected == rejected
    }

    /// A HELLO that has us as a symmetric neighbour, and as an MPR if `chosen`.
    fn greet(&mut self, link: u32, from: u8, chosen: bool, others: &[(u8, AddressTlvs)]) {
        let metrics = Metrics { link_in: Some(Metric::at_least(10)), ..Metrics::default() };
        let mpr = Roles { flooding: chosen, routing: chosen };
        let us = AddressTlvs { link: Some(LinkStatus::Symmetric), metrics, mpr, ..AddressTlvs::default() };
        let addresses =
            [(1, us)].iter().chain(others).map(|&(number, facts)| (host(number).into(), facts)).collect();
        let willingness = Some(Roles { flooding: 7, routing: 7 });
        let hello = Hello {
            originator: None,
            validity: seconds(600.0),
            interval: Some(seconds(2.0)),
            willingness,
            addresses,
        };
        assert!(self.hear(link, from, &hello.write(host(from), 0, 1200)[0]));
    }

    /// A TC of router 2 that advertises these routers.
    fn tc(&mut self, ansn: u16, complete: bool, routers: &[u8]) -> Vec<u8> {
        let (role, metric) = (Role::Neighbour { originator: true, routable: true }, Some(Metric::MINIMUM));
        let adverts =
            routers.iter().map(|&number| Advert { address: host(number).into(), role, metric }).collect();
        let tc = Tc {
            originator: host(2),
            validity: seconds(15.0),
            ansn: Some(ansn),
            complete,
            whole: false,
            adverts,
        };
        tc.write(&Config::default(), 1200, &mut self.seqno).remove(0)
    }

    /// Lets time pass, and returns each IPv4 message sent meanwhile, with its time and link.
    fn wait(&mut self, time: f64) -> Vec<(Duration, u32, Vec<u8>)> {
        let (end, mut sent) = (self.now + seconds(time), Vec::new());
        while let Some(due) = self.router.poll_timeout().filter(|&due| due <= end) {
            self.now = self.now.max(due);
            self.router.handle_timeout(self.now);
            while let Some(transmit) = self.router.poll_transmit(self.now) {
                let messages = Packet::parse(&transmit.payload).unwrap().messages;
                assert!(
                    messages.iter().all(|m| (m.header.address_length == 4) == transmit.destination.is_ipv4())
                );
                let ipv4 = messages.iter().filter(|_| transmit.destination.is_ipv4());
                sent.extend(ipv4.map(|message| (self.now, transmit.interface.0, message.bytes.to_vec())));
            }
        }
        self.now = end;
        sent
    }

    fn reachable(&mut self) -> Vec<u8> {
        self.wait(0.2);
        (2..10)
            .filter(|&n| self.router.families[0].routes.iter().any(|route| route.prefix == host(n).into()))
            .collect()
    }

    /// The links on which a TC of router 2 leaves within the forwarding jitter.
    fn forwarded_on(&mut self) -> Vec<u32> {
        let is_theirs = |bytes: &[u8]| Message::parse(bytes).unwrap().header.originator() == Some(host(2));
        self.wait(0.5).into_iter().filter(|(.., bytes)| is_theirs(bytes)).map(|(_, link, _)| link).collect()
    }
}

fn two_hop(status: LinkStatus) -> AddressTlvs {
    let metric = Some(Metric::MINIMUM);
    AddressTlvs {
        other: Some(status),
        metrics: Metrics { neighbour_in: metric, neighbour_out: metric, ..Metrics::default() },
        ..AddressTlvs::default()
    }
}

fn read_hello(bytes: &[u8]) -> Hello {
    let message = Message::parse(bytes).unwrap();
    Hello::read(&message.header, &message.body().unwrap(), 0).unwrap()
}

/// A message of router 2 from the rest of its header, its TLVs and its address blocks.
fn message(kind: u8, (flags, header): (&str, &str), tlvs: &str, blocks: &str) -> Vec<u8> {
    let rest = hex(&format!("0a000002 {header} {:04x} {tlvs} {blocks}", hex(tlvs).len()));
    [hex(&format!("{kind:02x} {flags} {:04x}", 4 + rest.len())), rest].concat()
}

fn block(address: &str, tlvs: &str) -> String {
    format!("01 {address} {:04x} {tlvs}", hex(tlvs).len())
}

#[test]
fn every_hello_and_tc_of_olsrd2_is_valid() {
    let mut counts = [0; 2];
    for (_, payload) in datagrams(OLSRD2) {
        for message in Packet::parse(&payload).unwrap().messages {
            let (header, body) = (&message.header, &message.body().unwrap());
            match header.kind {
                HELLO => Hello::read(header, body, 0).map(|_| counts[0] += 1).unwrap(),
                _ => Tc::read(header, body, 0).map(|_| counts[1] += 1).unwrap(),
            }
        }
    }
    assert!(counts.iter().all(|&count| count > 20), "{counts:?}");
}

#[test]
fn invalid_hellos_are_discarded_and_unknown_values_are_not() {
    let (plain, validity, other) = (("83", ""), "01100164", "00 0a000009");
    let cases = [
        (true, message(HELLO, ("e3", "0100"), validity, "")),
        (
            true,
            message(
                HELLO,
                plain,
                "01100164 e0100100 01900101ff",
                &block(other, "031001ff 021001ff 08100104 0710020000"),
            ),
        ),
        (false, message(HELLO, ("c3", "02"), validity, "")),
        (false, message(HELLO, ("a3", "01"), validity, "")),
        (false, message(HELLO, plain, "", "")),
        (false, message(HELLO, plain, "01100164 01100164", "")),
        (false, message(HELLO, plain, "01100164 07100177 07100177", "")),
        (false, message(HELLO, plain, validity, &block("00 0a000001", "02100101"))),
        (false, message(HELLO, plain, validity, &block("10 0a000000 18", "02100100"))),
        (false, message(HELLO, plain, validity, &block(other, "02100100 02100101"))),
        (false, message(HELLO, plain, validity, &block(other, "02100100 04100101"))),
        (false, message(HELLO, plain, validity, &(block(other, "03100101") + &block(other, "03100102")))),
        (false, message(HELLO, plain, validity, &block("00 0a000002", "03100101"))),
        (false, message(HELLO, plain, validity, &block(other, "03100102 08100101"))),
        (false, message(HELLO, plain, validity, &block(other, "03100101 0710028001 0710028002"))),
    ];
    for (index, (valid, bytes)) in cases.into_iter().enumerate() {
        let mut bench = Bench::new();
        assert_eq!(
            (bench.hear(0, 2, &bytes), bench.router.families[0].hood.links.len()),
            (valid, valid.into()),
            "{index}"
        );
    }
}

#[test]
fn invalid_tcs_are_discarded() {
    let (header, tlvs, other) = (("d3", "ff 0001"), "0110016f 0810020001", "00 0a000009");
    let sound = block(other, "09100103 0710021000");
    let cases = [
        (true, message(TC, header, tlvs, &sound)),
        (false, message(TC, ("c3", "ff"), tlvs, &sound)),
        (false, message(TC, header, "0810020001", &sound)),
        (false, message(TC, header, "0110016f", &sound)),
        (false, message(TC, header, "0110016f 08100101", &sound)),
        (false, message(TC, header, "0110036f026f 0810020001", &sound)),
        (false, message(TC, header, "0110016f 0810020001 089001020001", &sound)),
        (false, message(TC, header, tlvs, &(sound.clone() + &block("10 0a000100 18", "09100101")))),
        (false, message(TC, header, tlvs, &(sound.clone() + &block("00 a9fe0001", "09100102")))),
        (false, message(TC, header, tlvs, &(sound.clone() + &block("00 0a000002", "0a100101")))),
        (false, message(TC, header, tlvs, &(sound.clone() + &block(other, "0a100101")))),
        (false, message(TC, header, tlvs, &(sound.clone() + &block(other, "0710021001")))),
    ];
    for (index, (valid, bytes)) in cases.into_iter().enumerate() {
        let mut bench = Bench::new();
        bench.greet(0, 2, false, &[]);
        assert_eq!((bench.hear(0, 2, &bytes), bench.reachable().contains(&9)), (valid, valid), "{index}");
    }
}

#[test]
fn a_link_with_ipv4_addresses_gives_ipv4_next_hops() {
    let mut bench = Bench::new();
    bench.greet(1, 2, false, &[]);
    bench.wait(0.2);
    let forwarding = Forwarding::Via { interface: InterfaceId(1), next_hop: host(2) };
    assert_eq!(bench.router.poll_route().map(|change| change.forwarding), Some(Some(forwarding)));
}

#[test]
fn only_a_complete_tc_removes_and_an_old_ansn_is_ignored_across_the_wrap() {
    let mut bench = Bench::new();
    bench.greet(0, 2, false, &[]);
    let steps: [(u16, bool, &[u8], &[u8]); 5] = [
        (65_535, true, &[3, 4], &[2, 3, 4]),
        (0, false, &[5], &[2, 3, 4, 5]),
        (65_535, true, &[6], &[2, 3, 4, 5]),
        (0, true, &[4], &[2, 4, 5]),
        (1, true, &[7], &[2, 7]),
    ];
    for (ansn, complete, routers, expected) in steps {
        let tc = bench.tc(ansn, complete, routers);
        bench.hear(0, 2, &tc);
        assert_eq!(bench.reachable(), expected);
    }
    bench.wait(15.0);
    assert_eq!(bench.reachable(), [2]);
}

#[test]
fn a_tc_is_forwarded_once_and_only_for_a_selector() {
    let mut bench = Bench::new();
    for (link, from, chosen) in [(0, 3, false), (0, 4, true), (1, 5, true)] {
        bench.greet(link, from, chosen, &[]);
    }
    let mut sequence = |hearings: &[(u32, u8)]| {
        let tc = bench.tc(1, true, &[9]);
        let forwarded =
            hearings.iter().map(|&(link, from)| (bench.hear(link, from, &tc), bench.forwarded_on()).1);
        forwarded.collect::<Vec<_>>()
    };
    assert_eq!(sequence(&[(0, 4), (0, 4), (1, 5)]), [vec![0, 1], vec![], vec![]]);
    assert_eq!(sequence(&[(0, 8), (0, 3), (0, 4), (1, 5)]), [vec![], vec![], vec![], vec![0]]);
}

#[test]
fn repeated_tcs_share_fewer_packets_than_news_and_none_waits_past_the_jitter() {
    let departures = |changing: bool| {
        let mut bench = Bench::new();
        bench.greet(0, 4, true, &[]);
        bench.greet(1, 5, false, &[]);
        let (mut arrivals, mut departures) = (Vec::new(), std::collections::BTreeSet::new());
        for step in 0..1000 {
            let tc =
                if changing { bench.tc(step, true, &[8 + step as u8 % 2]) } else { bench.tc(0, true, &[8]) };
            arrivals.push(bench.now);
            bench.hear(0, 4, &tc);
            for (at, _, bytes) in bench.wait(0.1) {
                let header = Message::parse(&bytes).unwrap().header;
                if let Some(seqno) = header.seqno.filter(|_| header.originator() == Some(host(2))) {
                    assert!(at - arrivals[usize::from(seqno) - 1] <= seconds(0.5));
                    departures.insert(at);
                }
            }
        }
        departures.len()
    };
    let (news, repeats) = (departures(true), departures(false));
    assert!(repeats > 150 && 5 * repeats < 4 * news, "{repeats} and {news}");
}

#[test]
fn two_hop_neighbours_make_mprs_and_routes_until_they_are_lost() {
    let mut bench = Bench::new();
    for (status, reachable, is_mpr) in
        [(LinkStatus::Symmetric, &[2, 3][..], true), (LinkStatus::Lost, &[2], false)]
    {
        bench.greet(0, 2, false, &[(3, two_hop(status))]);
        assert_eq!(bench.reachable(), reachable);
        let (.., bytes) = bench.wait(2.0).into_iter().find(|&(_, link, _)| link == 0).unwrap();
        assert_eq!(
            read_hello(&bytes).addresses[&host(2).into()].mpr,
            Roles { flooding: is_mpr, routing: is_mpr }
        );
    }
}

#[test]
fn an_address_that_a_neighbour_drops_is_advertised_as_lost_for_the_hold_time() {
    let mut bench = Bench::new();
    bench.greet(0, 2, false, &[(3, AddressTlvs { local: Some(LocalIf::Other), ..AddressTlvs::default() })]);
    assert_eq!(bench.reachable(), [2, 3]);
    bench.greet(0, 2, false, &[]);
    assert_eq!(bench.reachable(), [2]);
    let mut said = |time| {
        let (.., bytes) = bench.wait(time).pop().unwrap();
        read_hello(&bytes).addresses.get(&IpNet::from(host(3))).and_then(|facts| facts.other)
    };
    assert_eq!([said(4.0), said(4.0)], [Some(LinkStatus::Lost), None]);
}

#[test]
fn a_link_that_falls_silent_is_advertised_with_the_maximum_metric() {
    let mut bench = Bench::new();
    bench.greet(1, 2, false, &[]);
    let (.., bytes) = bench.wait(70.0).pop().unwrap();
    assert_eq!(read_hello(&bytes).addresses[&host(2).into()].metrics.link_in, Some(Metric::MAXIMUM));
}

#[test]
fn messages_keep_their_intervals_and_empty_tcs_follow_the_last_selector() {
    let mut bench = Bench::new();
    let mut sent = Vec::new();
    for step in 0..200 {
        bench.greet(
            0,
            2,
            step % 2 == 0,
            &[(3, two_hop([LinkStatus::Symmetric, LinkStatus::Lost][step % 2]))],
        );
        sent.extend(bench.wait(0.1));
    }
    sent.extend(bench.wait(60.0));
    for (kind, least, most) in [(HELLO, 0.0, 2.0), (TC, 0.75, 5.0)] {
        let times: Vec<_> = sent
            .iter()
            .filter(|(_, link, bytes)| *link == 0 && bytes[0] == kind)
            .map(|(at, ..)| at.as_secs_f64())
            .collect();
        let gaps: Vec<_> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
        assert!(gaps.iter().all(|gap| (least..=most).contains(gap)), "{gaps:?}");
        assert!(gaps[0] < most / 2.0 && gaps[gaps.len() - 1] > most - 0.5, "{gaps:?}");
        assert!(kind == HELLO || (28.0..35.0).contains(&times[times.len() - 1]), "{times:?}");
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn damaged_packets_never_make_a_router_panic_or_stall(damage in vec((any::<Index>(), any::<Index>(), any::<u8>()), 0..60)) {
        let mut packets = datagrams(OLSRD2);
        for (packet, at, value) in damage {
            *at.get_mut(&mut packet.get_mut(&mut packets).1) = value;
        }
        // The router takes the place of one end of the captured link, and so has symmetric neighbours.
        let (own, ipv4) = ("fe80::947f:2ff:fe5a:19fb".parse().unwrap(), Some([10, 78, 0, 1].into()));
        let mut bench = Bench::new();
        bench.router.interface_up(bench.now, Interface { link_local: own, ipv4, ..interface(0, 0) });
        for (source, payload) in &packets {
            bench.router.handle_packet(bench.now, Incoming { interface: InterfaceId(0), source: *source, arrived: bench.now, payload });
            bench.wait(0.2);
        }
        prop_assert!(!bench.router.status(true).neighbours.is_empty());
    }
}
