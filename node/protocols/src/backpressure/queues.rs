//! Each flow's queue, and what it would gain from each of its next hops.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use super::config::MAX_FLOWS;
use super::neighbours::Neighbours;
use super::{BasicNeighbours, Config};
use crate::{Datagram, FlowId, InterfaceId};

/// What a queued packet costs besides its bytes.
pub(super) const PACKET_OVERHEAD: usize = 160;
/// The ordinary next hop is served until its queue exceeds ours by this much. Packets then need no
/// backlog to move, and a report that is out of date stalls nothing.
const SLACK: u32 = 16;

/// A way to a destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Hop {
    pub interface: InterfaceId,
    pub next_hop: IpAddr,
    /// The originator address of the router there.
    pub neighbour: IpAddr,
    /// How many hops the destination is away, this one included.
    pub distance: u32,
    /// Whether it is the next hop of the Routing Set.
    pub ordinary: bool,
    /// `None` leaves the link unpaced.
    pub bitrate: Option<u64>,
    pub shared: bool,
}

/// A row of section 8's table.
#[derive(Clone, Copy, Debug)]
pub(super) struct Offer {
    pub hop: Hop,
    /// The neighbour's queue level, or what is assumed for it.
    pub level: u32,
    pub basic: bool,
    /// Packets sent this way, the older ones counting less.
    pub sent: f32,
}

#[derive(Debug, Default)]
pub(super) struct Queue {
    pub offers: Vec<Offer>,
    /// The level that neighbours were last told.
    pub reported: u32,
    /// Until then a neighbour that missed a QR may believe that it has a backlog.
    pub remembered_until: Duration,
    /// Its next hops changed while it was empty.
    pub stale: bool,
    /// When it last sent a packet, or stopped being empty.
    pub served: Duration,
    packets: VecDeque<(Duration, Datagram)>,
}

impl Queue {
    pub(super) fn level(&self) -> u32 {
        self.packets.len() as u32
    }

    pub(super) fn urgency(&self, offer: &Offer) -> u32 {
        self.level().saturating_sub(offer.level)
    }

    /// What it is worth to send a packet this way, which is pressure times rate, or `None` if none should go.
    ///
    /// Waiting adds one for each millisecond, or a flow's last packets would never beat a long queue.
    pub(super) fn weight(&self, now: Duration, offer: &Offer, config: &Config) -> Option<u64> {
        // The neighbour's own next hops may be slow.
        let their_limit = config.queue_limit(0);
        let slack = SLACK.min(their_limit / 4);
        let gain = match offer {
            _ if self.packets.is_empty() => 0,
            Offer { basic: true, hop: Hop { ordinary: true, .. }, .. } => self.urgency(offer) + slack,
            Offer { basic: false, level, .. } if *level >= their_limit - slack => 0,
            Offer { hop: Hop { ordinary: true, .. }, level, .. } => {
                (self.level() + slack).saturating_sub(*level)
            }
            _ => self.urgency(offer).saturating_sub(config.detour_threshold),
        };
        let pressure = u64::from(gain) + now.saturating_sub(self.served).as_millis() as u64;
        (gain > 0).then(|| pressure.saturating_mul(offer.hop.bitrate.unwrap_or(1_000_000_000)))
    }

    pub(super) fn set_hops(&mut self, hops: Vec<Hop>) {
        let old = std::mem::take(&mut self.offers);
        let offers = hops.into_iter().map(|hop| {
            let same = old
                .iter()
                .find(|offer| (offer.hop.interface, offer.hop.next_hop) == (hop.interface, hop.next_hop));
            Offer { hop, level: 0, basic: false, sent: same.map_or(0.0, |offer| offer.sent) }
        });
        self.offers = offers.collect();
    }

    /// Looks up each next hop's level, and assumes one for those without the extension (section 9).
    pub(super) fn read_levels(&mut self, flow: &FlowId, neighbours: &Neighbours, config: &Config) {
        let (mut count, mut sum, mut highest) = (0, 0, 0);
        for offer in &mut self.offers {
            // The last router has no queue for the flow.
            let level =
                if offer.hop.distance == 1 { Some(0) } else { neighbours.level(offer.hop.neighbour, flow) };
            (offer.level, offer.basic) = (level.unwrap_or(0), level.is_none());
            (count, sum) = (count + u64::from(level.is_some()), sum + u64::from(offer.level));
            highest = highest.max(level.map_or(0, |level| level.saturating_add(1)));
        }
        let assumed = match config.basic_neighbours {
            BasicNeighbours::Last => highest,
            BasicNeighbours::Average => (sum / count.max(1)) as u32,
        };
        self.offers.iter_mut().filter(|offer| offer.basic).for_each(|offer| offer.level = assumed);
    }
}

#[derive(Debug, Default)]
pub(super) struct Queues {
    pub flows: BTreeMap<FlowId, Queue>,
    pub bytes: usize,
    pub dropped: u64,
    /// Whether a queue may have become empty since they were last cleared away.
    has_empty: bool,
}

impl Queues {
    /// Whether there is room for one more flow.
    pub(super) fn make_room(&mut self) -> bool {
        if self.flows.len() >= MAX_FLOWS && std::mem::take(&mut self.has_empty) {
            self.flows.retain(|_, queue| queue.level() > 0);
        }
        self.flows.len() < MAX_FLOWS
    }

    /// Adds a packet to its flow's queue, or drops it.
    pub(super) fn push(&mut self, now: Duration, flow: &FlowId, datagram: Datagram, config: &Config) {
        let bytes = self.bytes + datagram.length + PACKET_OVERHEAD;
        let has_room = |queue: &&mut Queue| {
            let memory = if queue.level() == 0 { 2 * config.queue_memory } else { config.queue_memory };
            let fastest = queue.offers.iter().filter_map(|offer| offer.hop.bitrate).max();
            queue.level() < config.queue_limit(fastest.unwrap_or(0))
                && bytes <= memory
                && !queue.offers.is_empty()
        };
        let Some(queue) = self.flows.get_mut(flow).filter(has_room) else {
            self.dropped += 1;
            self.has_empty |= self.flows.get(flow).is_some_and(|queue| queue.level() == 0);
            return;
        };
        if queue.packets.is_empty() {
            queue.served = now;
        }
        queue.packets.push_back((now, datagram));
        self.bytes = bytes;
    }

    pub(super) fn pop(&mut self, now: Duration, flow: &FlowId, offer: usize) -> Option<Datagram> {
        let queue = self.flows.get_mut(flow)?;
        let (_, datagram) = queue.packets.pop_front()?;
        queue.offers[offer].sent += 1.0;
        queue.served = now;
        self.bytes -= datagram.length + PACKET_OVERHEAD;
        self.has_empty |= queue.packets.is_empty();
        Some(datagram)
    }

    /// Drops packets that have waited too long or have nowhere to go, and forgets idle flows.
    pub(super) fn expire(&mut self, now: Duration, config: &Config) {
        self.flows.retain(|_, queue| {
            let is_doomed = |(since, _): &mut (Duration, _)| {
                *since + config.queue_timeout <= now || queue.offers.is_empty()
            };
            while let Some((_, datagram)) =
                queue.packets.front_mut().is_some_and(is_doomed).then(|| queue.packets.pop_front()).flatten()
            {
                self.bytes -= datagram.length + PACKET_OVERHEAD;
                (self.dropped, self.has_empty) = (self.dropped + 1, true);
            }
            queue.packets.shrink_to(2 * queue.packets.len() + 4);
            queue.level() > 0 || now < queue.remembered_until.max(queue.served + Duration::from_secs(2))
        });
    }
}
