//! Babel (RFC 8966), with IPv4 over IPv6 next hops (RFC 9229) and the RTT metric (RFC 9616).
//!
//! Section numbers are those of RFC 8966 unless another document is named.

mod config;
mod destination;
mod history;
mod input;
mod lag;
mod limits;
mod link;
mod neighbour;
mod output;
mod quantity;
mod report;
mod route;
mod rtt;
mod select;
#[cfg(test)]
mod tests;
mod timers;
mod wire;

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv6Addr;
use std::time::Duration;

use indexmap::IndexMap;
use ipnet::IpNet;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

pub use self::config::{Config, LinkCost};
use self::destination::Destination;
use self::lag::Lag;
use self::limits::TableUsage;
use self::link::Link;
use self::neighbour::{Neighbour, NeighbourId};
use self::quantity::{Interval, RouterId, SeqNo, Timestamp};
use self::wire::Tlv;
use crate::status::{Counters, Status};
use crate::{Forwarding, Incoming, Interface, InterfaceId, RouteChange, Router, Transmit, Transport};

/// The UDP port.
pub const PORT: u16 = 6696;
const GROUP: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 1, 6);
const HEADERS: usize = crate::ip::headers(false);
/// Below some 200 prefixes, the pause that this adds up to is lost in the jitter.
const PAUSE_PER_PREFIX: Duration = Duration::from_micros(300);
/// The pause grows by the lag for so many prefixes.
const PREFIXES_PER_LAG: u32 = 128;

/// Its order depends only on what was put in and taken out, so a seed still decides a run.
type ByPrefix<T> = IndexMap<IpNet, T, foldhash::fast::RandomState>;

/// What a neighbour has taken back.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Retracted {
    Prefix,
    Everything,
}

/// A Babel speaker.
pub struct Babel {
    config: Config,
    /// What our updates state.
    update_interval: Interval,
    rng: Pcg32,
    router_id: RouterId,
    seqno: SeqNo,
    /// What our timestamp clock read at time zero.
    clock: Timestamp,
    links: BTreeMap<InterfaceId, Link>,
    announced: Vec<IpNet>,
    table: ByPrefix<Destination>,
    room: TableUsage,
    lag: Lag,
    /// No destination has a timer due before this.
    sweep_at: Option<Duration>,
    /// When the TLVs now being gathered will leave.
    batch_at: Duration,
    /// The same for the updates that are not urgent.
    paced_at: Duration,
    /// When the next regular hellos leave. Those of all links go together, which takes one wake-up.
    hellos_at: Duration,
    next_opaque: u16,
    /// Only the last of several changes to a prefix is worth making.
    route_changes: BTreeMap<IpNet, Option<Forwarding>>,
    /// The widest retraction that any of them follows from.
    unwritten: Option<Retracted>,
    transmits: VecDeque<Transmit>,
    counters: Counters,
}

impl Babel {
    /// A router that originates `announce`.
    ///
    /// The router-id comes from `seed`, which must differ between routers and between starts. A
    /// router that came back with its old id but not its old seqno would be unfeasible for minutes.
    pub fn new(config: Config, announce: &[IpNet], seed: u64) -> Self {
        let mut rng = Pcg32::seed_from_u64(seed);
        let mut announced: Vec<_> = announce.iter().map(IpNet::trunc).collect();
        announced.sort();
        announced.dedup();
        let local = |&prefix: &IpNet| (prefix, Destination { local: true, ..Destination::default() });
        Self {
            update_interval: Interval::at_least(config.update_interval()),
            config,
            router_id: RouterId(rng.random_range(1..u64::MAX)),
            seqno: SeqNo(rng.random()),
            clock: Timestamp(rng.random()),
            links: BTreeMap::new(),
            table: announced.iter().map(local).collect(),
            announced,
            room: TableUsage::default(),
            lag: Lag::default(),
            sweep_at: None,
            batch_at: Duration::ZERO,
            paced_at: Duration::ZERO,
            hellos_at: Duration::ZERO,
            next_opaque: rng.random(),
            route_changes: BTreeMap::new(),
            unwritten: None,
            transmits: VecDeque::new(),
            counters: Counters::default(),
            rng,
        }
    }

    /// When an urgent TLV queued `now` should leave. The jitter lets TLVs share packets, and keeps
    /// routers out of step (section 3.1).
    fn soon(&mut self, now: Duration) -> Duration {
        if self.batch_at <= now {
            self.batch_at = now + self.config.urgent_timeout.mul_f64(self.rng.random_range(0.1..0.5));
        }
        self.batch_at
    }

    /// When a new or shorter route should be announced. Such news is not urgent (section 3.7.2), and a large
    /// network that starts has it all the time. Batches with a pause between them make its waves merge.
    fn paced(&mut self, now: Duration) -> Duration {
        if self.paced_at <= now {
            self.paced_at = self.soon(now).max(self.paced_at + self.pause(now));
        }
        self.paced_at
    }

    fn pause(&self, now: Duration) -> Duration {
        let per_prefix = PAUSE_PER_PREFIX + self.lag.get(now) / PREFIXES_PER_LAG;
        (per_prefix * self.table.len() as u32).min(self.config.hello_interval / 4)
    }

    /// A little less than `interval`, which is a promise not to take longer.
    fn within(&mut self, interval: Duration) -> Duration {
        interval.mul_f64(self.rng.random_range(0.9..0.99))
    }

    fn neighbour(&mut self, id: NeighbourId) -> Option<&mut Neighbour> {
        self.links.get_mut(&id.interface)?.neighbours.get_mut(&id.address)
    }

    fn send_to(&mut self, now: Duration, neighbour: NeighbourId, tlv: Tlv) {
        let soon = self.soon(now);
        if let Some(link) = self.links.get_mut(&neighbour.interface) {
            link.queue_tlv(soon, neighbour.address, tlv);
        }
    }

    fn retraction(&self, prefix: Option<IpNet>) -> Tlv {
        Tlv::Retraction { prefix, interval: self.update_interval }
    }
}

impl Router for Babel {
    fn transport(&self) -> Transport {
        Transport { port: PORT, group: GROUP, ipv4_group: None }
    }

    fn interface_up(&mut self, now: Duration, interface: Interface) {
        let soon = self.soon(now);
        if let Some(link) = self.links.get_mut(&interface.id)
            && link.interface.link_local == interface.link_local
        {
            if link.interface.ipv4 != interface.ipv4 {
                link.want_dump(soon, &self.config);
            }
            link.interface = interface;
            return;
        }
        self.interface_down(now, interface.id);
        tracing::info!(interface = interface.name, "interface up");
        let mut link = Link::new(interface, SeqNo(self.rng.random()), soon);
        // Routes that neighbours still hold from an earlier life of ours could loop back to us.
        link.queue_tlv(soon, GROUP, self.retraction(None));
        self.links.insert(link.interface.id, link);
    }

    fn interface_down(&mut self, now: Duration, id: InterfaceId) {
        let Some(link) = self.links.remove(&id) else { return };
        tracing::info!(interface = link.interface.name, "interface down");
        self.transmits.retain(|transmit| transmit.interface != id);
        self.forget_neighbours(now, |neighbour| neighbour.interface == id);
    }

    fn handle_packet(&mut self, now: Duration, packet: Incoming<'_>) {
        self.receive(now, packet);
    }

    fn handle_timeout(&mut self, now: Duration) {
        self.run_timers(now);
    }

    fn shut_down(&mut self, _now: Duration) {
        for (prefix, destination) in std::mem::take(&mut self.table) {
            if destination.installed.is_some() {
                self.route_changes.insert(prefix, None);
            }
        }
        for link in std::mem::take(&mut self.links).into_values() {
            self.say_goodbye(&link);
        }
    }

    fn has_route_changes(&self) -> bool {
        !self.route_changes.is_empty()
    }

    fn max_route_delay(&self) -> Duration {
        match self.unwritten {
            // A neighbour that starts afresh has lost its feasibility distances, and may route back through us.
            Some(Retracted::Everything) => Duration::ZERO,
            // Our wait and a neighbour's must both fit in a hold (section 3.5.4).
            _ => self.config.update_interval() * 3 / 2,
        }
    }

    fn poll_route(&mut self) -> Option<RouteChange> {
        self.unwritten.take_if(|_| self.route_changes.len() <= 1);
        self.route_changes.pop_first().map(|(prefix, forwarding)| RouteChange { prefix, forwarding })
    }

    fn poll_transmit(&mut self, now: Duration) -> Option<Transmit> {
        self.next_transmit(now)
    }

    fn poll_timeout(&self) -> Option<Duration> {
        self.links.values().map(Link::deadline).chain(self.sweep_at).min()
    }

    fn status(&self, routes: bool) -> Status {
        self.report(routes)
    }
}
