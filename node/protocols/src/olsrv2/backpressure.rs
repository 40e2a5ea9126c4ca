//! Joins the backpressure scheduler to the router: its next hops, their rates, and the packets.

use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;

use super::family::{IPV4, IPV6};
use super::{Olsrv2, multipath};
use crate::backpressure::Hop;
use crate::{DataPlane, Datagram, Outlet};

/// A path that costs this many times the best adds little but loss and delay.
const MAX_STRETCH: f64 = 16.0;
/// On a shared channel, a detour also takes its airtime from the best path.
const MAX_SHARED_STRETCH: f64 = 1.5;

impl Olsrv2 {
    /// The next hops of the longest route that matches.
    fn hops(&mut self, destination: IpAddr) -> Vec<Hop> {
        let family = &self.families[if destination.is_ipv4() { IPV4 } else { IPV6 }];
        let mut covering = std::iter::successors(Some(IpNet::from(destination)), IpNet::supernet);
        let found = covering
            .find_map(|prefix| family.routes.binary_search_by_key(&prefix, |route| route.prefix).ok());
        let Some(route) = found.map(|index| &family.routes[index]) else { return Vec::new() };
        self.choices.entry(route.prefix).or_insert_with(|| multipath::choices(family, route));
        let hops = self.choices[&route.prefix].iter().filter_map(|choice| {
            let multipath::Choice { peer, next_hop, neighbour, distance, ordinary, stretch } = *choice;
            let report = self.link_layer(peer);
            let bitrate = report.outgoing_bitrate_bps.or(report.bitrate_bps);
            let shared = self.config.backpressure.shared_channel.unwrap_or(report.signal_dbm.is_some());
            let is_worthwhile = ordinary || stretch <= if shared { MAX_SHARED_STRETCH } else { MAX_STRETCH };
            is_worthwhile.then_some(Hop {
                interface: peer.interface,
                next_hop,
                neighbour,
                distance,
                ordinary,
                bitrate,
                shared,
            })
        });
        hops.collect()
    }

    /// After routes or rates have changed.
    pub(super) fn reroute(&mut self) {
        if let Some(mut scheduler) = self.scheduler.take() {
            scheduler.reroute(|destination| self.hops(destination));
            self.scheduler = Some(scheduler);
        }
    }

    pub(super) fn originators(&self) -> [Option<IpAddr>; 2] {
        self.families.each_ref().map(|family| family.hood.local.originator)
    }
}

impl DataPlane for Olsrv2 {
    fn enqueue(&mut self, now: Duration, datagram: Datagram) {
        let Some(mut scheduler) = self.scheduler.take() else { return };
        if self.families.iter().any(|family| family.hood.local.announced == Some(datagram.flow.destination)) {
            scheduler.deliver(now, datagram);
        } else {
            scheduler.enqueue(now, datagram, |destination| self.hops(destination));
        }
        self.scheduler = Some(scheduler);
    }

    fn dequeue(&mut self, now: Duration) -> Option<(Outlet, Datagram)> {
        self.scheduler.as_mut()?.dequeue(now)
    }

    fn own(&self) -> Vec<IpAddr> {
        let announced = self.families.iter().filter_map(|family| family.hood.local.announced);
        announced.filter(|_| self.config.backpressure.resequence.is_some()).collect()
    }

    fn abandon(&mut self) {
        self.scheduler = None;
    }
}
