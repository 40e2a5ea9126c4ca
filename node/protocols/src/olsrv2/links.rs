//! From what is known about each link to its incoming metric and its quality.

use std::net::IpAddr;
use std::time::Duration;

use super::Olsrv2;
use super::port::MAX_REPORTS;
use crate::nhdp::Peer;
use crate::{InterfaceId, LinkReport};

impl Olsrv2 {
    pub(super) fn keep_report(&mut self, interface: InterfaceId, report: LinkReport) {
        let Some(port) = self.ports.get_mut(&interface) else { return };
        if port.reports.len() >= MAX_REPORTS {
            let is_heard =
                |source| self.families.iter().any(|f| f.hood.link_to(Peer { interface, source }).is_some());
            port.reports.retain(|neighbour, _| neighbour.is_none_or(is_heard));
        }
        port.reports.insert(report.neighbour, report);
    }

    /// The addresses of the router at `peer`, in both families as far as they are known to be one router's.
    fn aliases(&self, peer: Peer) -> impl Iterator<Item = IpAddr> {
        let neighbours =
            self.families.iter().filter_map(move |f| f.hood.neighbours.get(&f.hood.link_to(peer)?.neighbour));
        let addresses = neighbours.flat_map(|n| n.addresses.iter().map(|net| net.addr()).chain(n.originator));
        std::iter::once(peer.source).chain(addresses)
    }

    /// The most specific report on a link, with any configured bitrate in place of the reported ones.
    pub(super) fn link_layer(&self, peer: Peer) -> LinkReport {
        let Some(port) = self.ports.get(&peer.interface) else { return LinkReport::default() };
        let has_specific = port.reports.keys().next_back().is_some_and(Option::is_some);
        let specific =
            has_specific.then(|| self.aliases(peer).find_map(|address| port.reports.get(&Some(address))));
        let general = port.reports.get(&None).copied().unwrap_or_default();
        let report = specific.flatten().copied().unwrap_or(general);

        let by_neighbour = &self.config.neighbour_bitrates;
        let configured = (!by_neighbour.is_empty())
            .then(|| self.aliases(peer).find_map(|address| by_neighbour.get(&address)));
        let configured =
            configured.flatten().or(self.config.interface_bitrates.get(&port.interface.name)).copied();
        LinkReport {
            bitrate_bps: configured.or(report.bitrate_bps).or(general.bitrate_bps),
            outgoing_bitrate_bps: configured.or(report.outgoing_bitrate_bps).or(general.outgoing_bitrate_bps),
            ..report
        }
    }

    /// A link's first metric cannot wait for a refresh (RFC 7181 section 15.3.2.1).
    pub(super) fn assess_new_link(&mut self, now: Duration, family: usize, index: usize) {
        let report = self.link_layer(self.families[family].hood.links[index].peer);
        let link = &mut self.families[family].hood.links[index];
        link.in_metric = link.dat.assess(now, &report, &self.config.dat);
    }

    /// RFC 7779 section 10.2, and RFC 6130 section 14.
    pub(super) fn refresh_links(&mut self, now: Duration) {
        for family in 0..self.families.len() {
            for index in 0..self.families[family].hood.links.len() {
                let report = self.link_layer(self.families[family].hood.links[index].peer);
                let (link, config) = (&mut self.families[family].hood.links[index], &self.config);
                link.in_metric = link.dat.refresh(now, &report, &config.dat);
                link.poor = link.dat.delivery(&config.dat)
                    < if link.poor { config.hyst_accept } else { config.hyst_reject };
            }
            self.families[family].hood.settle(now);
        }
    }
}
