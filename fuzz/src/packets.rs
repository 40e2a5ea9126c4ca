//! Sequences of packets for a real [`Router`], so that parsers and the state behind them are tried together.
//!
//! An input is one byte that picks the configuration, and then steps with [`SEPARATOR`] before each. A step is
//! a byte of flags, a byte for the pause before it, and a payload. Nothing states a length, so a mutation that
//! changes one leaves the other steps as they were.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::time::Duration;

use meshbed_model::{Node, Plan};
use meshbed_protocols::{Datagram, Incoming, Interface, InterfaceId, Router, Transmit};

use crate::{Target, seeds};

const SEPARATOR: &[u8] = b"\xf5\x9e|";
/// The step is on the second of the router's two interfaces.
const SECOND: u8 = 1;
/// It comes from another neighbour than the usual one.
const STRANGER: u8 = 2;
const IPV4: u8 = 4;
/// The payload is an IP packet for the data plane.
const DATA: u8 = 8;
/// With all of these set, the interface goes down and comes back first.
const FLAP: u8 = 0xf0;
/// A pause is the square of its byte, in these.
const TICK: Duration = Duration::from_millis(1);
/// An input ends here, which is after every hold time.
const HORIZON: Duration = Duration::from_secs(400);
const MTU: usize = 1280;
/// Seeds come from a line of this many routers.
const LINE: usize = 4;
/// The one that is fuzzed.
const SUBJECT: usize = 1;

pub(crate) struct Protocol {
    /// Values of a lab's `routing`.
    pub routings: &'static [&'static str],
    /// How the names of captures of it start.
    pub captures: &'static [&'static str],
}

impl Protocol {
    fn nodes(&self, choice: u8) -> Vec<Node> {
        let routing = self.routings[usize::from(choice) % self.routings.len()];
        let lab = format!(
            "generate: {{nodes: {LINE}}}\nrouting: {routing}\nnodes: {{n3: {{announce: ['::/0', 10.9.0.0/16]}}}}"
        );
        Plan::parse(&lab, Path::new("lab.yaml"), &[]).expect("a valid lab").nodes
    }

    /// What the subject hears in a line of routers as they start, route, and lose one of theirs.
    fn conversation(&self, choice: u8) -> Vec<u8> {
        let nodes = self.nodes(choice);
        let mut line: Vec<_> = (0..LINE).map(|id| Driver::start(&nodes, id)).collect();
        let (mut input, mut last) = (vec![choice], Duration::ZERO);
        for now in (0..160).map(|round| TICK * 100 * round) {
            let mut record = |flags, payload: &[u8]| {
                let pause = (((now - last).as_millis() / TICK.as_millis()) as f64).sqrt() as u8;
                last += TICK * u32::from(pause).pow(2);
                input.extend([SEPARATOR, &[flags, pause], payload].concat());
            };
            if now == Duration::from_secs(13) {
                line[LINE - 1].router.shut_down(now);
                line[LINE - 1].drain();
            }
            for id in 0..LINE {
                if id < LINE - 1 || now < Duration::from_secs(13) {
                    line[id].advance(now);
                }
                if line[id].router.data_plane().is_some() && now.subsec_millis() == 0 && now.as_secs() > 8 {
                    let segment = segment(nodes[0].ipv4, nodes[(id + 2) % LINE].ipv4, now.as_secs() as u8);
                    line[id].step(DATA, &segment);
                    record(DATA, &segment);
                }
                for Transmit { interface, destination, payload } in std::mem::take(&mut line[id].sent) {
                    let (to, side) =
                        if interface.0 == 0 { (id.wrapping_sub(1), SECOND) } else { (id + 1, 0) };
                    let flags = side | if destination.is_ipv4() { IPV4 } else { 0 };
                    if to < LINE - 1 || (to < LINE && now < Duration::from_secs(13)) {
                        line[to].advance(now);
                        line[to].step(flags, &payload);
                    }
                    if to == SUBJECT {
                        record(flags, &payload);
                    }
                }
            }
        }
        input
    }
}

impl Target for Protocol {
    fn run(&self, input: &[u8]) -> bool {
        let Some((&choice, mut rest)) = input.split_first() else { return false };
        let mut driver = Driver::start(&self.nodes(choice), SUBJECT);
        while !rest.is_empty() && driver.now < HORIZON {
            let end =
                rest.windows(SEPARATOR.len()).position(|window| window == SEPARATOR).unwrap_or(rest.len());
            if let [flags, pause, payload @ ..] = &rest[..end] {
                driver.advance(driver.now + TICK * u32::from(*pause).pow(2));
                driver.step(*flags, payload);
                driver.sent.clear();
            }
            rest = rest.get(end + SEPARATOR.len()..).unwrap_or_default();
        }
        driver.advance(driver.now + Duration::from_secs(5));
        driver.router.status(true);
        driver.router.shut_down(driver.now);
        driver.drain();
        true
    }

    fn seeds(&self) -> Vec<Vec<u8>> {
        let mut seeds: Vec<_> =
            (0..self.routings.len() as u8).map(|choice| self.conversation(choice)).collect();
        for (name, capture) in seeds::files(&["node/protocols/fixtures"], &["packets"]) {
            if self.captures.iter().any(|start| name.starts_with(start)) {
                let step = |(is_ipv4, payload): &(bool, Vec<u8>)| {
                    [SEPARATOR, &[if *is_ipv4 { IPV4 } else { 0 }, 10], payload].concat()
                };
                let payloads = seeds::payloads(&capture);
                seeds.extend(
                    payloads
                        .chunks(8)
                        .map(|some| [0].into_iter().chain(some.iter().flat_map(step)).collect()),
                );
            }
        }
        seeds
    }
}

/// A TCP segment with one byte of data.
fn segment(from: Ipv4Addr, to: Ipv4Addr, seqno: u8) -> Vec<u8> {
    let ip = [0x45, 0, 0, 41, 0, 0, 0, 0, 64, 6, 0, 0];
    let tcp = [0, 1, 0, 2, 0, 0, 0, seqno, 0, 0, 0, 0, 0x50, 0x10, 0, 1, 0, 0, 0, 0, 0];
    [&ip[..], &from.octets(), &to.octets(), &tcp].concat()
}

fn interface(router: usize, side: u8) -> Interface {
    Interface {
        id: InterfaceId(side.into()),
        name: format!("eth{side}"),
        mtu: MTU,
        link_local: Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, router as u16, side.into()),
        ipv4: Some(Ipv4Addr::new(10, 1, router as u8, side + 1)),
    }
}

/// A router in a line, with an interface on each side.
struct Driver {
    id: usize,
    router: Box<dyn Router>,
    now: Duration,
    sent: Vec<Transmit>,
}

impl Driver {
    fn start(nodes: &[Node], id: usize) -> Self {
        let router =
            nodes[id].routing.own().expect("one of our protocols").router(&nodes[id].prefixes(), id as u64);
        let mut driver = Self { id, router, now: Duration::ZERO, sent: Vec::new() };
        for side in [0, 1] {
            driver.router.interface_up(driver.now, interface(id, side));
            driver.drain();
        }
        driver
    }

    fn advance(&mut self, to: Duration) {
        while let Some(due) = self.router.poll_timeout().filter(|&due| due <= to) {
            self.now = self.now.max(due);
            self.router.handle_timeout(self.now);
            self.drain();
            assert!(self.router.poll_timeout().is_none_or(|next| next > self.now), "a timer is stuck");
        }
        self.now = to;
    }

    fn step(&mut self, flags: u8, payload: &[u8]) {
        let (now, side) = (self.now, flags & SECOND);
        let own = interface(self.id, side);
        if flags & FLAP == FLAP {
            self.router.interface_down(now, own.id);
            self.drain();
            self.router.interface_up(now, own.clone());
            self.drain();
        }
        if flags & DATA == 0 {
            let neighbour = if side == 0 { self.id - 1 } else { self.id + 1 };
            let peer = interface(neighbour + if flags & STRANGER == 0 { 0 } else { LINE }, 1 - side);
            let source = peer.ipv4.filter(|_| flags & IPV4 != 0).map_or(peer.link_local.into(), IpAddr::V4);
            self.router.handle_packet(now, Incoming { interface: own.id, source, arrived: now, payload });
        } else if let Some((plane, datagram)) = self.router.data_plane().zip(Datagram::parse(payload.into()))
        {
            plane.enqueue(now, datagram);
        }
        self.drain();
    }

    fn drain(&mut self) {
        while self.router.poll_route().is_some() {}
        while let Some(transmit) = self.router.poll_transmit(self.now) {
            let headers = if transmit.destination.is_ipv4() { 28 } else { 48 };
            assert!(transmit.payload.len() + headers <= MTU, "a packet is larger than the MTU");
            self.sent.push(transmit);
        }
        while self.router.data_plane().and_then(|plane| plane.dequeue(self.now)).is_some() {}
    }
}
