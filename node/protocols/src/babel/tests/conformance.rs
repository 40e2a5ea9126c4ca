//! One router, and neighbours whose every TLV the test writes.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use ipnet::IpNet;
use proptest::collection::vec;
use proptest::prelude::*;

use crate::babel::quantity::{Interval, Metric, RouterId, SeqNo};
use crate::babel::wire::tests::any_tlv;
use crate::babel::wire::{Encoder, Hello, Ihu, SeqnoRequest, Tlv, Update, decode};
use crate::babel::{Babel, Config, GROUP, LinkCost};
use crate::testing::network::{interface, link_local};
use crate::testing::{seconds, seeded};
use crate::{Forwarding, Incoming, Interface, InterfaceId, Router};

const ORIGIN: RouterId = RouterId(77);
const FOREVER: Interval = Interval(60_000);

fn ours() -> IpNet {
    "10.0.0.1/32".parse().unwrap()
}

fn theirs() -> IpNet {
    "10.9.0.0/16".parse().unwrap()
}

/// The router under test has one neighbour on each of its links 1 to 3, at a cost of 96.
struct Bench {
    router: Babel,
    now: Duration,
    /// Whether the driver gets round to writing routes.
    writes: bool,
}

/// A TLV that the router sent, with its link and destination.
type Sent = (usize, Ipv6Addr, Tlv);

impl Bench {
    fn new() -> Self {
        Self::with(Config::default())
    }

    fn with(config: Config) -> Self {
        let router = Babel::new(Config { metric: LinkCost::Hop, ..config }, &[ours()], 1);
        let mut bench = Self { router, now: Duration::ZERO, writes: true };
        for link in 1..=3 {
            bench.router.interface_up(bench.now, interface(0, link));
            bench.befriend(link, false);
        }
        bench.run(10.0);
        bench
    }

    fn befriend(&mut self, link: usize, unicast: bool) {
        for seqno in [SeqNo(1), SeqNo(2)] {
            self.hear(link, Tlv::Hello(Hello { unicast, seqno, interval: FOREVER, timestamp: None }));
        }
        self.hear(link, Tlv::Ihu(Ihu { address: None, rxcost: Metric(96), interval: FOREVER, echo: None }));
    }

    fn hear(&mut self, link: usize, tlv: Tlv) {
        self.hear_from(link, link_local(1, link), tlv);
    }

    fn hear_from(&mut self, link: usize, source: Ipv6Addr, tlv: Tlv) {
        let mut encoder = Encoder::new(source, 512);
        assert!(encoder.push(&tlv));
        let (interface, payload) = (InterfaceId(link as u32), &encoder.finish().unwrap());
        self.router.handle_packet(
            self.now,
            Incoming { interface, source: source.into(), arrived: self.now, payload },
        );
    }

    fn update(&mut self, link: usize, seqno: u16, metric: u16) {
        self.hear(link, Tlv::Update(update(link, seqno, metric)));
    }

    fn retract(&mut self, link: usize) {
        self.hear(link, Tlv::Retraction { prefix: Some(theirs()), interval: FOREVER });
    }

    fn run(&mut self, duration: f64) -> Vec<Sent> {
        let (end, mut sent) = (self.now + seconds(duration), Vec::new());
        while let Some(at) = self.router.poll_timeout().filter(|&at| at <= end) {
            self.now = self.now.max(at);
            self.router.handle_timeout(self.now);
            sent.extend(self.drain());
        }
        self.now = end;
        sent
    }

    /// Does what the router asks now.
    fn drain(&mut self) -> Vec<Sent> {
        let mut sent = Vec::new();
        while self.writes && self.router.poll_route().is_some() {}
        while let Some(transmit) = self.router.poll_transmit(self.now) {
            let link = transmit.interface.0 as usize;
            let tlvs = decode(&transmit.payload, link_local(0, link)).unwrap();
            let IpAddr::V6(destination) = transmit.destination else { panic!("Babel speaks IPv6") };
            sent.extend(tlvs.into_iter().map(|tlv| (link, destination, tlv)));
        }
        sent
    }

    /// What is sent within the urgent timeout.
    fn urgent(&mut self) -> Vec<Sent> {
        self.run(0.2)
    }

    fn acknowledge(&mut self, sent: &[Sent]) {
        for &(link, _, tlv) in sent {
            if let Tlv::AckRequest { opaque, .. } = tlv {
                self.hear(link, Tlv::Ack { opaque });
            }
        }
    }

    /// Selects and announces a route through link 1, for a feasibility distance of (5, 196).
    fn learn(&mut self) {
        self.update(1, 5, 100);
        let sent = self.urgent();
        self.acknowledge(&sent);
    }

    fn installed(&self) -> Option<Forwarding> {
        self.router.table.get(&theirs()).and_then(|destination| destination.installed)
    }
}

fn update(link: usize, seqno: u16, metric: u16) -> Update {
    let (seqno, metric, next_hop) = (SeqNo(seqno), Metric(metric), link_local(1, link).into());
    Update { prefix: theirs(), router_id: ORIGIN, seqno, metric, interval: Interval(1600), next_hop }
}

fn via(link: usize) -> Option<Forwarding> {
    Some(Forwarding::Via { interface: InterfaceId(link as u32), next_hop: link_local(1, link).into() })
}

fn request(seqno: u16, hop_count: u8) -> Tlv {
    Tlv::SeqnoRequest(SeqnoRequest { prefix: theirs(), router_id: ORIGIN, seqno: SeqNo(seqno), hop_count })
}

fn updates(sent: &[Sent], prefix: IpNet) -> Vec<(usize, Update)> {
    let pick =
        |&(link, _, tlv): &Sent| if let Tlv::Update(update) = tlv { Some((link, update)) } else { None };
    sent.iter().filter_map(pick).filter(|(_, update)| update.prefix == prefix).collect()
}

/// The links on which the neighbours' prefix was retracted.
fn retractions(sent: &[Sent]) -> Vec<usize> {
    let is_it = |tlv: &Tlv| matches!(tlv, Tlv::Retraction { prefix, .. } if *prefix == Some(theirs()));
    sent.iter().filter(|(.., tlv)| is_it(tlv)).map(|&(link, ..)| link).collect()
}

fn seqno_requests(sent: &[Sent]) -> Vec<Sent> {
    sent.iter().copied().filter(|(.., tlv)| matches!(tlv, Tlv::SeqnoRequest(_))).collect()
}

#[test]
fn an_acknowledgment_goes_by_unicast_within_the_interval() {
    let mut bench = Bench::new();
    bench.hear(2, Tlv::AckRequest { opaque: 9, interval: Interval(1) });
    assert!(bench.run(0.01).contains(&(2, link_local(1, 2), Tlv::Ack { opaque: 9 })));
}

#[test]
fn a_router_that_lags_sends_hellos_before_its_routes_are_written_and_promises_less() {
    let mut bench = Bench::new();
    bench.update(1, 5, 100);
    bench.now = bench.router.hellos_at + seconds(1.25);
    let sent = std::iter::from_fn(|| bench.router.poll_transmit(bench.now));
    let sent = sent.flat_map(|transmit| decode(&transmit.payload, link_local(0, 1)).unwrap());
    let promises = sent.filter_map(|tlv| match tlv {
        Tlv::Hello(hello) => Some(hello.interval),
        Tlv::Update(update) if update.prefix == theirs() => panic!("{update:?} overtook its route"),
        _ => None,
    });
    assert_eq!(promises.collect::<Vec<_>>(), [Interval(800); 3]);
    assert_eq!(updates(&bench.drain(), theirs()).len(), 2);
}

#[test]
fn a_packet_from_a_global_address_is_rejected() {
    let mut bench = Bench::new();
    bench.hear_from(1, "fd00::1".parse().unwrap(), Tlv::Update(update(1, 5, 0)));
    let status = bench.router.status(true);
    assert_eq!((status.neighbours.len(), status.routes.len(), status.counters.packets_rejected), (3, 0, 1));
}

#[test]
fn a_new_route_is_announced_everywhere_but_where_it_came_from() {
    let mut bench = Bench::new();
    bench.update(1, 5, 100);
    let sent = updates(&bench.urgent(), theirs());
    assert_eq!(
        sent.iter().map(|(link, update)| (*link, update.metric.0)).collect::<Vec<_>>(),
        [(2, 196), (3, 196)]
    );
    assert_eq!(bench.installed(), via(1));
}

#[test]
fn a_small_change_or_a_new_seqno_triggers_nothing() {
    let mut bench = Bench::new();
    bench.learn();
    bench.update(1, 6, 110);
    assert_eq!(updates(&bench.urgent(), theirs()), []);
}

#[test]
fn a_new_router_id_is_urgent_and_sent_at_most_five_times() {
    let mut bench = Bench::with(Config { update_interval: Some(seconds(600.0)), ..Config::default() });
    bench.learn();
    bench.hear(1, Tlv::Update(Update { router_id: RouterId(78), ..update(1, 0, 100) }));
    assert_eq!(updates(&bench.urgent(), theirs()).len(), 2);
    assert_eq!(updates(&bench.run(30.0), theirs()).len(), 2 * 4);
}

#[test]
fn without_acknowledgments_a_retraction_is_repeated() {
    let mut bench = Bench::with(Config { acknowledgements: false, ..Config::default() });
    bench.learn();
    bench.retract(1);
    let sent = bench.run(1.0);
    assert_eq!(retractions(&sent), [1, 2, 3].repeat(3));
    assert!(!sent.iter().any(|(.., tlv)| matches!(tlv, Tlv::AckRequest { .. })));
}

#[test]
fn a_lost_prefix_is_unreachable_until_every_neighbour_acknowledges() {
    let mut bench = Bench::new();
    bench.learn();
    bench.retract(1);
    let (first, rest): (Vec<_>, Vec<_>) = bench.urgent().into_iter().partition(|&(link, ..)| link == 3);
    bench.acknowledge(&first);
    assert_eq!(bench.installed(), Some(Forwarding::Unreachable));
    bench.acknowledge(&rest);
    assert_eq!(bench.installed(), None);
}

#[test]
fn a_feasible_spare_route_takes_over_at_once() {
    let mut bench = Bench::new();
    bench.learn();
    bench.update(2, 5, 195);
    bench.retract(1);
    assert_eq!(bench.installed(), via(2));
}

#[test]
fn starvation_sends_a_request_four_times_and_its_answer_ends_it() {
    let mut bench = Bench::new();
    bench.learn();
    bench.update(2, 5, 196);
    bench.retract(1);
    assert_eq!(bench.installed(), Some(Forwarding::Unreachable));
    assert_eq!(seqno_requests(&bench.run(50.0)), [(2, link_local(1, 2), request(6, 127))].repeat(4));
    bench.update(2, 6, 196);
    assert_eq!(bench.installed(), via(2));
}

#[test]
fn an_unfeasible_update_for_the_only_route_keeps_it_and_asks_for_a_seqno() {
    let mut bench = Bench::new();
    bench.learn();
    bench.update(1, 5, 500);
    assert_eq!(seqno_requests(&bench.urgent()), [(1, link_local(1, 1), request(6, 127))]);
    assert_eq!(bench.installed(), via(1));
}

#[test]
fn a_newer_seqno_alone_does_not_win() {
    let mut bench = Bench::new();
    bench.learn();
    bench.update(2, 9, 101);
    bench.run(30.0);
    assert_eq!(bench.installed(), via(1));
}

#[test]
fn a_seqno_request_raises_our_seqno_by_one_at_most() {
    let mut bench = Bench::new();
    let (before, router_id) = (bench.router.seqno, bench.router.router_id);
    let seqno = SeqNo(before.0.wrapping_add(100));
    bench.hear(1, Tlv::SeqnoRequest(SeqnoRequest { prefix: ours(), router_id, seqno, hop_count: 1 }));
    assert_eq!(updates(&bench.urgent(), ours())[0].1.seqno, before.next());
}

#[test]
fn a_seqno_request_is_answered_dropped_or_forwarded_once() {
    let mut bench = Bench::new();
    bench.learn();
    bench.hear(2, request(5, 9));
    bench.hear(2, request(6, 1));
    let sent = bench.urgent();
    assert_eq!((updates(&sent, theirs()).len(), seqno_requests(&sent).len()), (1, 0));

    bench.hear(2, request(6, 9));
    bench.hear(3, request(6, 9));
    assert_eq!(seqno_requests(&bench.urgent()), [(1, link_local(1, 1), request(6, 8))]);
    bench.update(1, 6, 100);
    assert_eq!(updates(&bench.urgent(), theirs()).iter().filter(|(_, u)| u.seqno == SeqNo(6)).count(), 2);
}

#[test]
fn a_route_request_gets_a_retraction_or_an_update_despite_split_horizon() {
    let mut bench = Bench::new();
    bench.hear(2, Tlv::RouteRequest { prefix: Some(theirs()) });
    assert_eq!(retractions(&bench.urgent()), [2]);
    bench.learn();
    bench.hear(1, Tlv::RouteRequest { prefix: Some(theirs()) });
    assert_eq!(updates(&bench.urgent(), theirs())[0].0, 1);
}

#[test]
fn a_route_is_asked_for_before_it_expires() {
    let mut bench = Bench::new();
    bench.learn();
    assert!(bench.run(55.0).contains(&(1, link_local(1, 1), Tlv::RouteRequest { prefix: Some(theirs()) })));
    assert_eq!(bench.installed(), via(1));
    bench.run(1.0);
    assert_eq!(bench.installed(), Some(Forwarding::Unreachable));
}

#[test]
fn unicast_hellos_are_sent_on_request_and_keep_a_link_up() {
    let mut bench = Bench::with(Config { unicast_hello_interval: Some(seconds(1.0)), ..Config::default() });
    bench.router.interface_up(bench.now, interface(0, 4));
    bench.befriend(4, true);
    bench.update(4, 1, 0);
    assert_eq!(bench.installed(), via(4));
    let hellos = bench.run(2.5).into_iter().filter_map(|sent| match sent {
        (4, to, Tlv::Hello(hello)) if to != GROUP => Some((hello.unicast, hello.seqno)),
        _ => None,
    });
    let hellos: Vec<_> = hellos.collect();
    assert_eq!(hellos, [0, 1, 2].map(|n| (true, SeqNo(hellos[0].1.0.wrapping_add(n)))));
}

#[test]
fn ipv4_is_announced_plainly_only_where_the_interface_has_an_address() {
    let mut bench = Bench::new();
    let address = Ipv4Addr::new(192, 0, 2, 1);
    bench.router.interface_up(bench.now, Interface { ipv4: Some(address), ..interface(0, 2) });
    for (link, update) in updates(&bench.run(16.0), ours()) {
        assert_eq!(update.next_hop, if link == 2 { IpAddr::V4(address) } else { link_local(0, link).into() });
    }
}

#[test]
fn martians_and_routes_that_cannot_be_installed_are_not_learnt() {
    let mut bench = Bench::new();
    for prefix in ["127.0.0.1/32", "0.0.0.0/32", "224.0.0.0/8", "fe80::/64", "ff00::/8", "0.0.0.0/0"] {
        bench.hear(1, Tlv::Update(Update { prefix: prefix.parse().unwrap(), ..update(1, 1, 0) }));
    }
    let learnt: Vec<_> =
        bench.router.status(true).routes.iter().map(|route| route.prefix.to_string()).collect();
    assert_eq!(learnt, ["0.0.0.0/0"]);

    let mut bench = Bench::with(Config { ipv4_via_ipv6: false, ..Config::default() });
    bench.update(1, 5, 100);
    assert_eq!(bench.installed(), None);
}

#[test]
fn a_neighbour_may_have_the_address_that_we_use_on_another_link() {
    let mut bench = Bench::new();
    bench.router.interface_up(bench.now, interface(0, 4));
    bench.hear_from(4, link_local(0, 1), Tlv::Ack { opaque: 0 });
    assert_eq!(bench.router.status(false).neighbours.len(), 4);
}

#[test]
fn a_hold_does_not_wait_for_a_neighbour_that_has_left() {
    let mut bench = Bench::new();
    bench.learn();
    bench.retract(1);
    bench.hear(1, Tlv::Ihu(Ihu { address: None, rxcost: Metric::INFINITY, interval: FOREVER, echo: None }));
    let others: Vec<_> = bench.urgent().into_iter().filter(|&(link, ..)| link != 1).collect();
    bench.acknowledge(&others);
    assert_eq!(bench.installed(), None);
}

#[test]
fn ipv4_is_retracted_from_a_link_that_can_no_longer_carry_it() {
    let mut bench = Bench::with(Config { ipv4_via_ipv6: false, ..Config::default() });
    bench.router.interface_up(bench.now, Interface { ipv4: Some([192, 0, 2, 1].into()), ..interface(0, 2) });
    assert!(!updates(&bench.run(9.0), ours()).is_empty());
    bench.router.interface_up(bench.now, interface(0, 2));
    assert!(bench.urgent().contains(&(2, GROUP, bench.router.retraction(Some(ours())))));
}

#[test]
fn a_slightly_better_route_must_last_before_it_is_selected() {
    let mut bench = Bench::new();
    bench.learn();
    bench.run(10.0);
    bench.update(1, 5, 100);
    bench.update(2, 5, 99);
    bench.run(5.0);
    assert_eq!(bench.installed(), via(1));
    bench.run(45.0);
    assert_eq!(bench.installed(), via(2));
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn no_tlvs_from_one_neighbour_stop_the_router(script in vec((any_tlv(), 0.0..0.5), 1..60)) {
        let mut bench = Bench::new();
        for (tlv, wait) in script {
            bench.hear(2, tlv);
            bench.run(wait);
        }
        bench.learn();
        prop_assert_eq!(bench.installed(), via(1));
    }
}

#[test]
fn a_prefix_that_returns_from_another_origin_is_not_paced() {
    let mut bench = Bench::with(Config { update_interval: Some(seconds(600.0)), ..Config::default() });
    bench.learn();
    bench.retract(1);
    let sent = bench.urgent();
    bench.acknowledge(&sent);
    // So many prefixes put a second between paced batches.
    for number in 0..4000 {
        let prefix = IpAddr::from(Ipv4Addr::from_bits(0x0b00_0000 + number)).into();
        bench.hear(1, Tlv::Update(Update { prefix, ..update(1, 5, 100) }));
    }
    bench.urgent();
    bench.hear(1, Tlv::Update(Update { router_id: RouterId(78), ..update(1, 0, 100) }));
    assert_eq!(updates(&bench.urgent(), theirs()).len(), 2);
}

#[test]
fn a_sweep_just_before_a_better_route_is_due_does_not_lose_the_switch() {
    let mut bench = Bench::new();
    bench.learn();
    bench.run(10.0);
    // The repetition has the next sweep work the deadline out again.
    (0..2).for_each(|_| bench.update(2, 5, 90));
    assert_eq!(bench.installed(), via(1));
    let deadline = bench.router.table[&theirs()].deadline;
    bench.router.sweep_at = Some(deadline - Duration::from_micros(500));
    bench.run((deadline - bench.now).as_secs_f64() + 0.1);
    assert_eq!(bench.installed(), via(2));
}

#[test]
fn while_a_route_is_unwritten_only_what_depends_on_it_waits() {
    let mut bench = Bench::new();
    let acknowledges = |sent: &[Sent]| sent.iter().any(|(.., tlv)| matches!(tlv, Tlv::Ack { opaque: 7 }));
    let ask = Tlv::AckRequest { opaque: 7, interval: Interval(10) };
    bench.writes = false;
    bench.update(1, 5, 100);
    bench.update(2, 5, 110);
    bench.hear(1, ask);
    let sent = bench.run(20.0);
    assert!(acknowledges(&sent) && updates(&sent, theirs()).is_empty() && !updates(&sent, ours()).is_empty());

    bench.retract(1);
    bench.hear(1, ask);
    assert!(!acknowledges(&bench.run(1.0)));
    bench.writes = true;
    let sent = bench.run(4.0);
    assert!(acknowledges(&sent) && !updates(&sent, theirs()).is_empty());
}

#[test]
fn routes_through_a_neighbour_that_starts_afresh_must_go_at_once() {
    let mut bench = Bench::new();
    bench.learn();
    bench.hear(1, Tlv::Retraction { prefix: None, interval: FOREVER });
    assert_eq!(bench.router.max_route_delay(), Duration::ZERO);
    bench.urgent();
    assert_eq!(bench.router.max_route_delay(), seconds(24.0));
}
