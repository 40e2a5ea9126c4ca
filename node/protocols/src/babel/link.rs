//! The interface table's entries: neighbours, timers, and what waits to be sent (section 3.2.3).

use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::time::Duration;

use ipnet::IpNet;

use super::neighbour::{Neighbour, NeighbourId};
use super::quantity::SeqNo;
use super::wire::{Encoder, Tlv};
use super::{ByPrefix, Config, HEADERS};
use crate::Interface;
use crate::admission::{MAX_UNICAST_NEIGHBOURS, RecentSenders};

/// How many hellos go ahead of schedule when a neighbour appears. Three satisfy 2-out-of-3 sensing
/// and give both sides an IHU and a round-trip sample.
const EARLY_HELLOS: u8 = 3;
/// With more neighbours than this, repeating an update is cheaper than acknowledging it (section 3.7.2).
const MAX_ACKNOWLEDGERS: usize = 8;
/// The most requests and acknowledgments that wait for one batch. Any more count as lost.
pub(super) const MAX_WAITING: usize = 8192;
/// The most packets that are kept to be sent again.
pub(super) const MAX_UNCONFIRMED: usize = 1024;

pub(super) struct Link {
    pub interface: Interface,
    pub neighbours: BTreeMap<Ipv6Addr, Neighbour>,
    pub recent_senders: RecentSenders,
    pub hello_seqno: SeqNo,
    pub hello_at: Duration,
    pub early_hellos: u8,
    pub dump_at: Duration,
    /// Whether a neighbour needs the next dump, which should then be acknowledged.
    pub dump_wanted: bool,
    pub last_wanted_dump: Option<Duration>,
    /// When `tlvs` and `updates` must leave.
    pub flush_at: Option<Duration>,
    /// Each with its destination.
    pub tlvs: Vec<(Ipv6Addr, Tlv)>,
    /// Only the prefix waits here: an update says what is true when it leaves.
    pub updates: ByPrefix<Queued>,
    /// Whether some of those were due, and wait only for routes to be written.
    pub is_holding_back: bool,
    pub unconfirmed: Vec<Unconfirmed>,
}

/// Why an update is sent, from the least to the most pressing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reason {
    /// Section 3.7.1.
    Periodic,
    /// A new prefix or a shorter route.
    Paced,
    /// Any other new route or metric, or a dump for a neighbour that needs one.
    Triggered,
    /// A retraction or a new router-id, which every neighbour should get (section 3.7.2).
    Critical,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Queued {
    pub reason: Reason,
    /// It answers a request, which split horizon must not silence (section 3.8.1).
    pub requested: bool,
    /// If split horizon hides the route, the neighbours must be told to forget the old one.
    pub retract_if_hidden: bool,
    /// How often it has been sent already.
    pub copies: u8,
}

impl Queued {
    pub(super) fn new(reason: Reason) -> Self {
        Self { reason, requested: false, retract_if_hidden: false, copies: 0 }
    }

    /// One update that serves for both.
    pub(super) fn merge(self, new: Self) -> Self {
        Self {
            reason: self.reason.max(new.reason),
            requested: self.requested || new.requested,
            retract_if_hidden: self.retract_if_hidden || new.retract_if_hidden,
            // A dump must not give a resend a fresh set of copies.
            copies: match (self.reason, new.reason) {
                (_, Reason::Periodic) => self.copies,
                (Reason::Periodic, _) => new.copies,
                _ => self.copies.min(new.copies),
            },
        }
    }
}

/// A packet of updates that may have to be sent again.
pub(super) struct Unconfirmed {
    /// `None` if the packet asked for no acknowledgment, and is repeated blindly.
    pub opaque: Option<u16>,
    pub sent_at: Duration,
    pub resend_at: Duration,
    pub waiting_for: Vec<Ipv6Addr>,
    pub updates: Vec<Sent>,
}

pub(super) struct Sent {
    pub prefix: IpNet,
    pub queued: Queued,
    pub retraction: bool,
}

impl Link {
    pub(super) fn new(interface: Interface, hello_seqno: SeqNo, first_hello: Duration) -> Self {
        Self {
            interface,
            neighbours: BTreeMap::new(),
            recent_senders: RecentSenders::default(),
            hello_seqno,
            hello_at: first_hello,
            early_hellos: 0,
            dump_at: first_hello,
            dump_wanted: false,
            last_wanted_dump: None,
            flush_at: None,
            tlvs: Vec::new(),
            updates: ByPrefix::default(),
            is_holding_back: false,
            unconfirmed: Vec::new(),
        }
    }

    pub(super) fn neighbour_ids(&self) -> impl Iterator<Item = NeighbourId> {
        self.neighbours.keys().map(|&address| NeighbourId { interface: self.interface.id, address })
    }

    pub(super) fn reachable_neighbours(&self) -> impl Iterator<Item = NeighbourId> {
        self.neighbour_ids().filter(|id| self.neighbours[&id.address].cost.is_finite())
    }

    pub(super) fn heard(&self) -> impl Iterator<Item = Ipv6Addr> {
        self.neighbours.iter().filter(|(_, neighbour)| neighbour.heard).map(|(&address, _)| address)
    }

    /// Whether triggered updates ask to be acknowledged here.
    pub(super) fn acknowledges(&self, config: &Config) -> bool {
        config.acknowledgements && self.heard().nth(MAX_ACKNOWLEDGERS).is_none()
    }

    pub(super) fn is_crowded(&self) -> bool {
        self.neighbours.len() > MAX_UNICAST_NEIGHBOURS
    }

    /// A link with one neighbour is transitive whatever it is made of (section 3.7.4).
    pub(super) fn splits_horizon(&self, config: &Config) -> bool {
        config.split_horizon.unwrap_or(self.neighbours.len() == 1)
    }

    /// An empty packet of the size that section 4 allows.
    pub(super) fn encoder(&self) -> Encoder {
        let limit = self.interface.mtu.min(u16::MAX.into()).saturating_sub(HEADERS).max(512);
        Encoder::new(self.interface.link_local, limit)
    }

    pub(super) fn queue_tlv(&mut self, by: Duration, destination: Ipv6Addr, tlv: Tlv) {
        let welcome = destination.is_multicast()
            || !self.is_crowded()
            || self.neighbours.get(&destination).is_some_and(|neighbour| neighbour.established);
        if welcome && self.tlvs.len() < MAX_WAITING {
            self.tlvs.push((destination, tlv));
            self.flush_by(by);
        }
    }

    pub(super) fn queue_update(&mut self, by: Duration, prefix: IpNet, new: Queued) {
        self.updates.entry(prefix).and_modify(|queued| *queued = queued.merge(new)).or_insert(new);
        self.flush_by(by);
    }

    fn flush_by(&mut self, by: Duration) {
        self.flush_at = Some(self.flush_at.map_or(by, |at| at.min(by)));
    }

    /// Brings the next full dump forward, but no more than four times per hello (section 3.8.1.1).
    pub(super) fn want_dump(&mut self, by: Duration, config: &Config) {
        let allowed = self.last_wanted_dump.map_or(by, |last| by.max(last + config.hello_interval / 4));
        self.dump_at = self.dump_at.min(allowed);
        self.dump_wanted = true;
    }

    /// Brings the next few hellos forward, as section 3.4.1 allows.
    pub(super) fn advance_hellos(&mut self, by: Duration) {
        self.hello_at = self.hello_at.min(by);
        self.early_hellos = EARLY_HELLOS - 1;
    }

    /// When there is next something to send.
    pub(super) fn send_at(&self) -> Duration {
        self.hello_at.min(self.dump_at).min(self.flush_at.unwrap_or(Duration::MAX))
    }

    pub(super) fn deadline(&self) -> Duration {
        let resends = self.unconfirmed.iter().map(|packet| packet.resend_at);
        self.neighbours.values().filter_map(Neighbour::deadline).chain(resends).fold(self.send_at(), Ord::min)
    }
}
