//! Hazy Sighted Link State routing, over links that ETX beacons measure.
//!
//! "The note" is CUWiN's design note on the two. It leaves the wire format open: `docs/hsls.md` has ours.

mod config;
mod database;
mod flood;
mod input;
mod link;
mod neighbour;
mod origin;
mod quantity;
mod report;
mod schedule;
mod services;
#[cfg(test)]
mod tests;
mod wire;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use ipnet::IpNet;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

pub use self::config::{Carrier, Config, Family, Name, Scope};
use self::database::Database;
use self::flood::Flood;
use self::link::{Link, Outbox};
use self::origin::Origin;
use self::quantity::RouterId;
use self::services::Services;
pub use crate::etx::{Config as EtxConfig, Interval, LinkCost};
use crate::status::{Counters, Status};
use crate::{
    Forwarding, Incoming, Interface, InterfaceId, LinkReport, RouteChange, Router, Transmit, Transport,
};

/// None is assigned to HSLS.
const PORT: u16 = 6698;
/// The link-local groups that are set aside for experiments.
const GROUP: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x114);
const IPV4_GROUP: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 254);
/// However many updates come, they cause no more searches for routes per tick than this.
const SEARCHES_PER_TICK: u32 = 4;
/// Our own links cause one at once, but a neighbour must not be able to with every packet.
const SEARCH_PAUSE: Duration = Duration::from_millis(10);

impl Family {
    fn group(self) -> IpAddr {
        match self {
            Self::V4 => IPV4_GROUP.into(),
            Self::V6 => GROUP.into(),
        }
    }

    /// The IP and UDP headers.
    fn headers(self) -> usize {
        crate::ip::headers(self == Self::V4)
    }

    /// The address that our packets come from on an interface.
    fn source(self, interface: &Interface) -> Option<IpAddr> {
        match self {
            Self::V4 => interface.ipv4.map(IpAddr::V4),
            Self::V6 => Some(interface.link_local.into()),
        }
    }
}

/// An HSLS router.
pub struct Hsls {
    config: Config,
    rng: Pcg32,
    id: RouterId,
    announced: Vec<IpNet>,
    links: BTreeMap<InterfaceId, Link>,
    origin: Origin,
    database: Database,
    services: Services,
    flood: Flood,
    /// When routes are next found, and when they last were.
    search_at: Option<Duration>,
    searched_at: Option<Duration>,
    installed: BTreeMap<IpNet, Forwarding>,
    /// Only the last of several changes to a prefix is worth making.
    route_changes: BTreeMap<IpNet, Option<Forwarding>>,
    outbox: Outbox,
    /// The time of the last input.
    now: Duration,
    counters: Counters,
    /// The updates that the database had no room for.
    refused: u64,
}

impl Hsls {
    /// A router that originates `announce`. A default route among those makes it a gateway.
    pub fn new(config: Config, announce: &[IpNet], seed: u64) -> Self {
        let mut rng = Pcg32::seed_from_u64(seed);
        let address = config.router_id.or(services::hosts(announce).next());
        let id = address.map_or_else(|| RouterId(0xfd << 120 | rng.random::<u128>() >> 8), RouterId::of);
        Self {
            services: Services::new(&config, id, announce),
            config,
            rng,
            id,
            announced: announce.into(),
            links: BTreeMap::new(),
            origin: Origin::default(),
            database: Database::default(),
            flood: Flood::default(),
            search_at: None,
            searched_at: None,
            installed: BTreeMap::new(),
            route_changes: BTreeMap::new(),
            outbox: Outbox::new(),
            now: Duration::ZERO,
            counters: Counters::default(),
            refused: 0,
        }
    }

    /// Finds routes as soon as `pause` has passed since the last search.
    fn route_after(&mut self, now: Duration, pause: Duration) {
        let at = self.searched_at.map_or(now, |last| now.max(last + pause));
        self.search_at = Some(self.search_at.map_or(at, |planned| planned.min(at)));
    }

    fn route_soon(&mut self, now: Duration) {
        self.route_after(now, self.config.tick() / SEARCHES_PER_TICK);
    }

    fn route_at_once(&mut self, now: Duration) {
        self.route_after(now, SEARCH_PAUSE);
        if self.search_at <= Some(now) {
            self.find_routes(now);
        }
    }

    fn find_routes(&mut self, now: Duration) {
        (self.search_at, self.searched_at) = (None, Some(now));
        self.services.deliver(|origin| self.database.bodies(origin));
        self.services.route(|prefix, route| {
            // The kernel has no IPv4 next hops for IPv6.
            let path = route
                .map(|route| route.path)
                .filter(|path| path.next_hop.is_ipv6() || prefix.addr().is_ipv4());
            let new = path.map(|path| Forwarding::Via { interface: path.interface, next_hop: path.next_hop });
            let old = match new {
                Some(forwarding) => self.installed.insert(prefix, forwarding),
                None => self.installed.remove(&prefix),
            };
            if old != new {
                tracing::debug!(%prefix, forwarding = ?new, "route changed");
                self.counters.route_changes += 1;
                self.route_changes.insert(prefix, new);
            }
        });
    }

    fn run_beacon_timers(&mut self, now: Duration) {
        let due = self.links.iter().filter(|(_, link)| link.deadline <= now);
        let mut changed = false;
        for id in due.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.links.entry(id).and_modify(|link| link.etx.expire(now));
            changed |= self.review_links(id, false);
            self.links.entry(id).and_modify(|link| {
                link.neighbours.retain(|&address, _| link.etx.peer(address).is_some());
                link.send_beacons(&self.config, now, &mut self.rng, &mut self.outbox);
                link.deadline = link.etx.deadline();
            });
        }
        if changed {
            self.links_changed(now);
        }
    }
}

impl Router for Hsls {
    fn transport(&self) -> Transport {
        Transport {
            port: PORT,
            group: GROUP,
            ipv4_group: (self.config.transport == Family::V4).then_some(IPV4_GROUP),
        }
    }

    fn interface_up(&mut self, now: Duration, interface: Interface) {
        let source = self.config.transport.source(&interface);
        if let Some(link) = self.links.get_mut(&interface.id)
            && self.config.transport.source(&link.interface) == source
        {
            link.interface = interface;
            return;
        }
        self.interface_down(now, interface.id);
        if source.is_none() {
            return tracing::warn!(interface = interface.name, "waiting for an IPv4 address to speak from");
        }
        tracing::info!(interface = interface.name, "interface up");
        self.links.insert(interface.id, Link::new(&self.config, now, interface, self.id, &mut self.rng));
    }

    fn interface_down(&mut self, now: Duration, id: InterfaceId) {
        let Some(link) = self.links.remove(&id) else { return };
        tracing::info!(interface = link.interface.name, "interface down");
        self.outbox.retain(|transmit| transmit.interface != id);
        self.links_changed(now);
    }

    fn link_report(&mut self, _now: Duration, interface: InterfaceId, report: LinkReport) {
        self.links.entry(interface).and_modify(|link| link.etx.link_report(report));
    }

    fn handle_packet(&mut self, now: Duration, packet: Incoming<'_>) {
        self.now = now;
        self.receive(now, packet);
    }

    fn handle_timeout(&mut self, now: Duration) {
        self.now = now;
        let is_due = |at: Option<Duration>| at.is_some_and(|at| at <= now);
        self.run_beacon_timers(now);
        if is_due(self.origin.deadline()) {
            self.tick(now);
        }
        if is_due(self.database.sweep_at) {
            self.database.sweep(now, self.config.tick(), &mut self.services);
            if self.services.has_changes() {
                self.route_soon(now);
            }
        }
        if is_due(self.search_at) {
            self.find_routes(now);
        }
        if is_due(self.flood.due) {
            self.send_batch(now);
        }
    }

    fn shut_down(&mut self, now: Duration) {
        self.withdraw(now);
        for mut link in std::mem::take(&mut self.links).into_values() {
            link.say_bye(&self.config, &mut self.outbox);
        }
        self.route_changes
            .extend(std::mem::take(&mut self.installed).into_keys().map(|prefix| (prefix, None)));
        (self.origin, self.database, self.search_at) = Default::default();
    }

    fn has_route_changes(&self) -> bool {
        !self.route_changes.is_empty()
    }

    fn poll_route(&mut self) -> Option<RouteChange> {
        self.route_changes.pop_first().map(|(prefix, forwarding)| RouteChange { prefix, forwarding })
    }

    fn poll_transmit(&mut self, _now: Duration) -> Option<Transmit> {
        let transmit = self.outbox.pop_front()?;
        self.counters.packets_sent += 1;
        self.counters.bytes_sent += (transmit.payload.len() + self.config.transport.headers()) as u64;
        Some(transmit)
    }

    fn poll_timeout(&self) -> Option<Duration> {
        let timers = [self.origin.deadline(), self.database.sweep_at, self.search_at, self.flood.due];
        self.links.values().map(|link| link.deadline).chain(timers.into_iter().flatten()).min()
    }

    fn status(&self, routes: bool) -> Status {
        self.report(routes)
    }
}
