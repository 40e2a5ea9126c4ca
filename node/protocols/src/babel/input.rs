//! What each received TLV does.

use std::net::IpAddr;
use std::time::Duration;

use indexmap::map::Entry;
use ipnet::IpNet;

use super::config::hold_time;
use super::destination::{Destination, Forwarded};
use super::link::{MAX_WAITING, Queued, Reason, Sent};
use super::neighbour::NeighbourId;
use super::route::Route;
use super::wire::{self, Hello, SeqnoRequest, Tlv, Update};
use super::{Babel, HEADERS, Retracted};
use crate::Incoming;

impl Babel {
    pub(super) fn receive(&mut self, now: Duration, packet: Incoming<'_>) {
        let Some(link) = self.links.get(&packet.interface) else { return };
        let our_address = link.interface.link_local;
        let IpAddr::V6(source) = packet.source else { return };
        if source == our_address {
            return;
        }
        self.counters.packets_received += 1;
        self.counters.bytes_received += (packet.payload.len() + HEADERS) as u64;
        let tlvs = wire::decode(packet.payload, source).ok();
        let Some(tlvs) = tlvs.filter(|_| source.is_unicast_link_local()) else {
            tracing::debug!(%source, "packet rejected");
            self.counters.packets_rejected += 1;
            return;
        };

        let from = NeighbourId { interface: packet.interface, address: source };
        if !self.admit(now, from) {
            self.counters.packets_rejected += 1;
            return;
        }
        self.lag.note(now, packet.arrived, self.config.hello_interval);
        let (mut greeted, mut sent, mut echo) = (false, None, None);
        for tlv in tlvs {
            tracing::trace!(%source, ?tlv);
            match tlv {
                Tlv::Hello(hello) => {
                    self.on_hello(now, from, hello);
                    (greeted, sent) = (true, hello.timestamp.or(sent));
                }
                Tlv::Ihu(ihu) if ihu.address.is_none_or(|address| address == our_address) => {
                    if let Some(neighbour) = self.neighbour(from) {
                        neighbour.txcost = ihu.rxcost;
                        neighbour.txcost_expires = Some(now + hold_time(ihu.interval.duration()));
                    }
                    echo = ihu.echo.or(echo);
                }
                Tlv::Ihu(_) => {}
                Tlv::AckRequest { opaque, interval } => {
                    // It leaves sooner if anything else does, and then shares that packet.
                    let by = now + (interval.duration() * 2 / 5).min(self.config.hello_interval / 4);
                    if let Some(link) = self.links.get_mut(&from.interface) {
                        link.queue_tlv(by, from.address, Tlv::Ack { opaque });
                    }
                }
                Tlv::Ack { opaque } => self.on_ack(now, from, opaque),
                Tlv::Update(update) => self.on_update(now, from, &update),
                Tlv::Retraction { prefix, .. } => self.on_retraction(now, from, prefix),
                Tlv::RouteRequest { prefix } => self.answer(now, from, prefix),
                Tlv::SeqnoRequest(request) => self.on_seqno_request(now, from, request),
            }
        }

        let (arrived, smoothing) = (self.clock.after(packet.arrived), self.config.rtt_smoothing);
        if let Some(sent) = sent.filter(|_| self.config.timestamps())
            && let Some(neighbour) = self.neighbour(from)
        {
            neighbour.rtt.receive(sent, arrived, echo, smoothing);
        }
        self.update_cost(now, from);
        if greeted {
            self.establish(now, from);
        }
    }

    fn on_hello(&mut self, now: Duration, from: NeighbourId, hello: Hello) {
        if self.neighbour(from).is_some_and(|n| n.history(hello.unicast).is_restart(hello.seqno)) {
            self.remove_neighbour(now, from);
            self.admit(now, from);
        }
        let fallback = self.config.hello_interval;
        if let Some(neighbour) = self.neighbour(from) {
            neighbour.history(hello.unicast).receive(now, hello.seqno, hello.interval.duration(), fallback);
            neighbour.provisional_until = None;
        }
    }

    fn on_ack(&mut self, now: Duration, from: NeighbourId, opaque: u16) {
        let Some(link) = self.links.get_mut(&from.interface) else { return };
        let Some(index) = link.unconfirmed.iter().position(|p| p.opaque == Some(opaque)) else { return };
        let packet = &mut link.unconfirmed[index];
        packet.waiting_for.retain(|&address| address != from.address);
        let mut held = Vec::new();
        for Sent { prefix, .. } in packet.updates.iter().filter(|sent| sent.retraction) {
            if let Some(hold) = self.table.get_mut(prefix).and_then(|destination| destination.hold.as_mut())
                && hold.since <= packet.sent_at
            {
                hold.waiting_for.retain(|&neighbour| neighbour != from);
                held.push(*prefix);
            }
        }
        if packet.waiting_for.is_empty() {
            link.unconfirmed.remove(index);
        }
        for prefix in held {
            self.select_route(now, prefix);
        }
    }

    /// Section 3.5.3.
    fn on_update(&mut self, now: Duration, from: NeighbourId, update: &Update) {
        let via_v6 = update.prefix.addr().is_ipv4() && update.next_hop.is_ipv6();
        if is_martian(update.prefix) || !is_unicast(update.next_hop) || (via_v6 && !self.config.ipv4_via_ipv6)
        {
            // It replaces whatever the neighbour said before.
            return self.on_retraction(now, from, Some(update.prefix));
        }
        let Some(neighbour) = self.neighbour(from) else { return };
        neighbour.has_routes = true;
        let (cost, established, prefixes) = (neighbour.cost, neighbour.established, self.table.len());
        let entry = self.table.entry(update.prefix);
        let index = entry.index();
        let destination = match entry {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(_) if !self.room.admits(update.prefix, prefixes + 1, established) => return,
            Entry::Vacant(entry) => entry.insert(Destination::default()),
        };
        if destination.local {
            return;
        }
        let mut old = destination.routes.iter_mut().find(|route| route.neighbour == from);
        // Most updates only repeat the last one.
        if old.as_mut().is_some_and(|old| old.prolong(now, update)) {
            destination.prolonged = true;
            return;
        }
        let grows = old.is_none_or(|old| old.router_id != update.router_id);
        if grows
            && (!self.room.admits(update.prefix, 0, established)
                || destination.sources.is_full() && !destination.sources.has(update.router_id))
        {
            return self.on_retraction(now, from, Some(update.prefix));
        }
        let new = Route::new(now, from, update, cost, &self.config);
        // An unfeasible update for the selected route may be ignored. Doing so while a new seqno is
        // fetched keeps packets flowing, so we do unless another route is now the better one.
        let ignore = !destination.sources.allow(&new)
            && destination
                .selected()
                .is_some_and(|old| (old.neighbour, old.router_id) == (from, new.router_id))
            && destination.usable().all(|other| other.neighbour == from || other.metric >= new.metric);
        match destination.routes.iter_mut().find(|route| route.neighbour == from) {
            Some(route) => {
                route.rearm();
                if ignore {
                    route.outdated = true;
                } else {
                    route.refresh(now, new, &self.config);
                }
            }
            None => {
                destination.routes.reserve_exact(1);
                destination.routes.push(new);
            }
        }
        self.select_route_at(now, index);
    }

    fn on_retraction(&mut self, now: Duration, from: NeighbourId, prefix: Option<IpNet>) {
        self.remove_routes(now, from, prefix);
        let unwritten = match prefix {
            Some(prefix) => self.route_changes.contains_key(&prefix).then_some(Retracted::Prefix),
            None => (!self.route_changes.is_empty()).then_some(Retracted::Everything),
        };
        self.unwritten = self.unwritten.max(unwritten);
    }

    fn remove_routes(&mut self, now: Duration, from: NeighbourId, prefix: Option<IpNet>) {
        let Some(prefix) = prefix else {
            if !self.neighbour(from).is_some_and(|neighbour| std::mem::take(&mut neighbour.has_routes)) {
                return;
            }
            return self.edit_table(now, |destination| {
                destination.routes.extract_if(.., |route| route.neighbour == from).count() > 0
            });
        };
        if let Some(destination) = self.table.get_mut(&prefix) {
            destination.routes.retain(|route| route.neighbour != from);
            self.select_route(now, prefix);
        }
    }

    /// Sends the update or the dump that a neighbour asked for (section 3.8.1.1).
    fn answer(&mut self, now: Duration, to: NeighbourId, prefix: Option<IpNet>) {
        let soon = self.soon(now);
        let Some(link) = self.links.get_mut(&to.interface) else { return };
        // A new neighbour's request often crosses the dump that greets it, which is sent until acknowledged.
        let crossed =
            link.last_wanted_dump.zip(link.neighbours.get(&to.address)).is_some_and(|(sent, to)| {
                to.since <= sent && now < sent + self.config.urgent_timeout * 2 + self.lag.get(now)
            });
        match prefix {
            Some(prefix) if link.updates.len() >= MAX_WAITING && !self.table.contains_key(&prefix) => {}
            None if crossed && link.acknowledges(&self.config) => {}
            Some(prefix) => {
                link.queue_update(soon, prefix, Queued { requested: true, ..Queued::new(Reason::Triggered) });
            }
            None => link.want_dump(soon, &self.config),
        }
    }

    /// Section 3.8.1.2.
    fn on_seqno_request(&mut self, now: Duration, from: NeighbourId, request: SeqnoRequest) {
        let SeqnoRequest { prefix, router_id, seqno, hop_count } = request;
        let Some(destination) = self.table.get_mut(&prefix) else { return };
        if destination.local {
            if router_id == self.router_id && seqno.is_newer_than(self.seqno) {
                self.seqno = self.seqno.next();
            }
            return self.answer(now, from, Some(prefix));
        }
        let Some(selected) = destination.selected() else { return };
        if selected.router_id != router_id || !seqno.is_newer_than(selected.seqno) {
            return self.answer(now, from, Some(prefix));
        }

        // "Recently" ends before the originator's first resend, which must get through.
        let recently = self.config.request_timeout / 2;
        let redundant = destination.forwarded.iter().any(|earlier| {
            earlier.router_id == router_id
                && !seqno.is_newer_than(earlier.seqno)
                && now < earlier.sent + recently
        });
        let candidates = destination.routes.iter().filter(|r| r.neighbour != from && r.metric.is_finite());
        let best = candidates.min_by_key(|route| {
            (route.neighbour != selected.neighbour, !destination.sources.allow(route), route.metric)
        });
        let Some(next) = best.map(|route| route.neighbour).filter(|_| hop_count >= 2 && !redundant) else {
            return;
        };
        destination.forwarded.retain(|earlier| earlier.router_id != router_id);
        let expires = now + self.config.request_timeout * 8;
        destination.forwarded.push(Forwarded { router_id, seqno, sent: now, expires });
        self.send_to(now, next, Tlv::SeqnoRequest(SeqnoRequest { hop_count: hop_count - 1, ..request }));
        self.select_route(now, prefix);
    }
}

/// Destinations that no router should learn (appendix C).
fn is_martian(prefix: IpNet) -> bool {
    let length = prefix.prefix_len();
    match prefix.addr() {
        IpAddr::V4(a) => {
            (length >= 8 && (a.is_loopback() || a.octets()[0] == 0)) || (length >= 4 && a.is_multicast())
        }
        IpAddr::V6(a) => {
            (length >= 8 && a.is_multicast())
                || (length >= 10 && a.is_unicast_link_local())
                || (length == 128 && (a.is_loopback() || a.is_unspecified()))
        }
    }
}

fn is_unicast(address: IpAddr) -> bool {
    !(address.is_unspecified() || address.is_loopback() || address.is_multicast())
}
