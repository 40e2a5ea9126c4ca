//! One instance of the protocol. Each address family has its own, since a message holds only one.

use std::collections::BTreeMap;
use std::time::Duration;

use ipnet::IpNet;

use super::Config;
use super::mpr::WILL_NEVER;
use super::routes::{self, Route};
use super::tc::{Advert, Role, Tc};
use super::topology::Topology;
use crate::Forwarding;
use crate::ip::is_routable;
use crate::link_metric::Metric;
use crate::nhdp::{Local, Neighbourhood};

pub(super) const IPV4: usize = 0;
pub(super) const IPV6: usize = 1;

pub(super) struct Family {
    pub hood: Neighbourhood,
    pub topology: Topology,
    /// In order of prefix.
    pub routes: Vec<Route>,
    pub routes_are_stale: bool,
    pub mprs_are_stale: bool,
    /// MPRs are not selected again before this.
    pub select_after: Duration,
    /// What the last TC advertised.
    pub advertised: Vec<Advert>,
    /// `None` while no TCs are sent.
    pub ansn: Option<u16>,
    seqno: u16,
    /// Empty TCs are sent until then.
    advertise_until: Duration,
}

impl Family {
    pub(super) fn new(announce: Vec<IpNet>, config: &Config) -> Self {
        Self {
            hood: Neighbourhood::new(Local::new(announce), config.hello_hold_time()),
            topology: Topology::new(config),
            routes: Vec::new(),
            routes_are_stale: false,
            mprs_are_stale: false,
            select_after: Duration::ZERO,
            advertised: Vec::new(),
            ansn: None,
            seqno: 0,
            advertise_until: Duration::ZERO,
        }
    }

    pub(super) fn selection_time(&self) -> Option<Duration> {
        self.mprs_are_stale.then_some(self.select_after)
    }

    /// Section 16.1.
    fn adverts(&self, config: &Config) -> Vec<Advert> {
        let all =
            (config.advertise_all || config.backpressure.enabled) && config.willingness.routing > WILL_NEVER;
        let mut adverts = BTreeMap::new();
        for neighbour in self.hood.neighbours.values().filter(|neighbour| all || neighbour.routing_selector) {
            let Some((own, costs)) = neighbour.originator.map(IpNet::from).zip(neighbour.costs) else {
                continue;
            };
            for &address in neighbour.addresses.iter().filter(|address| is_routable(address)).chain([&own]) {
                let routable = is_routable(&address) && neighbour.addresses.binary_search(&address).is_ok();
                adverts.insert(
                    address,
                    (Role::Neighbour { originator: address == own, routable }, costs.outgoing),
                );
            }
        }
        adverts.extend(
            self.hood.local.attached.iter().map(|&net| (net, (Role::Attached { hops: 1 }, Metric::MINIMUM))),
        );
        adverts
            .into_iter()
            .map(|(address, (role, metric))| Advert { address, role, metric: Some(metric) })
            .collect()
    }

    /// Section 17.4.
    pub(super) fn has_changes(&self, config: &Config) -> bool {
        self.adverts(config) != self.advertised
    }

    /// The messages of the next TC, if there is reason to send one (section 16.2).
    pub(super) fn tc(
        &mut self,
        now: Duration,
        clock: Duration,
        config: &Config,
        room: usize,
    ) -> Vec<Vec<u8>> {
        let adverts = self.adverts(config);
        self.advertise(now, clock, adverts, config, room)
    }

    pub(super) fn advertise(
        &mut self,
        now: Duration,
        clock: Duration,
        adverts: Vec<Advert>,
        config: &Config,
        room: usize,
    ) -> Vec<Vec<u8>> {
        if !adverts.is_empty() {
            self.advertise_until = now + config.tc_hold_time();
        }
        let Some(originator) = self.hood.local.originator.filter(|_| now < self.advertise_until) else {
            (self.advertised, self.ansn) = (Vec::new(), None);
            return Vec::new();
        };
        let ticks = (clock.as_millis() / 125) as u16;
        let changed = adverts != self.advertised;
        let ansn = self.ansn.map_or(ticks, |ansn| near(ticks, ansn.wrapping_add(changed.into())));
        self.seqno = self.ansn.replace(ansn).map_or(ticks, |_| near(ticks, self.seqno));
        let before = std::mem::replace(&mut self.advertised, adverts.clone());
        let mut tc = Tc {
            originator,
            validity: config.tc_hold_time(),
            ansn: Some(ansn),
            complete: true,
            whole: config.backpressure.enabled,
            adverts,
        };
        // A complete last part would remove what an earlier part renews, should that one be lost. So
        // changes go in incomplete parts that name what is withdrawn, and only a repetition is complete.
        if changed && tc.write(config, room, &mut 0).len() > 1 {
            let is_gone =
                |old: &Advert| self.advertised.binary_search_by_key(&old.address, |new| new.address).is_err();
            tc.adverts.extend(before.into_iter().filter(is_gone).map(|gone| Advert { metric: None, ..gone }));
            tc.complete = false;
        }
        tc.write(config, room, &mut self.seqno)
    }

    pub(super) fn calculate_routes(&mut self, changes: &mut BTreeMap<IpNet, Option<Forwarding>>) {
        self.routes_are_stale = false;
        self.set_routes(routes::calculate(&self.hood, &self.topology), changes);
    }

    pub(super) fn set_routes(
        &mut self,
        routes: Vec<Route>,
        changes: &mut BTreeMap<IpNet, Option<Forwarding>>,
    ) {
        let old = std::mem::replace(&mut self.routes, routes);
        let mut old = old.iter().peekable();
        let removal = |gone: &Route| (gone.prefix, None);
        for new in &self.routes {
            changes.extend(std::iter::from_fn(|| old.next_if(|old| old.prefix < new.prefix)).map(removal));
            if old
                .next_if(|old| old.prefix == new.prefix)
                .is_none_or(|old| old.forwarding() != new.forwarding())
            {
                changes.insert(new.prefix, Some(new.forwarding()));
            }
        }
        changes.extend(old.map(removal));
    }
}

/// Keeps a sequence number from falling far behind the clock's `ticks`, where a restart begins.
///
/// A restarted router's numbers are then ahead of those that others remember, and are not taken for old.
fn near(ticks: u16, number: u16) -> u16 {
    if ticks.wrapping_sub(number).cast_signed() > 8192 { ticks } else { number }
}
