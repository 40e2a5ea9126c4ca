//! Turning what waits on an interface into packets.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use ipnet::IpNet;
use rand::RngExt;

use super::link::{Link, MAX_UNCONFIRMED, Queued, Reason, Sent, Unconfirmed};
use super::neighbour::NeighbourId;
use super::quantity::{Interval, Metric, SeqNo};
use super::wire::{Encoder, Hello, Ihu, Tlv, Update};
use super::{Babel, GROUP, HEADERS};
use crate::Transmit;

/// Composing more updates than this would age the timestamp of a hello in the same packet.
const FEW_UPDATES: usize = 256;

impl Babel {
    pub(super) fn next_transmit(&mut self, now: Duration) -> Option<Transmit> {
        // One interface at a time, so that a hello's timestamp is fresh (RFC 9616 section 3.4).
        while self.transmits.is_empty() {
            let due =
                |link: &Link| link.send_at() <= now || link.is_holding_back && self.route_changes.is_empty();
            let id = self.links.values().find(|link| due(link))?.interface.id;
            let mut links = std::mem::take(&mut self.links);
            links.entry(id).and_modify(|link| self.flush(now, link));
            self.links = links;
        }
        self.transmits.pop_front()
    }

    fn flush(&mut self, now: Duration, link: &mut Link) {
        let mut packet = link.encoder();
        let hello_due = link.hello_at <= now;
        if hello_due {
            self.write_hello(now, link, &mut packet);
            // A dump that is nearly due shares the packet, and the neighbours' wake-up.
            if link.dump_at < link.hello_at.min(now + self.config.update_interval() / 5) {
                link.dump_at = now;
            }
            let updates = link.updates.len() + if link.dump_at <= now { self.table.len() } else { 0 };
            if updates > FEW_UPDATES {
                return self.send(link, GROUP, &mut packet);
            }
        }
        // An acknowledgment tells the neighbour that we no longer route through it (section 3.5.4).
        let may_leave =
            |(_, tlv): &mut (_, Tlv)| !(self.unwritten.is_some() && matches!(tlv, Tlv::Ack { .. }));
        let mut tlvs: Vec<_> = link.tlvs.extract_if(.., may_leave).collect();
        // On a clean link with one neighbour, updates can join what must go to it by unicast.
        let audience = match (link.neighbours.first_key_value(), tlvs.as_slice()) {
            (Some((&sole, neighbour)), [_, ..])
                if link.neighbours.len() == 1
                    && !(hello_due || link.dump_at <= now || neighbour.multicast.has_losses())
                    && tlvs.iter().all(|(to, tlv)| *to == sole && matches!(tlv, Tlv::Ack { .. })) =>
            {
                sole
            }
            _ => GROUP,
        };
        for (_, tlv) in tlvs.extract_if(.., |(to, _)| *to == audience) {
            self.write(link, audience, &mut packet, &tlv);
        }
        self.write_updates(now, link, audience, &mut packet);
        self.send(link, audience, &mut packet);

        tlvs.sort_by_key(|&(to, _)| to);
        for tlvs in tlvs.chunk_by(|a, b| a.0 == b.0) {
            for &(to, tlv) in tlvs {
                let tlv = if let Tlv::Hello(hello) = tlv { self.stamp(now, hello) } else { tlv };
                self.write(link, to, &mut packet, &tlv);
            }
            self.send(link, tlvs[0].0, &mut packet);
        }
        (link.flush_at, link.is_holding_back) = (None, !link.tlvs.is_empty() || !link.updates.is_empty());
    }

    /// What waits to be said on `link`, with the whole table if a dump is due.
    fn take_updates(&mut self, now: Duration, link: &mut Link) -> Vec<(Tlv, IpNet, Queued)> {
        let (mut waiting, mut updates) = (std::mem::take(&mut link.updates), Vec::new());
        if link.dump_at <= now {
            let wanted = std::mem::take(&mut link.dump_wanted);
            if wanted {
                link.last_wanted_dump = Some(now);
            }
            link.dump_at = now + self.config.update_interval().mul_f64(self.rng.random_range(0.97..0.99));
            let dump = Queued::new(if wanted { Reason::Triggered } else { Reason::Periodic });
            updates.reserve(self.table.len());
            for index in 0..self.table.len() {
                if let Some((&prefix, destination)) = self.table.get_index(index)
                    && (destination.local || destination.installed.is_some())
                {
                    let queued = waiting.swap_remove(&prefix).map_or(dump, |queued| queued.merge(dump));
                    let tlv = self.update_for(now, link, prefix, Some(index), queued);
                    updates.extend(tlv.map(|tlv| (tlv, prefix, queued)));
                }
            }
        }
        updates.reserve(waiting.len());
        for (prefix, queued) in waiting {
            let tlv = self.update_for(now, link, prefix, self.table.get_index_of(&prefix), queued);
            updates.extend(tlv.map(|tlv| (tlv, prefix, queued)));
        }
        updates
    }

    /// IHUs ride on hellos, so hellos must come at least as often.
    fn hello_period(&self) -> Duration {
        self.config.hello_interval.min(self.config.ihu_interval())
    }

    fn write_hello(&mut self, now: Duration, link: &mut Link, packet: &mut Encoder) {
        let period = self.hello_period();
        self.lag.note(now, link.hello_at, self.config.hello_interval);
        let (early, slack) = (link.early_hellos > 0, self.lag.slack(now));
        link.early_hellos = link.early_hellos.saturating_sub(1);
        if !early && self.hellos_at <= now + period / 8 {
            self.hellos_at = now + self.within(period);
        }
        link.hello_at = if early { now + self.within(period / 16) } else { self.hellos_at };

        let mut ihus = Vec::new();
        for (&address, neighbour) in &mut link.neighbours {
            if early || neighbour.needs_ihu(now, &self.config) {
                let rxcost = neighbour.rxcost(&self.config);
                neighbour.last_ihu = Some((now, rxcost));
                let interval = Interval::at_least(self.config.ihu_interval() + slack);
                ihus.push(Tlv::Ihu(Ihu {
                    address: Some(address.into()),
                    rxcost,
                    interval,
                    echo: neighbour.rtt.echo,
                }));
            }
        }
        // Every packet with a timestamped IHU needs a hello of its own (RFC 9616 section 3.2).
        let mut ihus = ihus.iter().peekable();
        loop {
            let hello = self.stamp(now, hello(false, link.hello_seqno.advance(), period + slack));
            self.write(link, GROUP, packet, &hello);
            while ihus.next_if(|ihu| packet.push(ihu)).is_some() {}
            if ihus.peek().is_none() {
                return;
            }
            self.send(link, GROUP, packet);
        }
    }

    pub(super) fn send_unicast_hello(&mut self, now: Duration, id: NeighbourId) {
        let Some(interval) = self.config.unicast_hello_interval else { return };
        let next = now + self.within(interval);
        let Some(link) = self.links.get_mut(&id.interface) else { return };
        if let Some(neighbour) = link.neighbours.get_mut(&id.address)
            && neighbour.unicast_hello_at.is_some_and(|at| at <= now)
        {
            neighbour.unicast_hello_at = Some(next);
            let hello = hello(true, neighbour.unicast_seqno.advance(), interval);
            link.queue_tlv(now, id.address, Tlv::Hello(hello));
        }
    }

    fn stamp(&self, now: Duration, hello: Hello) -> Tlv {
        Tlv::Hello(Hello { timestamp: self.config.timestamps().then(|| self.clock.after(now)), ..hello })
    }

    fn write_updates(&mut self, now: Duration, link: &mut Link, to: Ipv6Addr, packet: &mut Encoder) {
        let updates = self.take_updates(now, link);
        // Updates from one origin share a Router-Id TLV.
        let origin = |tlv: &Tlv| if let Tlv::Update(update) = tlv { update.router_id.0 } else { 0 };
        let mut order: Vec<_> = updates.iter().map(|(tlv, ..)| origin(tlv)).zip(0..).collect();
        order.sort_unstable();

        let confirm = link.heard().next().is_some()
            && updates.iter().any(|(.., queued)| queued.reason != Reason::Periodic);
        let acknowledged = confirm && link.acknowledges(&self.config);
        let rtt = link.neighbours.values().filter_map(|neighbour| neighbour.rtt.smoothed).max();
        let patience =
            (self.config.request_timeout / 2).max(rtt.unwrap_or_default() * 2 + self.config.urgent_timeout);
        // Where nothing is urgent, the acknowledgment may wait for the neighbour's own next batch.
        let paced = updates.iter().all(|(.., queued)| queued.reason <= Reason::Paced);
        let patience = if paced { patience.max(self.pause(now) * 5 / 2) } else { patience };
        let timeout = if acknowledged { patience } else { self.config.urgent_timeout };

        let mut updates = order.into_iter().map(|(_, index)| &updates[index]).peekable();
        while updates.peek().is_some() {
            let opaque = acknowledged.then(|| {
                self.next_opaque = self.next_opaque.wrapping_add(1);
                self.next_opaque
            });
            if let Some(opaque) = opaque {
                self.write(
                    link,
                    to,
                    packet,
                    &Tlv::AckRequest { opaque, interval: Interval::at_least(timeout) },
                );
            }
            let fitting = std::iter::from_fn(|| updates.next_if(|(tlv, ..)| packet.push(tlv)));
            if confirm && link.unconfirmed.len() < MAX_UNCONFIRMED {
                let sent = |&(tlv, prefix, queued)| Sent {
                    prefix,
                    queued,
                    retraction: !matches!(tlv, Tlv::Update(_)),
                };
                let (resend_at, waiting_for) = (now + timeout, link.heard().collect());
                let updates = fitting.map(sent).collect();
                link.unconfirmed.push(Unconfirmed { opaque, sent_at: now, resend_at, waiting_for, updates });
            } else {
                fitting.for_each(drop);
            }
            self.send(link, to, packet);
        }
    }

    /// What to say on `link` about `prefix`, which has this `index` in the table, if anything (section 3.7).
    ///
    /// An update must not overtake the change of route that it speaks of, so it may have to go on waiting.
    fn update_for(
        &mut self,
        now: Duration,
        link: &mut Link,
        prefix: IpNet,
        index: Option<usize>,
        queued: Queued,
    ) -> Option<Tlv> {
        if self.route_changes.contains_key(&prefix) {
            link.updates.insert(prefix, queued);
            return None;
        }
        let (retraction, interval) = (self.retraction(Some(prefix)), self.update_interval);
        let Some(destination) = index.map(|index| &mut self.table[index]) else { return Some(retraction) };
        // RFC 9229 section 2.1.
        let next_hop = match (prefix, link.interface.ipv4) {
            (IpNet::V4(_), Some(address)) => IpAddr::V4(address),
            (IpNet::V4(_), None) if !self.config.ipv4_via_ipv6 => {
                return (queued.reason != Reason::Periodic).then_some(retraction);
            }
            _ => IpAddr::V6(link.interface.link_local),
        };
        let (router_id, seqno, metric) = match destination.selected() {
            None if destination.local => (self.router_id, self.seqno, Metric(0)),
            None => return Some(retraction),
            Some(route) => {
                let hidden =
                    route.neighbour.interface == link.interface.id && link.splits_horizon(&self.config);
                if hidden && !queued.requested {
                    return (queued.retract_if_hidden || queued.reason == Reason::Critical)
                        .then_some(retraction);
                }
                (route.router_id, route.seqno, route.metric)
            }
        };
        destination.sources.record(router_id, seqno, metric, now + self.config.source_gc_time());
        Some(Tlv::Update(Update { prefix, router_id, seqno, metric, interval, next_hop }))
    }

    /// Retracts everything and declares the link dead. Twice, as nobody will be here to resend it.
    pub(super) fn say_goodbye(&mut self, link: &Link) {
        let interval = Interval::at_least(self.config.ihu_interval());
        let ihu = Tlv::Ihu(Ihu { address: None, rxcost: Metric::INFINITY, interval, echo: None });
        let mut packet = link.encoder();
        for _ in 0..2 {
            self.write(link, GROUP, &mut packet, &self.retraction(None));
            self.write(link, GROUP, &mut packet, &ihu);
            self.send(link, GROUP, &mut packet);
        }
    }

    /// Appends `tlv`, to a fresh packet if this one is full.
    fn write(&mut self, link: &Link, destination: Ipv6Addr, packet: &mut Encoder, tlv: &Tlv) {
        while !packet.push(tlv) {
            self.send(link, destination, packet);
        }
    }

    /// Sends `packet` unless it is empty, and leaves a fresh one in its place.
    fn send(&mut self, link: &Link, destination: Ipv6Addr, packet: &mut Encoder) {
        if !packet.is_empty()
            && let Some(payload) = std::mem::replace(packet, link.encoder()).finish()
        {
            self.counters.packets_sent += 1;
            self.counters.bytes_sent += (payload.len() + HEADERS) as u64;
            self.transmits.push_back(Transmit {
                interface: link.interface.id,
                destination: destination.into(),
                payload,
            });
        }
    }
}

fn hello(unicast: bool, seqno: SeqNo, interval: Duration) -> Hello {
    Hello { unicast, seqno, interval: Interval::at_least(interval), timestamp: None }
}
