//! What follows from a change: a new route, a triggered update, a request (sections 3.6 to 3.8).

use std::time::Duration;

use ipnet::IpNet;

use super::Babel;
use super::config::hold_time;
use super::destination::{Destination, Hold};
use super::link::{Link, Queued, Reason};
use super::neighbour::NeighbourId;
use super::route::PendingRequest;
use super::wire::{SeqnoRequest, Tlv};
use crate::Forwarding;

/// Larger than the diameter of any network we expect (section 3.8.2.1).
const HOP_COUNT: u8 = 127;
/// Appendix B.
const MAX_RESENDS: u32 = 3;

impl Babel {
    /// Recomputes the cost of a link, and then every route over it (section 3.4.3).
    pub(super) fn update_cost(&mut self, now: Duration, id: NeighbourId) {
        let Some(link) = self.links.get_mut(&id.interface) else { return };
        let Some(neighbour) = link.neighbours.get_mut(&id.address) else { return };
        let (cost, heard) = (neighbour.compute_cost(&self.config), neighbour.is_heard());
        let old_cost = std::mem::replace(&mut neighbour.cost, cost);
        let appeared = !std::mem::replace(&mut neighbour.heard, heard) && heard;
        let concerns_table = cost != old_cost && (neighbour.has_routes || !cost.is_finite());
        if cost.is_finite() != old_cost.is_finite() {
            let (interface, address) = (&link.interface.name, id.address);
            tracing::info!(interface, %address, "neighbour {}", if cost.is_finite() { "up" } else { "down" });
        }
        if appeared {
            self.handle_neighbour_up(now, id);
        }
        if concerns_table {
            let config = self.config.clone();
            self.edit_table(now, |destination| {
                if let Some(hold) = destination.hold.as_mut().filter(|_| !cost.is_finite()) {
                    hold.waiting_for.retain(|&neighbour| neighbour != id);
                }
                let route = destination.routes.iter_mut().find(|route| route.neighbour == id);
                let changed = route.map(|route| route.set_metric(now, route.advertised + cost, &config));
                changed.is_some() || destination.hold.is_some()
            });
        }
    }

    /// Brings a new or returning neighbour up to date without waiting for any interval.
    fn handle_neighbour_up(&mut self, now: Duration, id: NeighbourId) {
        let soon = self.soon(now);
        if let Some(link) = self.links.get_mut(&id.interface) {
            // Invented neighbours must not each draw hellos with an IHU for every one of them.
            link.advance_hellos(if link.is_crowded() { soon + self.config.hello_interval / 4 } else { soon });
            link.want_dump(soon, &self.config);
            link.queue_tlv(soon, id.address, Tlv::RouteRequest { prefix: None });
        }
    }

    pub(super) fn remove_neighbour(&mut self, now: Duration, id: NeighbourId) {
        let removed = self.links.get_mut(&id.interface).and_then(|link| link.neighbours.remove(&id.address));
        // A hold waits only for those in reach.
        if removed.is_some_and(|neighbour| neighbour.has_routes || neighbour.cost.is_finite()) {
            self.forget_neighbours(now, |neighbour| neighbour == id);
        }
    }

    /// Removes the routes of neighbours that are gone, and stops waiting for them.
    pub(super) fn forget_neighbours(&mut self, now: Duration, gone: impl Fn(NeighbourId) -> bool) {
        self.edit_table(now, |destination| {
            if let Some(hold) = &mut destination.hold {
                hold.waiting_for.retain(|&neighbour| !gone(neighbour));
            }
            let removed = destination.routes.extract_if(.., |route| gone(route.neighbour)).count();
            removed > 0 || destination.hold.is_some()
        });
    }

    /// Applies `edit` to every destination, and reconsiders those for which it returns true.
    pub(super) fn edit_table(&mut self, now: Duration, mut edit: impl FnMut(&mut Destination) -> bool) {
        // Backwards, since the last entry takes the place of one that is removed.
        for index in (0..self.table.len()).rev() {
            if edit(&mut self.table[index]) {
                self.select_route_at(now, index);
            }
        }
    }

    /// Runs route selection for one prefix, and all that follows from it.
    pub(super) fn select_route(&mut self, now: Duration, prefix: IpNet) {
        if let Some(index) = self.table.get_index_of(&prefix) {
            self.select_route_at(now, index);
        }
    }

    /// The same for the prefix at this place in the table.
    pub(super) fn select_route_at(&mut self, now: Duration, index: usize) {
        let entry = self.table.get_index_mut(index).filter(|(_, entry)| !entry.local);
        let Some((&prefix, entry)) = entry else { return };
        let mut destination = std::mem::take(entry);
        let previous = destination.selected;
        destination.expire(now);
        destination.select(now, self.config.hysteresis());
        self.install(now, prefix, &mut destination, previous);
        self.trigger(now, prefix, &mut destination, previous);
        self.request(now, prefix, &mut destination);

        let counted = destination.entries();
        self.room.entries = self.room.entries + counted as usize - destination.counted as usize;
        match destination.next_deadline(now, self.config.hysteresis()) {
            Some(deadline) => {
                self.sweep_by(deadline);
                self.table[index] = Destination { deadline, prolonged: false, counted, ..destination };
            }
            None => drop(self.table.swap_remove_index(index)),
        }
    }

    fn install(&mut self, now: Duration, prefix: IpNet, to: &mut Destination, previous: Option<NeighbourId>) {
        if to.selected.is_some() {
            to.hold = None;
        } else if previous.is_some() {
            let waiting_for: Vec<_> = self.links.values().flat_map(Link::reachable_neighbours).collect();
            let until = now + hold_time(self.config.update_interval());
            to.hold = (!waiting_for.is_empty()).then(|| Box::new(Hold { since: now, until, waiting_for }));
        }
        let forwarding = match to.selected() {
            Some(route) => {
                Some(Forwarding::Via { interface: route.neighbour.interface, next_hop: route.next_hop })
            }
            None => to.hold.is_some().then_some(Forwarding::Unreachable),
        };
        if std::mem::replace(&mut to.installed, forwarding) != forwarding {
            tracing::debug!(%prefix, ?forwarding, "route changed");
            self.counters.route_changes += 1;
            self.route_changes.insert(prefix, forwarding);
        }
    }

    /// Section 3.7.2.
    fn trigger(&mut self, now: Duration, prefix: IpNet, to: &mut Destination, previous: Option<NeighbourId>) {
        let selected = to.selected().map(|route| (route.router_id, route.metric, route.seqno));
        let answered = selected.is_some_and(|(router_id, _, seqno)| {
            let answers =
                to.forwarded.extract_if(.., |r| r.router_id != router_id || !r.seqno.is_newer_than(seqno));
            answers.count() > 0
        });
        let current = selected.map(|(router_id, metric, _)| (router_id, metric));
        let reason = match (to.announced, current) {
            (None, None) => None,
            (None, Some(_)) => Some(Reason::Triggered),
            (Some((old_id, old)), Some((new_id, new))) if old_id == new_id => {
                let significant = old.0.abs_diff(new.0) > self.config.nominal_cost() / 2;
                (significant || answered).then_some(Reason::Triggered)
            }
            (Some(_), _) => Some(Reason::Critical),
        };
        // Under split horizon, a move between interfaces reveals the route on one and hides it on the other.
        let moved = match (previous, to.selected) {
            (Some(old), Some(new)) if old.interface != new.interface => Some([old.interface, new.interface]),
            _ => None,
        };
        if reason.is_none() && moved.is_none() {
            return;
        }
        // Someone may be waiting for a route that comes back, or using one that has got worse.
        let can_wait = match (to.announced, current) {
            (None, Some(_)) => to.sources.is_empty(),
            (Some((old_id, old)), Some((new_id, new))) => old_id == new_id && new <= old,
            (_, None) => false,
        };
        let (by, routine) = if can_wait && !answered {
            (self.paced(now), Reason::Paced)
        } else {
            (self.soon(now), Reason::Triggered)
        };
        for (id, link) in &mut self.links {
            let exposed = moved.is_some_and(|moved| moved.contains(id)) && link.splits_horizon(&self.config);
            if reason.is_some() || exposed {
                let reason = reason.filter(|&reason| reason == Reason::Critical).unwrap_or(routine);
                link.queue_update(by, prefix, Queued { retract_if_hidden: exposed, ..Queued::new(reason) });
            }
        }
        if reason.is_some() {
            to.announced = current;
        }
    }

    /// Section 3.8.2.
    fn request(&mut self, now: Duration, prefix: IpNet, to: &mut Destination) {
        let timeout = self.config.request_timeout;
        for index in 0..to.routes.len() {
            let route = &to.routes[index];
            let wanted = to.wants(route, now, self.config.hysteresis());
            let seqno = wanted.then(|| to.sources.seqno_for(route, to.selected.is_none()));
            let route = &mut to.routes[index];

            if Some(route.neighbour) == to.selected && route.refresh_at <= now {
                route.refresh_at = now + timeout;
                self.send_to(now, route.neighbour, Tlv::RouteRequest { prefix: Some(prefix) });
            }

            let Some(seqno) = seqno else {
                route.asking = None;
                continue;
            };
            let resends = match route.asking.as_deref() {
                Some(asking) if asking.seqno == seqno => match asking.resend_at {
                    Some(at) if at <= now => asking.resends + 1,
                    _ => continue,
                },
                _ => 0,
            };
            let resend_at = (resends < MAX_RESENDS).then(|| now + timeout * (1 << resends));
            route.asking = Some(Box::new(PendingRequest { seqno, resends, resend_at }));
            let request = SeqnoRequest { prefix, router_id: route.router_id, seqno, hop_count: HOP_COUNT };
            self.send_to(now, route.neighbour, Tlv::SeqnoRequest(request));
        }
    }
}
