//! Sending: whatever is due on an interface leaves together, in as few packets as its MTU allows.

use std::net::IpAddr;
use std::time::Duration;

use super::Olsrv2;
use super::family::{IPV4, IPV6};
use super::port::{Port, group, headers};
use crate::backpressure::Due;
use crate::nhdp::Hello;
use crate::rfc5444::integrity::Integrity;
use crate::rfc5444::{PACKET_HEADER, pack};
use crate::{InterfaceId, Transmit};

/// A TC must fit any link on its way, and IPv6 promises no more than this.
const LEAST_MTU: usize = 1280;

/// Another router's TC, ready for the next hop.
pub(super) struct Forward {
    pub family: usize,
    pub originator: IpAddr,
    pub seqno: u16,
    pub bytes: Vec<u8>,
}

/// Messages for each family.
pub(super) type Messages = [Vec<Vec<u8>>; 2];

impl Olsrv2 {
    fn overhead(&self) -> usize {
        self.integrity.as_ref().map_or(0, Integrity::overhead)
    }

    /// How many octets of messages fit in a packet from `source`.
    fn room(&self, mtu: usize, source: IpAddr) -> usize {
        mtu.min(65_535).saturating_sub(headers(source) + PACKET_HEADER + self.overhead())
    }

    /// How long a message may be before it is signed, if it is to cross any link.
    pub(super) fn message_room(&self) -> usize {
        self.room(LEAST_MTU, std::net::Ipv6Addr::UNSPECIFIED.into()) - self.overhead()
    }

    fn signed(&self, now: Duration, source: Option<IpAddr>, messages: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        let Some(integrity) = &self.integrity else { return messages };
        messages.into_iter().map(|message| integrity.sign_message(self.clock(now), source, message)).collect()
    }

    fn hello(&self, port: &Port, family: usize) -> Vec<Vec<u8>> {
        let (hood, config) = (&self.families[family].hood, &self.config);
        let Some(originator) = hood.local.originator else { return Vec::new() };
        let hello = Hello {
            originator: Some(originator),
            validity: config.hello_hold_time(),
            interval: Some(config.hello_interval),
            willingness: Some(config.willingness),
            addresses: hood.describe(port.interface.id),
        };
        let room = self.room(port.interface.mtu, port.source(family)).saturating_sub(self.overhead());
        hello.write(originator, config.metric_type, room)
    }

    pub(super) fn send_what_is_due(&mut self, now: Duration) {
        let hello = self.hellos.take(now, &mut self.rng);
        let mut tcs = Messages::default();
        if self.tcs.take(now, &mut self.rng) {
            let (clock, room) = (self.clock(now), self.message_room());
            let before = self.families.each_ref().map(|family| family.ansn);
            tcs = self.families.each_mut().map(|family| family.tc(now, clock, &self.config, room));
            if before != self.families.each_ref().map(|family| family.ansn) {
                self.choices.clear();
                self.reroute();
            }
        }
        let (own, room) = (self.originators(), self.message_room());
        let periodic = hello || tcs.iter().any(|messages| !messages.is_empty());
        let reports = self.scheduler.as_mut().and_then(|scheduler| scheduler.due(now, periodic, own, room));
        if periodic || reports.is_some() || self.forward_at <= now {
            self.send(now, hello, tcs, reports);
        }
    }

    /// Sends a HELLO if asked to, our `tcs`, backpressure's `reports`, and all that waits to be forwarded.
    pub(super) fn send(&mut self, now: Duration, hello: bool, tcs: Messages, reports: Option<Due>) {
        let tcs = tcs.map(|messages| self.signed(now, None, messages));
        let forwards = std::mem::take(&mut self.forwards);
        self.forward_at = Duration::MAX;
        for id in self.ports.keys().copied().collect::<Vec<_>>() {
            let mut pressure = self.originators().map(|own| {
                let due = self.scheduler.as_mut().zip(reports.as_ref()).zip(own);
                due.map(|((scheduler, due), own)| scheduler.messages(due, id, own)).unwrap_or_default()
            });
            let port = &self.ports[&id];
            let one_hop = [IPV4, IPV6].map(|family| {
                let mut messages = if hello { self.hello(port, family) } else { Vec::new() };
                messages.append(&mut pressure[family]);
                self.signed(now, Some(port.source(family)), messages)
            });
            let [ipv4, ipv6] = [IPV4, IPV6].map(|family| {
                let own = one_hop[family].iter().chain(&tcs[family]).map(Vec::as_slice);
                own.chain(self.worth_forwarding(now, port, family, &forwards)).collect::<Vec<_>>()
            });
            match [IPV4, IPV6].map(|family| port.source(family)) {
                [same, source] if same == source => self.transmit(now, id, source, [ipv6, ipv4].concat()),
                [first, second] => {
                    self.transmit(now, id, first, ipv4);
                    self.transmit(now, id, second, ipv6);
                }
            }
        }
    }

    /// Section 14.3 forwards on every interface. We skip one whose only neighbour has sent us the message.
    fn worth_forwarding<'a>(
        &self,
        now: Duration,
        port: &Port,
        family: usize,
        forwards: &'a [Forward],
    ) -> impl Iterator<Item = &'a [u8]> {
        let instance = &self.families[family];
        let listeners =
            instance.hood.links.iter().filter(|link| link.peer.interface == port.interface.id).count();
        let is_wanted = move |forward: &&Forward| {
            let came_from_there = || {
                instance
                    .duplicates
                    .get(forward.originator)
                    .is_some_and(|seen| seen.contains(now, port.received, forward.seqno))
            };
            forward.family == family && (listeners > 1 || (listeners == 1 && !came_from_there()))
        };
        forwards.iter().filter(is_wanted).map(|forward| &forward.bytes[..])
    }

    fn transmit(&mut self, now: Duration, interface: InterfaceId, source: IpAddr, messages: Vec<&[u8]>) {
        let (room, clock) = (self.room(self.ports[&interface].interface.mtu, source), self.clock(now));
        let Some(port) = self.ports.get_mut(&interface) else { return };
        for mut payload in pack(messages, room, &mut port.seqnos[usize::from(source.is_ipv6())]) {
            if let Some(integrity) = self.integrity.as_mut().filter(|_| self.config.sign_packets) {
                payload = integrity.sign_packet(clock, self.config.max_hello_age, source, &payload);
            }
            self.counters.packets_sent += 1;
            let length = payload.len() + headers(source);
            self.counters.bytes_sent += length as u64;
            self.scheduler.iter_mut().for_each(|scheduler| scheduler.charge_control(now, interface, length));
            self.transmits.push_back(Transmit { interface, destination: group(source), payload });
        }
    }
}
