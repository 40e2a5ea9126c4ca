//! Receiving packets, and MPR flooding (RFC 7181 section 14).

use std::hash::BuildHasher;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use foldhash::quality::FixedState;

use super::Olsrv2;
use super::duplicates::Set;
use super::family::{Family, IPV4, IPV6};
use super::output::Forward;
use super::tc::{TC, Tc};
use super::topology::{Arrival, Content};
use crate::Incoming;
use crate::ip::headers;
use crate::nhdp::{HELLO, Hello, LinkStatus, Peer};
use crate::rfc5444::{Body, Invalid, Message, Packet, time};

/// Past this many, messages that wait to be forwarded leave at once.
const MAX_WAITING: usize = 1024;
/// A link keeps its last HELLO, unless that has more octets or addresses.
const MAX_KEPT_HELLO: usize = 1280;
const MAX_KEPT_ADDRESSES: usize = 64;

impl Olsrv2 {
    pub(super) fn receive(&mut self, now: Duration, incoming: Incoming<'_>) {
        let Incoming { interface, source, payload, .. } = incoming;
        let is_ours =
            |source| self.families.iter().any(|f| f.hood.local.addresses().any(|own| own == source));
        if !self.ports.contains_key(&interface) || is_ours(source) {
            return;
        }
        self.counters.packets_received += 1;
        self.counters.bytes_received += (payload.len() + headers(source.is_ipv4())) as u64;
        if let Err(Invalid(reason)) = self.process_packet(now, Peer { interface, source }, payload) {
            tracing::debug!(%source, "packet rejected: {reason}");
            self.counters.packets_rejected += 1;
        }
    }

    /// Fails if the packet is invalid, or if each of its messages is.
    fn process_packet(&mut self, now: Duration, peer: Peer, payload: &[u8]) -> Result<(), Invalid> {
        let (packet, clock) = (Packet::parse(payload)?, self.clock(now));
        if let Some(integrity) = self.integrity.as_mut().filter(|_| self.config.sign_packets) {
            integrity.check_packet(
                clock,
                self.config.max_hello_age,
                (peer.interface, peer.source),
                &packet,
            )?;
        }
        let (waiting, mut outcome) = (self.forwards.len(), None);
        self.forward_bytes.reserve(payload.len());
        // Their records are seldom in the processor's cache. Asked for together, they arrive together.
        for originator in packet.messages.iter().filter_map(|message| message.header.originator()) {
            let remote = self.families[if originator.is_ipv4() { IPV4 } else { IPV6 }]
                .topology
                .remotes
                .get(&originator);
            std::hint::black_box(remote.map(|remote| (remote.seen.until(), remote.repeats(0))));
        }
        for message in &packet.messages {
            let taken = self.process_message(now, peer, message);
            if let Err(Invalid(reason)) = taken {
                tracing::debug!(source = %peer.source, kind = message.header.kind, "message rejected: {reason}");
            }
            outcome = Some(outcome.map_or(taken, |earlier: Result<(), _>| earlier.or(taken)));
        }
        // All messages of a packet share one jitter (RFC 5148 section 5.3).
        if self.forwards.len() > waiting {
            let delay = if waiting < MAX_WAITING { self.config.forward_jitter() } else { Duration::ZERO };
            let is_far = self.forwards[waiting..].iter().any(|forward| forward.is_far);
            self.batch.add(
                now,
                delay,
                is_far || delay.is_zero() || now < self.unsettled_until,
                &mut self.rng,
            );
        }
        // Where only messages are signed, anyone could forge the number, so DAT counts HELLOs.
        if let Some(seqno) = packet.seqno.filter(|_| self.integrity.is_none() || self.config.sign_packets) {
            let links = self.families.iter_mut().flat_map(|family| &mut family.hood.links);
            links
                .filter(|link| link.peer == peer)
                .for_each(|link| link.dat.packet(now, seqno, &self.config.dat));
        }
        outcome.unwrap_or(Ok(()))
    }

    fn process_message(&mut self, now: Duration, peer: Peer, message: &Message<'_>) -> Result<(), Invalid> {
        let family = match message.header.address_length {
            4 => IPV4,
            16 => IPV6,
            _ => return Err(Invalid("its addresses are not IP addresses")),
        };
        match message.header.kind {
            HELLO => self.process_hello(now, family, peer, message),
            TC => self.process_tc(now, family, peer, message),
            kind if self.scheduler.as_ref().is_some_and(|scheduler| scheduler.owns(kind)) => {
                self.process_report(now, family, peer, message)
            }
            _ => Ok(()),
        }
    }

    /// The body of a message that passes RFC 7183's checks. One that travels a single hop has a `source`.
    fn open<'a>(
        &self,
        now: Duration,
        source: Option<IpAddr>,
        message: &Message<'a>,
    ) -> Result<Body<'a>, Invalid> {
        let body = message.body()?;
        if let Some(integrity) = &self.integrity {
            let max_age = if source.is_some() { self.config.max_hello_age } else { self.config.max_tc_age };
            integrity.check_message(self.clock(now), max_age, source, &message.header, &body)?;
        }
        Ok(body)
    }

    fn process_hello(
        &mut self,
        now: Duration,
        family: usize,
        peer: Peer,
        message: &Message<'_>,
    ) -> Result<(), Invalid> {
        // A signed one differs each time, and must be checked each time.
        let digest = (self.integrity.is_none() && message.bytes.len() <= MAX_KEPT_HELLO)
            .then(|| FixedState::default().hash_one(message.bytes));
        let last = self.families[family].hood.link_to(peer).and_then(|link| link.last_hello.as_ref());
        let hello = match last.filter(|(last, _)| Some(*last) == digest) {
            Some((_, hello)) => Arc::clone(hello),
            None => {
                let body = self.open(now, Some(peer.source), message)?;
                Arc::new(Hello::read(&message.header, &body, self.config.metric_type)?)
            }
        };
        tracing::trace!(source = %peer.source, ?hello);
        // A borrowed IPv4 address does not tell which of our interfaces is heard. The IPv6 HELLO before it does.
        let is_answered = self.families[IPV6].hood.link_to(peer).is_some_and(|link| link.is_answered(now));
        let hood = &mut self.families[family].hood;
        let index =
            hood.receive(now, peer, &hello, family == IPV4 && peer.source.is_ipv6() && !is_answered)?;
        let link = &mut hood.links[index];
        link.dat.hello(now, hello.interval.unwrap_or(hello.validity), &self.config.dat);
        link.last_hello =
            digest.filter(|_| hello.addresses.len() <= MAX_KEPT_ADDRESSES).map(|digest| (digest, hello));
        if link.status == LinkStatus::Lost && !link.poor {
            self.assess_new_link(now, family, index);
        }
        self.families[family].hood.settle(now);
        Ok(())
    }

    /// A QR or a UR counts if it comes straight from the neighbour that made it. None is forwarded.
    fn process_report(
        &mut self,
        now: Duration,
        family: usize,
        peer: Peer,
        message: &Message<'_>,
    ) -> Result<(), Invalid> {
        let (body, hood) = (self.open(now, Some(peer.source), message)?, &self.families[family].hood);
        let link = hood.link_to(peer).filter(|link| link.status != LinkStatus::Lost);
        let sender = link.and_then(|link| hood.neighbours.get(&link.neighbour)?.originator);
        match sender
            .filter(|&sender| message.header.originator() == Some(sender))
            .zip(self.scheduler.as_mut())
        {
            Some((sender, scheduler)) => {
                scheduler.receive(now, (peer.interface, sender), &message.header, &body)
            }
            None => Ok(()),
        }
    }

    /// Sections 14.1 to 14.3.
    fn process_tc(
        &mut self,
        now: Duration,
        family: usize,
        peer: Peer,
        message: &Message<'_>,
    ) -> Result<(), Invalid> {
        let signature = message.header.originator().zip(message.header.seqno);
        let (originator, seqno) = signature.ok_or(Invalid("a TC lacks its originator or sequence number"))?;
        let Family { hood, topology, .. } = &self.families[family];
        let link = hood.link_to(peer).filter(|link| link.is_symmetric());
        let link = link.filter(|_| !hood.local.partially_owns(originator.into()));

        // A message leaves no trace before it is checked, or a forgery would pass for the real one.
        let checked = self.integrity.is_some().then(|| self.open(now, None, message)).transpose()?;
        let Some(from_selector) = link.map(|link| link.flooding_selector) else { return Ok(()) };
        let (remote, hops) = (topology.remotes.get(&originator), message.next_hops());
        let is_in = |set| remote.is_some_and(|remote| remote.seen.contains(now, set, seqno));
        let is_read = |digest| remote.is_some_and(|remote| remote.repeats(digest));
        let content = if is_in(Set::PROCESSED) {
            // This copy may be the one that is forwarded.
            if from_selector && !is_in(Set::FORWARDED) && !is_read(message.digest()) {
                message.body()?;
            }
            Content::Duplicate
        } else if is_read(message.digest()) {
            Content::Repetition
        } else {
            let body = checked.map_or_else(|| message.body(), Ok)?;
            let tc = Tc::read(&message.header, &body, self.config.metric_type)?;
            tracing::trace!(source = %peer.source, ?tc);
            Content::Other(tc, (!time::varies(&body)?).then(|| message.digest()))
        };

        let received = hops.map(|_| self.ports[&peer.interface].received);
        let instance = &mut self.families[family];
        let news = instance.topology.receive(
            now,
            Arrival { originator, seqno, received, from_selector },
            content,
        )?;
        if let Some(hops) = hops.filter(|_| news.forward) {
            let spare = self.config.tc_hold_time().saturating_sub(self.config.tc_interval);
            let is_far = message
                .header
                .hop_count
                .is_none_or(|count| self.config.forward_jitter() * count.into() >= spare);
            let bytes = message.copy_with_hops(hops, &mut self.forward_bytes);
            self.forwards.push(Forward { family, originator, seqno, is_far, bytes });
        }
        instance.routes_are_stale |= news.changed;
        if news.changed || news.new_router {
            self.unsettled_until = now + self.config.tc_hold_time();
        }
        // A router that is new to us has probably missed our last TC too.
        if news.new_router {
            self.tcs.trigger(now, &mut self.rng);
        }
        Ok(())
    }
}
