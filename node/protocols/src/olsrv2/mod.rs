//! OLSRv2 (RFC 7181) over NHDP, with the Directional Airtime metric. `docs/olsrv2.md` lists what is there.

mod backpressure;
mod config;
mod duplicates;
mod family;
mod input;
mod links;
mod mpr;
mod multipath;
mod output;
mod port;
mod report;
mod routes;
mod tc;
#[cfg(test)]
mod tests;
mod topology;

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

pub use self::config::Config;
use self::duplicates::Set;
use self::family::{Family, IPV4, IPV6};
use self::output::Forward;
use self::port::Port;
use crate::backpressure::Scheduler;
pub use crate::nhdp::{LinkStatus, Roles};
use crate::rfc5148::{Batch, Schedule};
use crate::rfc5444::TRANSPORT;
use crate::rfc5444::integrity::Integrity;
use crate::status::{Counters, Status};
use crate::{
    DataPlane, Forwarding, Incoming, Interface, InterfaceId, LinkReport, RouteChange, Router, Transmit,
    Transport,
};

/// The UDP port.
pub const PORT: u16 = TRANSPORT.port;
/// Routes are calculated at once after a change, but no more often than this: a flood brings many.
const CALCULATION_INTERVAL: Duration = Duration::from_millis(100);
/// After routes or MPRs are calculated, so that however large the tables are, time is left for HELLOs.
const REST_PER_ENTRY: Duration = Duration::from_micros(10);

/// One OLSRv2 router, for IPv4 and IPv6.
pub struct Olsrv2 {
    config: Config,
    families: [Family; 2],
    ports: BTreeMap<InterfaceId, Port>,
    ports_so_far: u64,
    integrity: Option<Integrity>,
    /// POSIX time when the driver's time was zero.
    epoch: Duration,
    /// All interfaces and both families share one schedule of each kind, so that messages share packets.
    hellos: Schedule,
    tcs: Schedule,
    forwards: Vec<Forward>,
    forward_bytes: Vec<u8>,
    batch: Batch,
    /// Until then the network counts as changing, and TCs are passed on with no more delay than jitter needs.
    unsettled_until: Duration,
    refresh_at: Duration,
    /// Routes are not calculated again before this.
    calculate_after: Duration,
    scheduler: Option<Box<Scheduler>>,
    /// The next hops of the routes that the scheduler has asked about.
    choices: BTreeMap<IpNet, Vec<multipath::Choice>>,
    /// Only the last of several changes to a prefix is worth making.
    route_changes: BTreeMap<IpNet, Option<Forwarding>>,
    transmits: VecDeque<Transmit>,
    counters: Counters,
    rng: Pcg32,
}

impl Olsrv2 {
    /// A router with no interfaces yet.
    ///
    /// In each family, the first single address in `announce` is its originator address, and the other
    /// prefixes are its attached networks.
    pub fn new(config: Config, announce: &[IpNet], seed: u64) -> Self {
        let family =
            |ipv4: bool| announce.iter().copied().filter(|net| net.addr().is_ipv4() == ipv4).collect();
        let key_id = config.key_id.as_deref().unwrap_or_default();
        Self {
            families: [true, false].map(|ipv4| Family::new(family(ipv4), &config)),
            ports: BTreeMap::new(),
            ports_so_far: 0,
            integrity: config.key.as_ref().map(|key| Integrity::new(key.as_bytes(), key_id.as_bytes())),
            epoch: Duration::ZERO,
            hellos: Schedule::new(config.hello_timing()),
            tcs: Schedule::new(config.tc_timing()),
            forwards: Vec::new(),
            forward_bytes: Vec::new(),
            batch: Batch::EMPTY,
            unsettled_until: Duration::ZERO,
            refresh_at: Duration::MAX,
            calculate_after: Duration::ZERO,
            scheduler: config
                .backpressure
                .enabled
                .then(|| Box::new(Scheduler::new(config.backpressure.clone(), !seed))),
            choices: BTreeMap::new(),
            route_changes: BTreeMap::new(),
            transmits: VecDeque::new(),
            counters: Counters::default(),
            rng: Pcg32::seed_from_u64(seed),
            config,
        }
    }

    fn clock(&self, now: Duration) -> Duration {
        self.epoch + now
    }

    fn follow_ports(&mut self, now: Duration) {
        for family in [IPV4, IPV6] {
            let address = |port: &Port| {
                Some(port.source(family)).filter(|own: &IpAddr| own.is_ipv4() == (family == IPV4))
            };
            let interfaces = self.ports.iter().map(|(&id, port)| (id, address(port))).collect();
            self.families[family].hood.set_interfaces(now, &interfaces);
        }
        self.refresh_at = self.refresh_at.min(now + self.config.dat.refresh_interval);
        self.scheduler
            .iter_mut()
            .for_each(|scheduler| scheduler.set_interfaces(now, self.ports.keys().copied()));
        // A route through an interface that has gone must not linger.
        self.calculate_after = now;
        self.apply_changes(now);
    }

    /// Section 17: what follows from changes to the information bases.
    fn apply_changes(&mut self, now: Duration) {
        for family in &mut self.families {
            let mut changes = std::mem::take(&mut family.hood.changes);
            family.routes_are_stale |= changes.graph;
            family.mprs_are_stale |= changes.graph;
            if family.selection_time().is_some_and(|at| at <= now) {
                let two_hops: usize = family.hood.links.iter().map(|link| link.two_hops.len()).sum();
                let size = two_hops + family.advertised.len();
                (family.mprs_are_stale, family.select_after) = (false, now + REST_PER_ENTRY * size as u32);
                changes.status |= mpr::update(&mut family.hood);
                if family.has_changes(&self.config) {
                    self.tcs.trigger(now, &mut self.rng);
                }
            }
            if changes.status {
                self.hellos.trigger(now, &mut self.rng);
            }
        }
        if self.calculation_time().is_some_and(|at| at <= now) {
            for family in self.families.iter_mut().filter(|family| family.routes_are_stale) {
                family.calculate_routes(&mut self.route_changes);
            }
            let routes: usize = self.families.iter().map(|family| family.routes.len()).sum();
            self.calculate_after = now + CALCULATION_INTERVAL.max(REST_PER_ENTRY * routes as u32);
            self.choices.clear();
            self.reroute();
        }
    }

    /// The first of all timers, if the metrics are refreshed at this time.
    fn timeout(&self, refresh_at: Duration) -> Option<Duration> {
        let expiries = self
            .families
            .iter()
            .flat_map(|family| [family.hood.next_expiry(), family.topology.next_expiry()]);
        let timers = [self.hellos.next, self.tcs.next, self.batch.next, refresh_at];
        let scheduler = self.scheduler.as_ref().map(|scheduler| scheduler.timeout());
        expiries
            .chain(timers)
            .chain(scheduler)
            .chain(self.families.iter().filter_map(Family::selection_time))
            .chain(self.calculation_time())
            .min()
            .filter(|&at| at < Duration::MAX)
    }

    fn calculation_time(&self) -> Option<Duration> {
        self.families.iter().any(|family| family.routes_are_stale).then_some(self.calculate_after)
    }
}

impl Router for Olsrv2 {
    fn transport(&self) -> Transport {
        TRANSPORT
    }

    fn set_clock(&mut self, now: Duration, posix: Duration) {
        self.epoch = posix.saturating_sub(now);
    }

    fn interface_up(&mut self, now: Duration, interface: Interface) {
        match self.ports.get_mut(&interface.id) {
            Some(port) if port.interface == interface => return,
            Some(port) => (port.interface, port.hellos) = (interface, [None, None]),
            None => {
                tracing::info!(interface = interface.name, "up");
                self.ports_so_far += 1;
                let (received, seqnos) = (Set::received(self.ports_so_far), self.rng.random());
                self.ports.insert(
                    interface.id,
                    Port { interface, received, seqnos, reports: BTreeMap::new(), hellos: [None, None] },
                );
            }
        }
        self.follow_ports(now);
    }

    fn interface_down(&mut self, now: Duration, id: InterfaceId) {
        if let Some(port) = self.ports.remove(&id) {
            tracing::info!(interface = port.interface.name, "down");
            self.follow_ports(now);
        }
    }

    fn link_report(&mut self, _now: Duration, interface: InterfaceId, report: LinkReport) {
        self.keep_report(interface, report);
    }

    fn handle_packet(&mut self, now: Duration, packet: Incoming<'_>) {
        self.receive(now, packet);
        self.apply_changes(now);
    }

    fn handle_timeout(&mut self, now: Duration) {
        if self.refresh_at <= now {
            let interval = self.config.dat.refresh_interval;
            self.refresh_at =
                Some(self.refresh_at + interval).filter(|&at| at > now).unwrap_or(now + interval);
            self.refresh_links(now);
            self.reroute();
        }
        for family in &mut self.families {
            if family.hood.next_expiry() <= now {
                family.hood.settle(now);
            }
            if family.topology.next_expiry() <= now {
                family.routes_are_stale |= family.topology.expire(now);
            }
        }
        self.apply_changes(now);
        self.send_what_is_due(now);
    }

    /// An empty TC withdraws our links from the network, and then a HELLO declares them lost.
    fn shut_down(&mut self, now: Duration) {
        let (clock, room) = (self.clock(now), self.message_room());
        let tcs = self
            .families
            .each_mut()
            .map(|family| family.advertise(now, clock, Vec::new(), &self.config, room));
        self.send(now, false, tcs, None);
        for family in &mut self.families {
            family.hood.lose_all_links(now);
            family.set_routes(Vec::new(), &mut self.route_changes);
        }
        self.send(now, true, Default::default(), None);
        self.ports.clear();
        self.follow_ports(now);
    }

    fn has_route_changes(&self) -> bool {
        !self.route_changes.is_empty()
    }

    fn poll_route(&mut self) -> Option<RouteChange> {
        let (prefix, forwarding) = self.route_changes.pop_first()?;
        tracing::debug!(%prefix, ?forwarding, "route");
        self.counters.route_changes += 1;
        Some(RouteChange { prefix, forwarding })
    }

    fn poll_transmit(&mut self, _now: Duration) -> Option<Transmit> {
        self.transmits.pop_front()
    }

    fn poll_timeout(&self) -> Option<Duration> {
        self.timeout(self.refresh_at)
    }

    fn latest_timeout(&self) -> Option<Duration> {
        self.timeout(self.refresh_at.saturating_add(self.config.dat.refresh_interval / 4))
    }

    fn data_plane(&mut self) -> Option<&mut dyn DataPlane> {
        if self.scheduler.is_some() { Some(self) } else { None }
    }

    fn status(&self, routes: bool) -> Status {
        self.report(routes)
    }
}
