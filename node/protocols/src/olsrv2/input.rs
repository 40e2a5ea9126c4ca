//! Receiving packets, and MPR flooding (RFC 7181 section 14).

use std::net::IpAddr;
use std::time::Duration;

use super::Olsrv2;
use super::duplicates::Set;
use super::family::{IPV4, IPV6};
use super::output::Forward;
use super::port::headers;
use super::tc::{TC, Tc};
use crate::Incoming;
use crate::nhdp::{HELLO, Hello, LinkStatus, Peer};
use crate::rfc5148::jitter;
use crate::rfc5444::{Body, Invalid, Message, Packet};

/// Past this many, messages that wait to be forwarded leave at once.
const MAX_WAITING: usize = 1024;

impl Olsrv2 {
    pub(super) fn receive(&mut self, now: Duration, incoming: Incoming<'_>) {
        let Incoming { interface, source, payload, .. } = incoming;
        let is_ours =
            |source| self.families.iter().any(|f| f.hood.local.addresses().any(|own| own == source));
        if !self.ports.contains_key(&interface) || is_ours(source) {
            return;
        }
        self.counters.packets_received += 1;
        self.counters.bytes_received += (payload.len() + headers(source)) as u64;
        if let Err(Invalid(reason)) = self.take_packet(now, Peer { interface, source }, payload) {
            tracing::debug!(%source, "packet rejected: {reason}");
            self.counters.packets_rejected += 1;
        }
    }

    /// Fails if the packet is invalid, or if each of its messages is.
    fn take_packet(&mut self, now: Duration, peer: Peer, payload: &[u8]) -> Result<(), Invalid> {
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
        for message in &packet.messages {
            let taken = self.take_message(now, peer, message);
            if let Err(Invalid(reason)) = taken {
                tracing::debug!(source = %peer.source, kind = message.header.kind, "message rejected: {reason}");
            }
            outcome = Some(outcome.map_or(taken, |earlier: Result<(), _>| earlier.or(taken)));
        }
        // All messages of a packet share one jitter (RFC 5148 section 5.3).
        if self.forwards.len() > waiting {
            let delay = if waiting < MAX_WAITING { self.config.forward_jitter() } else { Duration::ZERO };
            self.forward_at = self.forward_at.min(now + jitter(&mut self.rng, delay));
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

    fn take_message(&mut self, now: Duration, peer: Peer, message: &Message<'_>) -> Result<(), Invalid> {
        let family = match message.header.address_length {
            4 => IPV4,
            16 => IPV6,
            _ => return Err(Invalid("its addresses are not IP addresses")),
        };
        match message.header.kind {
            HELLO => self.take_hello(now, family, peer, message),
            TC => self.take_tc(now, family, peer, message),
            kind if self.scheduler.as_ref().is_some_and(|scheduler| scheduler.owns(kind)) => {
                self.take_report(now, family, peer, message)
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

    fn take_hello(
        &mut self,
        now: Duration,
        family: usize,
        peer: Peer,
        message: &Message<'_>,
    ) -> Result<(), Invalid> {
        let hello = Hello::read(
            &message.header,
            &self.open(now, Some(peer.source), message)?,
            self.config.metric_type,
        )?;
        tracing::trace!(source = %peer.source, ?hello);
        // A borrowed IPv4 address does not tell which of our interfaces is heard. The IPv6 HELLO before it does.
        let is_answered = self.families[IPV6].hood.link_to(peer).is_some_and(|link| link.is_answered(now));
        let hood = &mut self.families[family].hood;
        let index =
            hood.receive(now, peer, &hello, family == IPV4 && peer.source.is_ipv6() && !is_answered)?;
        let link = &mut hood.links[index];
        link.dat.hello(now, hello.interval.unwrap_or(hello.validity), &self.config.dat);
        if link.status == LinkStatus::Lost && !link.poor {
            self.assess_new_link(now, family, index);
        }
        self.families[family].hood.settle(now);
        Ok(())
    }

    /// A QR or a UR counts if it comes straight from the neighbour that made it. None is forwarded.
    fn take_report(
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
    fn take_tc(
        &mut self,
        now: Duration,
        family: usize,
        peer: Peer,
        message: &Message<'_>,
    ) -> Result<(), Invalid> {
        let signature = message.header.originator().zip(message.header.seqno);
        let (originator, seqno) = signature.ok_or(Invalid("a TC lacks its originator or sequence number"))?;
        let instance = &self.families[family];
        let link = instance.hood.link_to(peer).filter(|link| link.is_symmetric());
        let link = link.filter(|_| !instance.hood.local.partially_owns(originator.into()));
        let is_known =
            instance.duplicates.get(originator).is_some_and(|seen| seen.contains(now, Set::PROCESSED, seqno));
        let from_selector = link.map(|link| link.flooding_selector);

        // A message leaves no trace before it is checked, or a forgery would pass for the real one.
        let is_new = from_selector.is_some() && !is_known;
        let body = (is_new || self.integrity.is_some()).then(|| self.open(now, None, message)).transpose()?;
        let tc = body
            .filter(|_| is_new)
            .map(|body| Tc::read(&message.header, &body, self.config.metric_type))
            .transpose()?;
        let (instance, hold_time) = (&mut self.families[family], self.config.duplicate_hold_time);
        let Some(from_selector) = from_selector else { return Ok(()) };
        let seen = instance
            .duplicates
            .entry(now, originator, hold_time)
            .ok_or(Invalid("there are too many routers"))?;

        if let Some(hops) = message.next_hops()
            && seen.insert(now, self.ports[&peer.interface].received, seqno, hold_time)
            && from_selector
            && !seen.contains(now, Set::FORWARDED, seqno)
            && (is_new || message.body().is_ok())
        {
            seen.insert(now, Set::FORWARDED, seqno, hold_time);
            self.forwards.push(Forward { family, originator, seqno, bytes: message.with_hops(hops) });
        }
        if let Some(tc) = tc {
            tracing::trace!(source = %peer.source, ?tc);
            seen.insert(now, Set::PROCESSED, seqno, hold_time);
            let news = instance.topology.receive(now, &tc);
            instance.routes_are_stale |= news.changed;
            // A router that is new to us has probably missed our last TC too.
            if news.new_router {
                self.tcs.trigger(now, &mut self.rng);
            }
        }
        Ok(())
    }
}
