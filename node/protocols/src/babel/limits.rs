//! The bounds on the neighbour, route and source tables, and who gets the room that there is.

use std::time::Duration;

use ipnet::IpNet;
use rand::RngExt;

use super::Babel;
use super::neighbour::{Neighbour, NeighbourId};
use super::quantity::SeqNo;
use crate::admission::MAX_NEIGHBOURS;

pub(super) const MAX_PREFIXES: usize = 1 << 16;
/// Routes and feasibility distances together.
pub(super) const MAX_ENTRIES: usize = 1 << 19;
/// A longer round trip may be a lucky guess at our clock.
const CREDIBLE_RTT: Duration = Duration::from_secs(2);

/// How full the route and source tables are.
#[derive(Default)]
pub(super) struct TableUsage {
    pub entries: usize,
    has_warned: bool,
}

impl TableUsage {
    /// Whether a table of so many `prefixes` takes one more entry. Half is kept for established neighbours.
    pub(super) fn admits(&mut self, prefix: IpNet, prefixes: usize, established: bool) -> bool {
        let share = if established { 1 } else { 2 };
        let fits = prefixes <= MAX_PREFIXES / share && self.entries < MAX_ENTRIES / share;
        if !fits && !std::mem::replace(&mut self.has_warned, true) {
            tracing::warn!(%prefix, "the route table is full, so some updates are dropped");
        }
        fits
    }
}

impl Babel {
    /// Makes an entry for the sender of a packet, and returns whether it has one now.
    ///
    /// Any packet will do, so that updates are kept when the hello before them was lost.
    pub(super) fn admit(&mut self, now: Duration, id: NeighbourId) -> bool {
        let Some(link) = self.links.get_mut(&id.interface) else { return false };
        if link.neighbours.contains_key(&id.address) {
            return true;
        }
        if link.neighbours.len() >= MAX_NEIGHBOURS {
            if !link.recent_senders.record(now, id.address) {
                return false;
            }
            let weak = link.neighbours.iter().filter(|(_, other)| !(other.established && other.heard));
            let weakest = weak.min_by_key(|(_, other)| {
                (other.established, other.cost.is_finite(), echoes_us(other), other.since)
            });
            let Some((&address, _)) = weakest else { return false };
            self.remove_neighbour(now, NeighbourId { address, ..id });
        }
        let new = Neighbour::new(now, SeqNo(self.rng.random()), &self.config);
        self.links
            .get_mut(&id.interface)
            .is_some_and(|link| link.neighbours.insert(id.address, new).is_none())
    }

    /// A hello has come. One from a neighbour whose link has worked for a while makes its place safe.
    ///
    /// An IHU can be forged without listening and an echo cannot, so half the places need one.
    pub(super) fn establish(&mut self, now: Duration, id: NeighbourId) {
        let Some(link) = self.links.get_mut(&id.interface) else { return };
        let Some(neighbour) = link.neighbours.get(&id.address) else { return };
        let taken = || link.neighbours.values().filter(|other| other.established).count();
        if !neighbour.established
            && neighbour.cost.is_finite()
            && now >= neighbour.since + self.config.hello_interval / 10
            && (echoes_us(neighbour) || taken() < MAX_NEIGHBOURS / 2)
        {
            link.neighbours.entry(id.address).and_modify(|neighbour| neighbour.established = true);
        }
    }
}

fn echoes_us(neighbour: &Neighbour) -> bool {
    neighbour.rtt.sample.is_some_and(|sample| sample < CREDIBLE_RTT)
}
