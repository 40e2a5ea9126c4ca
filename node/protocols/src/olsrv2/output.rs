//! Sending: whatever is due on an interface leaves together, in as few packets as its MTU allows.

use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

use super::Olsrv2;
use super::family::{IPV4, IPV6};
use super::port::group;
use crate::backpressure::Due;
use crate::ip::headers;
use crate::nhdp::{Hello, Link};
use crate::rfc5148::Batch;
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
    /// Whether so many routers have relayed it that their delays could add up to its hold time.
    pub is_far: bool,
    /// Where it is among the bytes that wait.
    pub bytes: Range<usize>,
}

/// Messages for each family.
pub(super) type Messages = [Vec<Vec<u8>>; 2];

impl Olsrv2 {
    fn overhead(&self) -> usize {
        self.integrity.as_ref().map_or(0, Integrity::overhead)
    }

    /// How many octets of messages fit in a packet from `source`.
    fn room(&self, mtu: usize, source: IpAddr) -> usize {
        mtu.min(65_535).saturating_sub(headers(source.is_ipv4()) + PACKET_HEADER + self.overhead())
    }

    /// How long a message may be before it is signed, if it is to cross any link.
    pub(super) fn message_room(&self) -> usize {
        self.room(LEAST_MTU, std::net::Ipv6Addr::UNSPECIFIED.into()) - self.overhead()
    }

    fn signed(&self, now: Duration, source: Option<IpAddr>, messages: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        let Some(integrity) = &self.integrity else { return messages };
        messages.into_iter().map(|message| integrity.sign_message(self.clock(now), source, message)).collect()
    }

    fn hello(&mut self, id: InterfaceId, family: usize, digest: u64) -> Vec<Vec<u8>> {
        let (hood, config, port) = (&self.families[family].hood, &self.config, &self.ports[&id]);
        if let Some((_, messages)) = port.hellos[family].as_ref().filter(|(last, _)| *last == digest) {
            return messages.clone();
        }
        let Some(originator) = hood.local.originator else { return Vec::new() };
        let hello = Hello {
            originator: Some(originator),
            validity: config.hello_hold_time(),
            interval: Some(config.hello_interval),
            willingness: Some(config.willingness),
            addresses: hood.describe(id),
        };
        let room = self.room(port.interface.mtu, port.source(family)).saturating_sub(self.overhead());
        let messages = hello.write(originator, config.metric_type, room);
        self.ports.entry(id).and_modify(|port| port.hellos[family] = Some((digest, messages.clone())));
        messages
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
        if periodic || reports.is_some() || self.batch.next <= now {
            self.send(now, hello, tcs, reports);
        }
    }

    /// Sends a HELLO if asked to, our `tcs`, backpressure's `reports`, and all that waits to be forwarded.
    pub(super) fn send(&mut self, now: Duration, hello: bool, tcs: Messages, reports: Option<Due>) {
        let tcs = tcs.map(|messages| self.signed(now, None, messages));
        let (forwards, bytes) = (std::mem::take(&mut self.forwards), std::mem::take(&mut self.forward_bytes));
        self.batch = Batch::EMPTY;
        let (ports, wanted) =
            (self.ports.keys().copied().collect::<Vec<_>>(), self.worth_forwarding(now, &forwards));
        let digests = hello.then(|| self.families.each_ref().map(|family| family.hood.digest()));
        for (nth, &id) in ports.iter().enumerate() {
            let (sources, own) =
                ([IPV4, IPV6].map(|family| self.ports[&id].source(family)), self.originators());
            let one_hop = [IPV4, IPV6].map(|family| {
                let mut messages =
                    digests.map(|digests| self.hello(id, family, digests[family])).unwrap_or_default();
                if let Some(((scheduler, due), own)) =
                    self.scheduler.as_mut().zip(reports.as_ref()).zip(own[family])
                {
                    messages.extend(scheduler.messages(due, id, own));
                }
                self.signed(now, Some(sources[family]), messages)
            });
            let mut messages = Vec::with_capacity(forwards.len() + 8);
            for family in [IPV6, IPV4] {
                messages.extend(one_hop[family].iter().chain(&tcs[family]).map(Vec::as_slice));
                for (forward, wanted) in forwards.iter().zip(wanted.chunks(ports.len())) {
                    if forward.family == family && wanted[nth] {
                        messages.push(&bytes[forward.bytes.clone()]);
                    }
                }
                if family == IPV4 || sources[IPV4] != sources[IPV6] {
                    self.transmit(now, id, sources[family], &messages);
                    messages.clear();
                }
            }
        }
    }

    /// For each message in turn, whether it leaves by each port.
    ///
    /// Section 14.3 forwards on every interface. We skip one whose only neighbour has sent us the message.
    fn worth_forwarding(&self, now: Duration, forwards: &[Forward]) -> Vec<bool> {
        let ports = self.ports.iter().map(|(&id, port)| {
            let count =
                |links: &[Link]| links.iter().filter(|link| link.peer.interface == id).take(2).count();
            (port.received, self.families.each_ref().map(|family| count(&family.hood.links)))
        });
        let ports: Vec<_> = ports.take_while(|_| !forwards.is_empty()).collect();
        let mut wanted = Vec::with_capacity(forwards.len() * ports.len());
        for &Forward { family, originator, seqno, .. } in forwards {
            let remote = self.families[family].topology.remotes.get(&originator);
            wanted.extend(ports.iter().map(|&(received, listeners)| match listeners[family] {
                0 => false,
                1 => !remote.is_some_and(|remote| remote.seen.contains(now, received, seqno)),
                _ => true,
            }));
        }
        wanted
    }

    fn transmit(&mut self, now: Duration, interface: InterfaceId, source: IpAddr, messages: &[&[u8]]) {
        let (room, clock) = (self.room(self.ports[&interface].interface.mtu, source), self.clock(now));
        let Some(port) = self.ports.get_mut(&interface) else { return };
        for mut payload in pack(messages, room, &mut port.seqnos[usize::from(source.is_ipv6())]) {
            if let Some(integrity) = self.integrity.as_mut().filter(|_| self.config.sign_packets) {
                payload = integrity.sign_packet(clock, self.config.max_hello_age, source, &payload);
            }
            self.counters.packets_sent += 1;
            let length = payload.len() + headers(source.is_ipv4());
            self.counters.bytes_sent += length as u64;
            self.scheduler.iter_mut().for_each(|scheduler| scheduler.charge_control(now, interface, length));
            self.transmits.push_back(Transmit { interface, destination: group(source), payload });
        }
    }
}
