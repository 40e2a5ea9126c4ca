//! Our own updates: what they say of our links, and how they are numbered across restarts.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use rand::RngExt;

use super::Hsls;
use super::config::lifetime;
use super::quantity::{HopLimit, Key, SeqNo};
use super::schedule::Schedule;
use super::services::Adjacency;
use super::wire::Update;
use crate::InterfaceId;

/// The first update waits this many beacon intervals, at most, for a neighbour's database.
const PATIENCE: u32 = 8;

#[derive(Default)]
pub(super) struct Origin {
    pub phase: Phase,
    /// That of our last update, in this life or, as far as we have heard, in an earlier one.
    pub seqno: Option<SeqNo>,
    /// That of our last network-wide update.
    base: SeqNo,
    parts: usize,
    /// Whether a neighbour has handed over its whole database, and so any update of an earlier life.
    pub informed: bool,
}

#[derive(Default)]
pub(super) enum Phase {
    /// No link has worked yet, so there is nothing to say and nobody to say it to.
    #[default]
    Alone,
    /// The first update waits for the other links, and until we are informed.
    Starting {
        earliest: Duration,
        latest: Duration,
    },
    Running(Schedule),
}

impl Origin {
    pub(super) fn deadline(&self) -> Option<Duration> {
        match &self.phase {
            Phase::Alone => None,
            &Phase::Starting { earliest, latest } => Some(if self.informed { earliest } else { latest }),
            Phase::Running(schedule) => Some(schedule.deadline()),
        }
    }
}

impl Hsls {
    /// Takes a new look at the link to one neighbour. Returns whether its cost changed.
    pub(super) fn review_link(&mut self, interface: InterfaceId, address: IpAddr, exactly: bool) -> bool {
        let Some(link) = self.links.get_mut(&interface) else { return false };
        let Some(neighbour) = link.neighbours.get_mut(&address) else { return false };
        let was_down = neighbour.cost.is_none();
        let changed = neighbour.follow(link.etx.cost(address), self.config.etx.metric.perfect(), exactly);
        if changed {
            let (interface, router, cost) =
                (&link.interface.name, neighbour.id, neighbour.cost.map(|cost| cost.0));
            match cost {
                None => tracing::info!(interface, %router, "link down"),
                Some(cost) if was_down => tracing::info!(interface, %router, cost, "link up"),
                Some(cost) => tracing::debug!(interface, %router, cost, "link changed"),
            }
            if was_down {
                link.send_requests(address, &mut self.outbox);
            }
        }
        changed
    }

    /// The same for every neighbour on an interface.
    pub(super) fn review_links(&mut self, interface: InterfaceId, exactly: bool) -> bool {
        let neighbours =
            self.links.get(&interface).into_iter().flat_map(|link| link.neighbours.keys().copied());
        let addresses: Vec<_> = neighbours.collect();
        addresses.into_iter().filter(|&address| self.review_link(interface, address, exactly)).count() > 0
    }

    /// Picks the best link to each router. Returns whether the others would notice the difference.
    fn choose_links(&mut self) -> bool {
        let mut adjacent = BTreeMap::new();
        for (&interface, link) in &self.links {
            for (&address, neighbour) in &link.neighbours {
                let Some(cost) = neighbour.cost else { continue };
                let new = Adjacency { interface, address, cost };
                let best = adjacent.entry(neighbour.id).or_insert(new);
                if cost < best.cost {
                    *best = new;
                }
            }
        }
        self.services.topology.set_adjacent(adjacent)
    }

    /// A link has come, gone or changed its cost. We reroute at once, and tell others by the schedule.
    pub(super) fn links_changed(&mut self, now: Duration) {
        let (public, interval) = (self.choose_links(), self.config.beacon_interval().duration());
        let at_once = match &mut self.origin.phase {
            Phase::Alone if public => {
                self.origin.phase =
                    Phase::Starting { earliest: now + interval * 5 / 4, latest: now + interval * PATIENCE };
                false
            }
            Phase::Running(schedule) if public => {
                schedule.note_change(&self.config, now, || self.services.topology.farthest())
            }
            _ => false,
        };
        if at_once {
            self.originate(now, HopLimit::NETWORK);
        }
        self.route_at_once(now);
    }

    /// The time given by [`Origin::deadline`] has come.
    pub(super) fn tick(&mut self, now: Duration) {
        let Phase::Running(schedule) = &mut self.origin.phase else {
            self.origin.phase = Phase::Running(Schedule::new(&self.config, now));
            return self.originate(now, HopLimit::NETWORK);
        };
        let refresh = schedule.is_refresh_due(now);
        let Some(hop_limit) = schedule.tick(&self.config, now, || self.services.topology.farthest()) else {
            return;
        };
        if refresh {
            // Changes too small to be worth an update of their own ride on this one.
            for interface in self.links.keys().copied().collect::<Vec<_>>() {
                self.review_links(interface, true);
            }
            self.choose_links();
        }
        self.originate(now, hop_limit);
    }

    fn originate(&mut self, now: Duration, hop_limit: HopLimit) {
        self.services.topology.advertise();
        let parts = self.services.publish();
        // Those who saw only some of the parts change could not piece them together.
        let hop_limit = if parts.len() == self.origin.parts { hop_limit } else { HopLimit::NETWORK };
        self.issue(now, hop_limit, &parts);
        self.route_soon(now);
    }

    /// Sends an update that has nothing in it, so that everyone drops our links, prefixes and names.
    pub(super) fn withdraw(&mut self, now: Duration) {
        if matches!(self.origin.phase, Phase::Running(_)) {
            self.issue(now, HopLimit::NETWORK, &[Vec::new()]);
        }
        self.send_batch(now);
    }

    fn issue(&mut self, now: Duration, hop_limit: HopLimit, bodies: &[Vec<u8>]) {
        // Lives that know nothing of each other must not share a `base`, or neither would be news.
        let seqno = self.origin.seqno.map_or_else(|| SeqNo(self.rng.random()), SeqNo::next);
        (self.origin.seqno, self.origin.parts) = (Some(seqno), bodies.len());
        if let (HopLimit::NETWORK, Phase::Running(schedule)) = (hop_limit, &mut self.origin.phase) {
            self.origin.base = seqno;
            schedule.restart(&self.config, now);
        }
        tracing::trace!(seqno = seqno.0, hop_limit = hop_limit.0, "sending an update");
        let (base, lifetime) = (self.origin.base, lifetime(self.config.refresh_interval()));
        for (body, part) in bodies.iter().zip(0..u8::MAX) {
            let (key, parts) = (Key { origin: self.id, part }, bodies.len() as u8);
            self.database.store_own(now, &Update { key, parts, seqno, base, hop_limit, lifetime, body });
            self.queue(now, key, hop_limit);
        }
    }

    /// An update in our name. If it is not ours, it is from an earlier life, and ours must outnumber it.
    pub(super) fn handle_own_update(&mut self, now: Duration, update: &Update<'_>) {
        let ours = || self.database.get(now, update.key, update.hop_limit);
        let outnumbers = match self.origin.seqno.map(|seqno| update.seqno.since(seqno)) {
            None | Some(1..) => true,
            Some(0) => ours().is_none_or(|ours| (ours.parts, ours.body) != (update.parts, update.body)),
            Some(..0) => false,
        };
        if outnumbers {
            self.origin.seqno = Some(update.seqno);
            if let Phase::Running(schedule) = &mut self.origin.phase {
                if !schedule.is_refresh_due(now) {
                    tracing::warn!(
                        "heard an update in our name; if this goes on, two routers have the id {}",
                        self.id
                    );
                }
                schedule.refresh_soon();
            }
        }
    }
}
