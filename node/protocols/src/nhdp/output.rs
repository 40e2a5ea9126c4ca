//! What a HELLO says (RFC 6130 section 11.1, RFC 7181 section 15.1).

use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::quality::FixedState;
use ipnet::IpNet;

use super::hello::{AddressTlvs, LocalIf};
use super::{LinkStatus, Neighbourhood};
use crate::InterfaceId;

impl Neighbourhood {
    /// A hash of all that [`describe`](Self::describe) reads. While it stays the same, so do the HELLOs.
    pub(crate) fn digest(&self) -> u64 {
        let mut hasher = FixedState::default().build_hasher();
        (self.local.originator, &self.local.interfaces, self.links.len(), self.lost.len()).hash(&mut hasher);
        for link in &self.links {
            (link.peer.interface, &link.addresses, link.status, link.in_metric, link.out_metric)
                .hash(&mut hasher);
        }
        self.lost.keys().for_each(|address| address.hash(&mut hasher));
        self.neighbours.values().for_each(|neighbour| neighbour.hash(&mut hasher));
        hasher.finish()
    }

    /// The addresses of a HELLO on `interface`.
    pub(crate) fn describe(&self, interface: InterfaceId) -> BTreeMap<IpNet, AddressTlvs> {
        let mut addresses = BTreeMap::<IpNet, AddressTlvs>::new();
        for link in self.links.iter().filter(|link| link.peer.interface == interface) {
            for &address in &link.addresses {
                let facts = addresses.entry(address).or_default();
                // Two links share an address if it is borrowed. The better one speaks for it.
                if facts.link.is_none_or(|status| status == LinkStatus::Lost) || link.is_symmetric() {
                    facts.link = Some(link.status);
                    facts.metrics.link_in = Some(link.in_metric).filter(|_| link.status != LinkStatus::Lost);
                    facts.metrics.link_out = link.out_metric.filter(|_| link.is_symmetric());
                }
            }
        }
        for (neighbour, costs) in self.neighbours.values().filter_map(|n| Some((n, n.costs?))) {
            for &address in &neighbour.addresses {
                let facts = addresses.entry(address).or_default();
                (facts.metrics.neighbour_in, facts.metrics.neighbour_out) =
                    (Some(costs.incoming), Some(costs.outgoing));
                if facts.link == Some(LinkStatus::Symmetric) {
                    facts.mpr = neighbour.mpr;
                } else {
                    facts.other = Some(LinkStatus::Symmetric);
                }
            }
        }
        for &address in self.lost.keys() {
            addresses
                .entry(address)
                .or_insert(AddressTlvs { other: Some(LinkStatus::Lost), ..AddressTlvs::default() });
        }
        for address in self.local.addresses() {
            let is_here = self.local.interfaces.get(&interface) == Some(&address);
            let local = Some(if is_here { LocalIf::This } else { LocalIf::Other });
            addresses.insert(address.into(), AddressTlvs { local, ..AddressTlvs::default() });
        }
        addresses
    }
}
