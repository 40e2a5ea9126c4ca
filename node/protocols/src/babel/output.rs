//! Turning what waits on an interface into packets.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use ipnet::IpNet;

use super::link::{Link, Queued, Reason, Sent, Unconfirmed};
use super::neighbour::NeighbourId;
use super::quantity::{Interval, Metric, SeqNo};
use super::wire::{Encoder, Hello, Ihu, Tlv, Update};
use super::{Babel, GROUP, HEADERS};
use crate::Transmit;

/// With more neighbours than this, repeating an update is cheaper than acknowledging it (section 3.7.2).
const MAX_ACKNOWLEDGERS: usize = 8;

impl Babel {
    pub(super) fn next_transmit(&mut self, now: Duration) -> Option<Transmit> {
        // One interface at a time, so that a hello's timestamp is fresh (RFC 9616 section 3.4).
        while self.transmits.is_empty() {
            let id = self.links.values().find(|link| link.send_at() <= now)?.interface.id;
            let mut link = self.links.remove(&id)?;
            self.flush(now, &mut link);
            self.links.insert(id, link);
        }
        self.transmits.pop_front()
    }

    fn flush(&mut self, now: Duration, link: &mut Link) {
        if link.dump_at <= now {
            self.queue_dump(now, link);
        }
        let mut packet = link.encoder();
        if link.hello_at <= now {
            self.write_hello(now, link, &mut packet);
        }
        let mut tlvs = std::mem::take(&mut link.tlvs);
        for tlv in tlvs.remove(&GROUP).unwrap_or_default() {
            self.write(link, GROUP, &mut packet, &tlv);
        }
        self.write_updates(now, link, &mut packet);
        self.send(link, GROUP, &mut packet);

        for (destination, tlvs) in tlvs {
            for tlv in tlvs {
                let tlv = match tlv {
                    Tlv::Hello(hello) => self.stamp(now, hello),
                    other => other,
                };
                self.write(link, destination, &mut packet, &tlv);
            }
            self.send(link, destination, &mut packet);
        }
        link.flush_at = None;
    }

    fn queue_dump(&mut self, now: Duration, link: &mut Link) {
        let wanted = std::mem::take(&mut link.dump_wanted);
        if wanted {
            link.last_wanted_dump = Some(now);
        }
        link.dump_at = now + self.within(self.config.update_interval());
        let queued = Queued::new(if wanted { Reason::Triggered } else { Reason::Periodic });
        for (&prefix, destination) in &self.table {
            if destination.local || destination.installed.is_some() {
                link.queue_update(now, prefix, queued);
            }
        }
    }

    /// IHUs ride on hellos, so hellos must come at least as often.
    fn hello_period(&self) -> Duration {
        self.config.hello_interval.min(self.config.ihu_interval())
    }

    fn write_hello(&mut self, now: Duration, link: &mut Link, packet: &mut Encoder) {
        let period = self.hello_period();
        let early = link.early_hellos > 0;
        link.early_hellos = link.early_hellos.saturating_sub(1);
        link.hello_at = now + self.within(if early { period / 16 } else { period });

        let mut ihus = Vec::new();
        for (&address, neighbour) in &mut link.neighbours {
            if early || neighbour.needs_ihu(now, &self.config) {
                let rxcost = neighbour.rxcost(&self.config);
                neighbour.last_ihu = Some((now, rxcost));
                let interval = Interval::at_least(self.config.ihu_interval());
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
            let hello = self.stamp(now, hello(false, link.hello_seqno.advance(), period));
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

    fn write_updates(&mut self, now: Duration, link: &mut Link, packet: &mut Encoder) {
        let mut updates: Vec<_> = std::mem::take(&mut link.updates)
            .into_iter()
            .filter_map(|(prefix, queued)| {
                Some((self.update_for(now, link, prefix, queued)?, prefix, queued))
            })
            .collect();
        // Updates from one origin share a Router-Id TLV.
        updates.sort_by_key(
            |(tlv, ..)| if let Tlv::Update(update) = tlv { Some(update.router_id) } else { None },
        );

        let heard = link.neighbours.iter().filter(|(_, neighbour)| neighbour.heard);
        let heard: Vec<_> = heard.map(|(&address, _)| address).collect();
        let confirm =
            !heard.is_empty() && updates.iter().any(|(.., queued)| queued.reason != Reason::Periodic);
        let acknowledged = confirm && self.config.acknowledgements && heard.len() <= MAX_ACKNOWLEDGERS;
        let rtt = link.neighbours.values().filter_map(|neighbour| neighbour.rtt.smoothed).max();
        let patience =
            (self.config.request_timeout / 2).max(rtt.unwrap_or_default() * 2 + self.config.urgent_timeout);
        let timeout = if acknowledged { patience } else { self.config.urgent_timeout };

        let mut updates = updates.into_iter().peekable();
        while updates.peek().is_some() {
            let opaque = acknowledged.then(|| {
                self.next_opaque = self.next_opaque.wrapping_add(1);
                self.next_opaque
            });
            if let Some(opaque) = opaque {
                self.write(
                    link,
                    GROUP,
                    packet,
                    &Tlv::AckRequest { opaque, interval: Interval::at_least(timeout) },
                );
            }
            let fitting = std::iter::from_fn(|| updates.next_if(|(tlv, ..)| packet.push(tlv)));
            let sent =
                |(tlv, prefix, queued)| Sent { prefix, queued, retraction: !matches!(tlv, Tlv::Update(_)) };
            let updates = fitting.map(sent).collect();
            if confirm {
                let (resend_at, waiting_for) = (now + timeout, heard.clone());
                link.unconfirmed.push(Unconfirmed { opaque, sent_at: now, resend_at, waiting_for, updates });
            }
            self.send(link, GROUP, packet);
        }
    }

    /// What to say about `prefix` on `link`, if anything (section 3.7).
    fn update_for(&mut self, now: Duration, link: &Link, prefix: IpNet, queued: Queued) -> Option<Tlv> {
        let retraction = self.retraction(Some(prefix));
        let Some(destination) = self.table.get_mut(&prefix) else { return Some(retraction) };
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
        let interval = Interval::at_least(self.config.update_interval());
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
        if let Some(payload) = std::mem::replace(packet, link.encoder()).finish() {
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
