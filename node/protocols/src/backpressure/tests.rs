//! The messages, and one scheduler against scripted neighbours.

use proptest::collection::vec;
use proptest::prelude::*;

use super::config::MAX_FLOWS;
use super::wire::{QueueReport, UrgencyReport, header};
use super::*;
use crate::rfc5444::tests::assert_well_formed;
use crate::rfc5444::{Message, Packet};
use crate::testing::{datagrams, hex, seconds, seeded};

/// QRs, with the times at which they were sent.
type Reports = Vec<(Duration, QueueReport)>;

const OWN: [Option<IpAddr>; 2] = [Some(host(1)), None];

const fn host(number: u8) -> IpAddr {
    IpAddr::V4(std::net::Ipv4Addr::new(192, 168, 40, number))
}

fn flow(to: u8) -> FlowId {
    FlowId { destination: host(to), source: None, protocol: None, ports: None }
}

/// A scheduler whose flows have neighbour 2 as their ordinary next hop, and 3 as another.
struct Bench {
    scheduler: Scheduler,
    now: Duration,
    hops: Vec<Hop>,
    seqno: u16,
}

impl Bench {
    fn new(config: Config, bitrate: u64) -> Self {
        let mut scheduler = Scheduler::new(config, 1);
        scheduler.set_interfaces(Duration::ZERO, [2, 3].map(InterfaceId).into_iter());
        let hops = [2, 3].map(|number| Hop {
            interface: InterfaceId(number.into()),
            next_hop: host(number),
            neighbour: host(number),
            distance: 2,
            ordinary: number == 2,
            bitrate: Some(bitrate),
            shared: false,
        });
        Self { scheduler, now: seconds(1.0), hops: hops.into(), seqno: 0 }
    }

    fn offer(&mut self, flow: FlowId, count: usize) {
        for _ in 0..count {
            self.scheduler
                .enqueue(self.now, Datagram { flow, length: 1236, bytes: Vec::new() }, |_| self.hops.clone());
        }
    }

    fn hear(&mut self, from: u8, bytes: &[u8]) {
        let message = Message::parse(bytes).unwrap();
        self.scheduler
            .receive(
                self.now,
                (InterfaceId(from.into()), host(from)),
                &message.header,
                &message.body().unwrap(),
            )
            .unwrap();
    }

    fn hear_levels(&mut self, from: u8, levels: &[(FlowId, u32)]) {
        self.seqno += 1;
        let report = QueueReport { identifier: None, levels: levels.into() };
        self.hear(from, &report.write(1200, || header(225, host(from), self.seqno))[0]);
    }

    /// Lets time pass. Returns the packets that left, as neighbour and destination, and the QRs.
    fn run(&mut self, time: f64) -> (Vec<(IpAddr, IpAddr)>, Reports) {
        let (end, mut packets, mut reports) = (self.now + seconds(time), Vec::new(), Vec::new());
        loop {
            if let Some(due) = self.scheduler.due(self.now, false, OWN, 1200) {
                let messages = self.scheduler.messages(&due, InterfaceId(2), host(1));
                let qrs = messages
                    .iter()
                    .filter(|bytes| bytes[0] == 225)
                    .map(|bytes| Message::parse(bytes).unwrap().body().unwrap());
                reports.extend(qrs.map(|body| (self.now, QueueReport::read(&body).unwrap())));
            }
            while let Some((Outlet::Neighbour { next_hop, .. }, datagram)) = self.scheduler.dequeue(self.now)
            {
                packets.push((next_hop, datagram.flow.destination));
            }
            if self.scheduler.timeout() > end {
                self.now = end;
                return (packets, reports);
            }
            self.now = self.scheduler.timeout();
        }
    }

    /// How many packets each neighbour gets in this time.
    fn shares(&mut self, time: f64) -> [usize; 2] {
        let (packets, _) = self.run(time);
        [2, 3].map(|number| packets.iter().filter(|(next_hop, _)| *next_hop == host(number)).count())
    }
}

#[test]
fn reports_from_invented_neighbours_are_bounded_and_a_known_one_is_still_heard() {
    use super::neighbours::{FEW_LEVELS, MAX_LEVELS, MAX_REPORTERS};
    let mut bench = Bench::new(Config::default(), 1_000_000);
    bench.hear_levels(2, &[]);
    let Scheduler { neighbours, config, .. } = &mut bench.scheduler;
    let report = QueueReport { identifier: None, levels: (0..100).map(|to| (flow(to), 1)).collect() };
    for from in (0..2 * MAX_REPORTERS as u32).map(|number| IpAddr::V4(number.into())) {
        neighbours.process_queue_report(bench.now, from, None, &report, config);
        for interface in [2, 3].map(InterfaceId) {
            let report = UrgencyReport { urgency: 1, holder: None };
            neighbours.process_urgency_report(bench.now, (interface, from), None, report, config);
        }
    }
    let [reporters, urgencies, levels] = neighbours.sizes();
    assert_eq!([reporters, urgencies], [MAX_REPORTERS; 2]);
    assert!(levels <= MAX_LEVELS + FEW_LEVELS * MAX_REPORTERS);

    bench.hear_levels(2, &[(flow(9), 7)]);
    assert_eq!(bench.scheduler.neighbours.level(host(2), &flow(9)), Some(7));
    bench.run(3.0);
    assert_eq!(bench.scheduler.neighbours.sizes(), [0; 3]);
}

#[test]
fn the_examples_of_appendix_a_decode_to_their_stated_values() {
    let packets = datagrams(include_bytes!("../../fixtures/backpressure-examples.pcap"));
    let messages: Vec<_> =
        packets.iter().map(|(_, bytes)| Packet::parse(bytes).unwrap().messages[0]).collect();
    let sizes: Vec<_> = messages.iter().map(|message| (message.header.kind, message.bytes.len())).collect();
    assert_eq!(sizes, [(225, 61), (225, 47), (224, 35)]);
    let levels = |index: usize| {
        let report = QueueReport::read(&messages[index].body().unwrap()).unwrap();
        (
            report.identifier.unwrap(),
            report
                .levels
                .iter()
                .map(|(flow, level)| format!("{flow}: {level}"))
                .collect::<Vec<_>>()
                .join(", "),
        )
    };
    let full =
        "192.168.40.1:4563 > 192.168.40.67:8213 proto 17: 42, 192.168.40.72 > 192.168.40.69 proto 1: 5";
    assert_eq!(levels(0), (Identifier::Full, full.into()));
    assert_eq!(
        levels(1),
        (Identifier::Addresses, "192.168.40.1 > 192.168.40.67: 42, 192.168.40.72 > 192.168.40.69: 5".into())
    );
    assert_eq!(
        UrgencyReport::read(&messages[2].body().unwrap()),
        Ok(UrgencyReport { urgency: 17, holder: Some((host(67), 30)) })
    );
}

#[test]
fn our_reports_read_back_and_tshark_finds_them_well_formed() {
    let mut messages = Vec::new();
    for own in [host(1), "fd00::1".parse().unwrap()] {
        for identifier in [Identifier::Destination, Identifier::Addresses, Identifier::Full] {
            let levels = (0..100u16).map(|n| {
                let destination =
                    if own.is_ipv4() { host(n as u8) } else { [0xfd00, 0, 0, n, 0, 0, 0, 1].into() };
                let flow = FlowId {
                    destination,
                    source: Some(own),
                    protocol: Some(n as u8),
                    ports: (n % 3 > 0).then_some([n, 50]),
                };
                (identifier.of(flow), u32::from(n).pow(4))
            });
            let report = QueueReport { identifier: Some(identifier), levels: levels.collect() };
            let parts = report.write(1000, || header(225, own, 7));
            let read = parts.iter().flat_map(|bytes| {
                QueueReport::read(&Message::parse(bytes).unwrap().body().unwrap()).unwrap().levels
            });
            assert!(read.eq(report.levels) && parts.iter().all(|bytes| bytes.len() <= 1000));
            messages.extend(parts);
        }
        for report in [
            UrgencyReport { urgency: 0, holder: None },
            UrgencyReport { urgency: 300, holder: Some((own, u32::MAX)) },
        ] {
            messages.push(report.write(header(224, own, 7)));
            assert_eq!(
                UrgencyReport::read(&Message::parse(messages.last().unwrap()).unwrap().body().unwrap()),
                Ok(report)
            );
        }
    }
    let packets: Vec<_> = messages.iter().map(|message| [&[0], &message[..]].concat()).collect();
    assert_well_formed(packets.iter().map(Vec::as_slice));
}

#[test]
fn light_load_takes_the_ordinary_route_at_once_and_heavy_load_fills_both_links() {
    let mut bench = Bench::new(Config::default(), 10_000_000);
    [2, 3].into_iter().for_each(|from| bench.hear_levels(from, &[]));
    bench.offer(flow(9), 3);
    assert_eq!(bench.shares(0.0), [3, 0]);
    bench.run(0.1);
    bench.offer(flow(9), 128);
    // A frame takes a millisecond, and the pacer runs three ahead.
    assert_eq!(bench.shares(0.050), [52, 52]);
    assert_eq!(bench.shares(0.5), [16, 8]);
}

#[test]
fn a_full_neighbour_is_left_alone_until_it_reports_less_or_its_report_expires() {
    let mut bench = Bench::new(Config { queue_timeout: seconds(9.0), ..Config::default() }, 1_000_000_000);
    [(2, 100), (3, 60)].into_iter().for_each(|(from, level)| bench.hear_levels(from, &[(flow(9), level)]));
    bench.offer(flow(9), 80);
    assert_eq!(bench.shares(0.5), [0, 12]);
    bench.hear_levels(2, &[(flow(9), 70)]);
    assert_eq!(bench.shares(0.3), [14, 0]);
    assert_eq!(bench.shares(0.3), [0, 46]);
    assert_eq!(bench.shares(0.4), [8, 0]);
}

#[test]
fn the_most_urgent_flow_goes_first_and_the_least_is_not_starved() {
    let mut bench = Bench::new(Config::default(), 10_000_000);
    bench.hops.pop();
    bench.hear_levels(2, &[(flow(7), 100)]);
    [(7, 110), (8, 60), (9, 1)].into_iter().for_each(|(to, count)| bench.offer(flow(to), count));
    let order: Vec<_> = bench.run(0.1).0.into_iter().map(|(_, destination)| destination).collect();
    let first = [8, 7, 9].map(|to| order.iter().position(|&destination| destination == host(to)).unwrap());
    assert!(first[0] == 0 && first[1] > 20 && first[2] > first[1], "{first:?}");
}

#[test]
fn a_basic_neighbour_is_assumed_to_be_last_or_average() {
    for (basic_neighbours, assumed) in [(BasicNeighbours::Last, 31), (BasicNeighbours::Average, 20)] {
        for is_foreign in [false, true] {
            let mut bench = Bench::new(Config { basic_neighbours, ..Config::default() }, 10_000_000);
            bench.hops.push(Hop { neighbour: host(4), ..bench.hops[1] });
            [(2, 10), (3, 30)]
                .into_iter()
                .for_each(|(from, level)| bench.hear_levels(from, &[(flow(9), level)]));
            if is_foreign {
                bench.hear_levels(4, &[(FlowId { source: Some(host(8)), ..flow(9) }, 1)]);
            }
            bench.offer(flow(9), 50);
            let row = &bench.scheduler.report(|_| String::new()).queues[0].next_hops[2];
            assert_eq!((row.level, row.urgency), (None, 50 - assumed));
        }
    }
}

#[test]
fn levels_are_reported_regularly_and_at_once_after_a_change() {
    let mut bench = Bench::new(Config::default(), 100_000);
    let times: Vec<_> = bench.run(3.0).1.into_iter().map(|(at, _)| at.as_secs_f64()).collect();
    assert!(
        times.len() > 9 && times.windows(2).all(|pair| (0.225..=0.3).contains(&(pair[1] - pair[0]))),
        "{times:?}"
    );
    bench.offer(flow(9), 30);
    assert_eq!(bench.run(0.0).1[0].1.levels, [(flow(9), 30)]);
    let levels: Vec<_> = bench.run(3.0).1.into_iter().flat_map(|(_, report)| report.levels).collect();
    let zeros = levels.iter().rev().take_while(|&&(_, level)| level == 0).count();
    assert!((2..=4).contains(&zeros), "the end of a backlog is repeated for the hold time: {levels:?}");
}

#[test]
fn a_shared_channel_is_yielded_in_proportion_to_urgency_within_two_hops() {
    let sent = |report: UrgencyReport| {
        let mut bench = Bench::new(Config::default(), 54_000_000);
        bench.hops = vec![Hop { shared: true, ..bench.hops[0] }];
        bench.offer(flow(9), 128);
        bench.hear(2, &report.write(header(224, host(2), 1)));
        let sent = bench.shares(0.02)[0];
        let due = bench.scheduler.due(bench.now, true, OWN, 1200).unwrap();
        let ours = bench.scheduler.messages(&due, InterfaceId(2), host(1)).pop().unwrap();
        (sent, UrgencyReport::read(&Message::parse(&ours).unwrap().body().unwrap()).unwrap().holder)
    };
    assert_eq!(sent(UrgencyReport { urgency: 0, holder: Some((host(1), 128)) }), (63, None));
    assert_eq!(sent(UrgencyReport { urgency: 128, holder: None }), (30, Some((host(2), 128))));
    assert_eq!(sent(UrgencyReport { urgency: 0, holder: Some((host(5), 384)) }), (16, None));
}

#[test]
fn ten_thousand_flows_stay_within_the_caps() {
    let config = Config { identifier: Identifier::Full, ..Config::default() };
    let mut bench = Bench::new(config.clone(), 10_000_000);
    for round in 0..10 {
        (0..10_000).for_each(|port| {
            bench.offer(
                FlowId { protocol: Some(17), source: Some(host(1)), ports: Some([port, 9]), ..flow(9) },
                5,
            )
        });
        let queues = &bench.scheduler.queues;
        assert!(queues.flows.len() <= MAX_FLOWS && queues.bytes <= 2 * config.queue_memory);
        assert!(bench.shares(0.2)[0] > 190, "round {round}");
    }
    bench.run(5.0);
    assert_eq!((bench.scheduler.queues.flows.len(), bench.scheduler.queues.bytes), (0, 0));
}

/// A TCP segment with ten octets of data, or none.
fn segment(start: u32, length: usize) -> Datagram {
    let headers = hex(&format!(
        "45000000 00000000 40060000 0a000001 0a000002 00010002 {start:08x} 00000000 50100000 00000000"
    ));
    Datagram::parse([headers, vec![0; length]].concat()).unwrap()
}

fn delivered(scheduler: &mut Scheduler, now: f64) -> Vec<u32> {
    let segments = std::iter::from_fn(|| scheduler.dequeue(seconds(now)));
    segments.map(|(_, datagram)| u32::from_be_bytes(*datagram.bytes[24..].first_chunk().unwrap())).collect()
}

#[test]
fn segments_wait_for_those_before_them_but_not_for_long() {
    let mut scheduler = Scheduler::new(Config::default(), 1);
    let mut step = |now: f64, arrivals: &[(u32, usize)]| {
        arrivals.iter().for_each(|&(start, length)| scheduler.deliver(seconds(now), segment(start, length)));
        delivered(&mut scheduler, now)
    };
    let last = u32::MAX - 9;
    assert_eq!(step(0.0, &[(last - 10, 10), (10, 10), (0, 10), (99, 0)]), [last - 10, 99]);
    assert_eq!(step(0.04, &[(last, 10), (30, 10), (40, 10)]), [last, 0, 10]);
    assert_eq!(step(0.089, &[]), [0; 0]);
    assert_eq!(step(0.091, &[]), [30, 40]);
    assert_eq!(step(0.1, &[(20, 10), (50, 10)]), [20, 50]);
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn every_segment_comes_out_once_and_in_time(starts in vec(prop_oneof![(0..20u32).prop_map(|n| 10 * n), any::<u32>()], 0..40)) {
        let (mut scheduler, mut out) = (Scheduler::new(Config::default(), 1), Vec::new());
        for (step, &start) in starts.iter().enumerate() {
            scheduler.deliver(seconds(step as f64 / 100.0), segment(start, 10));
            out.extend(delivered(&mut scheduler, step as f64 / 100.0));
        }
        out.extend(delivered(&mut scheduler, starts.len() as f64 / 100.0 + 0.05));
        let mut starts = starts;
        starts.sort();
        out.sort();
        prop_assert_eq!(out, starts);
    }

    #[test]
    fn any_packet_or_report_is_taken_without_panic(first in prop_oneof![Just(0x45u8), Just(0x4f), Just(0x60), any::<u8>()], rest in vec(prop_oneof![0u8..7, 128u8..131, any::<u8>()], 0..80)) {
        let (mut scheduler, bytes) = (Scheduler::new(Config::default(), 1), [&[first], &rest[..]].concat());
        let count = Datagram::parse(bytes).map(|datagram| scheduler.deliver(Duration::ZERO, datagram)).iter().count();
        prop_assert_eq!(std::iter::from_fn(|| scheduler.dequeue(seconds(1.0))).count(), count);
        for (_, mut packet) in datagrams(include_bytes!("../../fixtures/backpressure-examples.pcap")) {
            let at = usize::from(first) % packet.len();
            packet[at] = rest.first().copied().unwrap_or(0);
            for message in Packet::parse(&packet).map(|packet| packet.messages).unwrap_or_default() {
                message.body().and_then(|body| scheduler.receive(Duration::ZERO, (InterfaceId(1), host(2)), &message.header, &body)).ok();
            }
        }
    }
}
