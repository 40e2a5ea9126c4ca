//! Processing a HELLO (RFC 6130 section 12, RFC 7181 section 15.3).

use std::collections::BTreeMap;
use std::time::Duration;

use ipnet::IpNet;

use super::hello::{AddressTlvs, LocalIf};
use super::{
    ADDRESSES, Changes, Hello, LINKS, Lease, Link, LinkStatus, NeighbourId, Neighbourhood, Peer, TWO_HOPS,
    TwoHop, lose, overlap,
};
use crate::dat::Estimator;
use crate::ip::is_host;
use crate::link_metric::{Metric, Metrics};
use crate::rfc5444::{Invalid, ensure, set_once};

/// Interfaces that borrow their router's IPv4 address differ only in their IPv6 source.
fn borrows(peer: Peer, sending: &[IpNet]) -> bool {
    peer.source.is_ipv6() && sending[0].addr().is_ipv4()
}

impl Neighbourhood {
    /// Returns the index of the link. Give a new one its metric, and then [`settle`](Self::settle).
    ///
    /// With `deaf`, the neighbour is known not to hear this interface, whatever it says of its address.
    pub(crate) fn receive(
        &mut self,
        now: Duration,
        peer: Peer,
        hello: &Hello,
        deaf: bool,
    ) -> Result<usize, Invalid> {
        let receiving =
            *self.local.interfaces.get(&peer.interface).ok_or(Invalid("we lack that address family"))?;
        let local = |wanted| {
            hello.addresses.iter().filter(move |(_, facts)| facts.local == Some(wanted)).map(|(&net, _)| net)
        };
        let mut sending: Vec<_> = local(LocalIf::This).collect();
        if sending.is_empty() {
            ensure(peer.source.is_ipv4() == receiving.is_ipv4(), "it has no sending address")?;
            sending.push(peer.source.into());
        }
        let mut all: Vec<_> = sending.iter().copied().chain(local(LocalIf::Other)).collect();
        let originator = hello
            .originator
            .or(Some(all[0]).filter(|net| all.len() == 1 && is_host(net)).map(|net| net.addr()));
        let mut claimed = all.iter().copied().chain(originator.map(IpNet::from));
        ensure(!claimed.any(|net| self.local.partially_owns(net)), "it claims one of our addresses")?;
        ensure(all.len() <= ADDRESSES.most, "it has too many addresses")?;
        let mut about_us = AddressTlvs::default();
        for (_, facts) in hello.addresses.iter().filter(|(net, _)| net.contains(&receiving)) {
            about_us.link =
                about_us.link.filter(|&status| status != LinkStatus::Lost).or(facts.link).or(about_us.link);
            facts
                .metrics
                .link_in
                .map(|metric| set_once(&mut about_us.metrics.link_in, metric))
                .transpose()?;
        }
        about_us.link = if deaf { Some(LinkStatus::Lost) } else { about_us.link };
        // Metrics and MPRs count only in an OLSRv2 router's HELLO.
        let olsr = hello.willingness.zip(originator);
        about_us.metrics.link_in = olsr.and(about_us.metrics.link_in);

        self.admit(now, peer, &mut sending, &mut all)?;
        let id = self.update_neighbour(now, all);
        if let Some((willingness, originator)) = olsr {
            let namesakes =
                self.neighbours.iter().filter(|&(&other, n)| other != id && n.originator == Some(originator));
            let namesakes: Vec<_> = namesakes.map(|(&other, _)| other).collect();
            self.remove_links(|link| namesakes.contains(&link.neighbour));
            let neighbour = self.neighbours.entry(id).or_default();
            self.changes.graph |=
                (neighbour.originator, neighbour.willingness) != (Some(originator), willingness);
            (neighbour.originator, neighbour.willingness) = (Some(originator), willingness);
        }
        let index = self.update_link(now, peer, id, sending, hello.validity, &about_us);
        self.update_selectors(index, hello);
        self.update_two_hops(now, index, hello);
        Ok(index)
    }

    /// Refuses a link that there is no room for, and leaves out the addresses that there is none for.
    fn admit(
        &mut self,
        now: Duration,
        peer: Peer,
        sending: &mut Vec<IpNet>,
        all: &mut Vec<IpNet>,
    ) -> Result<(), Invalid> {
        let here = || self.links.iter().filter(|link| link.peer.interface == peer.interface);
        let is_known = here().any(|link| link.peer == peer && link.addresses.contains(&sending[0]));
        let name = if borrows(peer, sending) { peer.source } else { sending[0].addr() };
        ensure(
            is_known || self.admission.admits(now, name, None, here().count(), LINKS),
            "there are too many links",
        )?;
        let lists = || self.neighbours.values().map(|neighbour| &neighbour.addresses);
        let is_sender = |list: &[IpNet]| all.iter().any(|net| list.binary_search(net).is_ok());
        let known = self.neighbours.iter().find(|(_, neighbour)| is_sender(&neighbour.addresses));
        let own = known.map_or(0, |(_, neighbour)| neighbour.addresses.len());
        let room = self.admission.allowance(now, own, lists().map(Vec::len).sum(), ADDRESSES);
        if let Some((&id, _)) = known.filter(|_| all.len() > room) {
            // The addresses of its other links come first, or those links would go.
            let others = self.links.iter().filter(|link| link.neighbour == id);
            let linked: Vec<_> = others.flat_map(|link| &link.addresses).collect();
            let first = sending.len().min(all.len());
            all[first..].sort_by_cached_key(|net| !linked.contains(&net));
        }
        sending.truncate(room);
        all.truncate(room);
        Ok(())
    }

    fn remove_links(&mut self, mut doomed: impl FnMut(&mut Link) -> bool) {
        if self.links.extract_if(.., |link| doomed(link)).count() > 0 {
            self.changes = Changes { status: true, graph: true };
        }
    }

    /// Sections 12.3 and 12.4, and the first two steps of section 12.5.
    fn update_neighbour(&mut self, now: Duration, mut addresses: Vec<IpNet>) -> NeighbourId {
        addresses.sort();
        let are_hosts = addresses.iter().all(is_host);
        let is_claimed = |net: &IpNet| {
            if are_hosts && is_host(net) {
                addresses.binary_search(net).is_ok()
            } else {
                overlap(&[*net], &addresses)
            }
        };
        let matching =
            self.neighbours.iter().filter(|(_, neighbour)| neighbour.addresses.iter().any(is_claimed));
        let matching: Vec<_> = matching.map(|(&id, _)| id).collect();
        if let [id] = matching[..]
            && self.neighbours[&id].addresses == addresses
        {
            return id;
        }
        self.last_id.0 += 1;
        let (id, mut merged) = (self.last_id, None);
        for old in matching.iter().filter_map(|old| self.neighbours.remove(old)) {
            let removed =
                old.addresses.iter().filter(|address| old.costs.is_some() && !addresses.contains(address));
            lose(&mut self.lost, removed, now + self.hold_time);
            merged.get_or_insert(old);
        }
        self.remove_links(|link| {
            if matching.contains(&link.neighbour) {
                link.neighbour = id;
                link.addresses.retain(|address| addresses.contains(address));
            }
            link.addresses.is_empty()
        });
        self.neighbours.insert(id, super::Neighbour { addresses, ..merged.unwrap_or_default() });
        self.changes.graph = true;
        id
    }

    /// The rest of section 12.5, and RFC 7181 section 15.3.2.1.
    fn update_link(
        &mut self,
        now: Duration,
        peer: Peer,
        neighbour: NeighbourId,
        sending: Vec<IpNet>,
        validity: Duration,
        about_us: &AddressTlvs,
    ) -> usize {
        let matches = |link: &Link| {
            link.peer.interface == peer.interface
                && if borrows(peer, &sending) {
                    link.peer == peer
                } else {
                    link.addresses.iter().any(|net| sending.contains(net))
                }
        };
        if self.links.iter().filter(|link| matches(link)).count() > 1 {
            self.remove_links(|link| matches(link));
        }
        let index = self.links.iter().position(matches).unwrap_or_else(|| {
            self.links.push(Link {
                peer,
                neighbour,
                addresses: Vec::new(),
                status: LinkStatus::Lost,
                in_metric: Metric::MAXIMUM,
                out_metric: None,
                flooding_selector: false,
                two_hops: BTreeMap::new(),
                dat: Estimator::default(),
                last_hello: None,
                poor: false,
                heard_time: Duration::ZERO,
                sym_time: Duration::ZERO,
                time: now + validity,
                two_hop_time: Duration::MAX,
                lease: Lease::new(now, self.hold_time),
            });
            self.links.len() - 1
        });

        let link = &mut self.links[index];
        let before = (link.peer, link.neighbour, link.out_metric);
        match about_us.link {
            Some(LinkStatus::Heard | LinkStatus::Symmetric) => {
                (link.sym_time, link.out_metric) = (now + validity, about_us.metrics.link_in);
                link.lease.renew(now, self.hold_time);
                // A neighbour that has restarted need not wait for our next HELLO.
                self.changes.status |= about_us.link == Some(LinkStatus::Heard) && link.out_metric.is_some();
            }
            Some(LinkStatus::Lost) if link.sym_time > now => {
                link.sym_time = Duration::ZERO;
                if link.status_at(now) == LinkStatus::Heard {
                    link.time = now + self.hold_time;
                }
            }
            _ => {}
        }
        (link.peer, link.neighbour, link.addresses) = (peer, neighbour, sending);
        link.heard_time = link.sym_time.max(now + validity);
        // Section 12.5 lets a poor link expire while it is heard. It would then come back as a perfect one.
        link.time = link.time.max(link.heard_time + self.hold_time);
        self.changes.graph |= before != (link.peer, link.neighbour, link.out_metric);
        index
    }

    /// RFC 7181 section 15.3.2.3.
    fn update_selectors(&mut self, index: usize, hello: &Hello) {
        let ours = self.local.interfaces.values().filter_map(|&address| hello.addresses.get(&address.into()));
        let symmetric = ours.filter(|facts| facts.link == Some(LinkStatus::Symmetric));
        let chosen = symmetric
            .map(|facts| (facts.mpr.flooding, facts.mpr.routing))
            .reduce(|a, b| (a.0 | b.0, a.1 | b.1));
        let link = &mut self.links[index];
        if let Some(((flooding, routing), neighbour)) = chosen.zip(self.neighbours.get_mut(&link.neighbour)) {
            link.flooding_selector = flooding;
            self.changes.graph |= std::mem::replace(&mut neighbour.routing_selector, routing) != routing;
        }
    }

    /// Section 12.6, as RFC 7466 changes it.
    fn update_two_hops(&mut self, now: Duration, index: usize, hello: &Hello) {
        let total = self.links.iter().map(|link| link.two_hops.len()).sum();
        let link = &mut self.links[index];
        if link.sym_time <= now {
            return;
        }
        let room = self.admission.allowance(now, link.two_hops.len(), total, TWO_HOPS);
        let others = hello.addresses.iter().filter(|(_, facts)| facts.link.or(facts.other).is_some());
        for (&address, facts) in others.filter(|&(&address, _)| !self.local.partially_owns(address)) {
            if !facts.is_symmetric() {
                self.changes.graph |= link.two_hops.remove(&address).is_some();
                continue;
            }
            let Metrics { neighbour_in: in_metric, neighbour_out: out_metric, .. } = facts.metrics;
            let new = TwoHop { in_metric, out_metric, time: now + hello.validity };
            if let Some(old) = link.two_hops.get_mut(&address) {
                self.changes.graph |= (old.in_metric, old.out_metric) != (in_metric, out_metric);
                *old = new;
            } else if link.two_hops.len() < room {
                link.two_hops.insert(address, new);
                self.changes.graph = true;
            }
        }
        link.two_hop_time = link.first_two_hop_time();
    }
}
