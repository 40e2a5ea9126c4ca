//! Neighbourhood discovery (RFC 6130 and RFC 7466) in one address family, with what RFC 7181 adds to it.
//!
//! Inputs only set times and lists. [`Neighbourhood::settle`] then draws the consequences, which are
//! those of RFC 6130 section 13 and RFC 7181 sections 17.2 and 17.3.

mod hello;
mod input;
mod limits;
mod local;
mod output;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;

#[cfg(test)]
pub(crate) use self::hello::{AddressTlvs, LocalIf};
pub(crate) use self::hello::{HELLO, Hello};
pub use self::hello::{LinkStatus, Roles};
#[cfg(test)]
pub(crate) use self::limits::STREAM;
pub(crate) use self::limits::{Admission, Capacity, Lease, Quota};
pub(crate) use self::local::Local;
use crate::InterfaceId;
use crate::dat::Estimator;
use crate::ip::is_host;
use crate::link_metric::Metric;

/// The links on one interface.
pub(crate) const LINKS: Capacity = Capacity { roomy: 256, most: 2048 };
/// The addresses of neighbours, and of their neighbours.
pub(crate) const ADDRESSES: Quota = Quota { pool: 4096, least: 8, most: 1024 };
pub(crate) const TWO_HOPS: Quota = Quota { pool: 1 << 17, least: 32, most: 8192 };
/// Past this many, an address is not advertised as lost, and neighbours wait for it to expire.
const MAX_LOST: usize = 4096;

/// The far end of a link: the interface that it is heard on, and the source address of its packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Peer {
    pub interface: InterfaceId,
    pub source: IpAddr,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NeighbourId(u64);

/// A Link Tuple, with the 2-Hop Tuples that go with it.
#[derive(Debug)]
pub(crate) struct Link {
    pub peer: Peer,
    pub neighbour: NeighbourId,
    pub addresses: Vec<IpNet>,
    pub status: LinkStatus,
    pub in_metric: Metric,
    pub out_metric: Option<Metric>,
    /// L_mpr_selector.
    pub flooding_selector: bool,
    /// They outlast a spell of poor quality (RFC 7466), and count only while the link is symmetric.
    pub two_hops: BTreeMap<IpNet, TwoHop>,
    pub dat: Estimator,
    /// The last HELLO, after a hash of its octets, by which a repetition is known without reading it.
    pub last_hello: Option<(u64, Arc<Hello>)>,
    /// L_lost (section 14.3).
    pub poor: bool,
    heard_time: Duration,
    sym_time: Duration,
    time: Duration,
    /// No 2-Hop Tuple expires before this.
    two_hop_time: Duration,
    lease: Lease,
}

/// A 2-Hop Tuple. The directions are those of the neighbour in between.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TwoHop {
    pub in_metric: Option<Metric>,
    pub out_metric: Option<Metric>,
    time: Duration,
}

/// A Neighbor Tuple.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
pub(crate) struct Neighbour {
    /// In order.
    pub addresses: Vec<IpNet>,
    pub originator: Option<IpAddr>,
    /// `Some` if it is symmetric.
    pub costs: Option<Costs>,
    pub willingness: Roles<u8>,
    /// What we chose it for.
    pub mpr: Roles<bool>,
    /// N_mpr_selector.
    pub routing_selector: bool,
}

/// N_in_metric and N_out_metric.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub(crate) struct Costs {
    pub incoming: Metric,
    pub outgoing: Metric,
}

/// What has changed since it was last taken.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Changes {
    /// Something that neighbours should hear of at once.
    pub status: bool,
    /// Anything that MPRs, TCs or routes depend on.
    pub graph: bool,
}

#[derive(Debug)]
pub(crate) struct Neighbourhood {
    pub local: Local,
    pub links: Vec<Link>,
    pub neighbours: BTreeMap<NeighbourId, Neighbour>,
    pub changes: Changes,
    next_expiry: Duration,
    admission: Admission,
    /// The Lost Neighbor Set.
    lost: BTreeMap<IpNet, Duration>,
    /// L_HOLD_TIME and N_HOLD_TIME.
    hold_time: Duration,
    last_id: NeighbourId,
}

fn overlap(these: &[IpNet], those: &[IpNet]) -> bool {
    let meet =
        |a: &IpNet, b: &IpNet| if is_host(a) && is_host(b) { a == b } else { a.contains(b) || b.contains(a) };
    these.iter().any(|a| those.iter().any(|b| meet(a, b)))
}

fn lose<'a>(
    lost: &mut BTreeMap<IpNet, Duration>,
    addresses: impl Iterator<Item = &'a IpNet>,
    until: Duration,
) {
    lost.extend(addresses.take(MAX_LOST.saturating_sub(lost.len())).map(|&address| (address, until)));
}

impl Link {
    pub(crate) fn is_symmetric(&self) -> bool {
        self.status == LinkStatus::Symmetric
    }

    /// Whether the neighbour says that it hears us, whatever we think of the link.
    pub(crate) fn is_answered(&self, now: Duration) -> bool {
        self.sym_time > now
    }

    /// Where data goes. IPv4 may have an IPv6 next hop, but not the other way round.
    pub(crate) fn next_hop(&self) -> IpAddr {
        let own = self.addresses.first().map(IpNet::addr);
        own.filter(|own| own.is_ipv6() && self.peer.source.is_ipv4()).unwrap_or(self.peer.source)
    }

    fn first_two_hop_time(&self) -> Duration {
        self.two_hops.values().map(|two_hop| two_hop.time).fold(Duration::MAX, Duration::min)
    }

    /// Section 7.1.
    fn status_at(&self, now: Duration) -> LinkStatus {
        match (self.poor, self.sym_time > now, self.heard_time > now) {
            (false, true, _) => LinkStatus::Symmetric,
            (false, _, true) => LinkStatus::Heard,
            _ => LinkStatus::Lost,
        }
    }
}

impl Neighbourhood {
    pub(crate) fn new(local: Local, hold_time: Duration) -> Self {
        Self {
            local,
            links: Vec::new(),
            neighbours: BTreeMap::new(),
            changes: Changes::default(),
            next_expiry: Duration::MAX,
            admission: Admission::new(hold_time),
            lost: BTreeMap::new(),
            hold_time,
            last_id: NeighbourId::default(),
        }
    }

    /// Nothing expires before this.
    pub(crate) fn next_expiry(&self) -> Duration {
        self.next_expiry.min(self.admission.sweep_at)
    }

    pub(crate) fn symmetric_links(&self) -> impl Iterator<Item = (&Link, &Neighbour)> {
        let links = self.links.iter().filter(|link| link.is_symmetric());
        links.filter_map(|link| Some((link, self.neighbours.get(&link.neighbour)?)))
    }

    /// The link over which a packet from `peer` came.
    pub(crate) fn link_to(&self, peer: Peer) -> Option<&Link> {
        let from_there =
            |link: &&Link| link.peer.source == peer.source || overlap(&link.addresses, &[peer.source.into()]);
        self.links.iter().filter(|link| link.peer.interface == peer.interface).find(from_there)
    }

    /// Section 9, given every interface that is up and its address in this family.
    pub(crate) fn set_interfaces(
        &mut self,
        now: Duration,
        interfaces: &BTreeMap<InterfaceId, Option<IpAddr>>,
    ) {
        let before = (self.local.originator, self.local.interfaces.clone());
        self.local.set_interfaces(now, interfaces);
        if (self.local.originator, &self.local.interfaces) == (before.0, &before.1) {
            return;
        }
        let own: Vec<_> = self.local.addresses().map(IpNet::from).collect();
        self.neighbours.retain(|_, neighbour| !overlap(&neighbour.addresses, &own));
        self.lost.retain(|&address, _| !overlap(&[address], &own));
        self.links.retain_mut(|link| {
            link.two_hops.retain(|&address, _| !overlap(&[address], &own));
            let id = &link.peer.interface;
            self.local.interfaces.get(id) == before.1.get(id) && self.neighbours.contains_key(&link.neighbour)
        });
        self.changes = Changes { status: true, graph: true };
        self.settle(now);
    }

    /// Declares every link lost, for a last HELLO.
    pub(crate) fn lose_all_links(&mut self, now: Duration) {
        self.links.iter_mut().for_each(|link| link.poor = true);
        self.settle(now);
    }

    pub(crate) fn settle(&mut self, now: Duration) {
        let (changes, mut next_expiry) = (&mut self.changes, Duration::MAX);
        // For each neighbour that is heard, its best symmetric link each way.
        let mut heard = BTreeMap::<_, Option<Costs>>::new();
        let is_crowded = self.admission.sweep(now);
        self.links.retain_mut(|link| {
            if is_crowded && link.lease.has_lapsed(now) {
                link.time = now;
            }
            if link.time <= now || link.out_metric.is_none() {
                link.sym_time = Duration::ZERO;
            }
            let status = if link.time > now { link.status_at(now) } else { LinkStatus::Lost };
            if std::mem::replace(&mut link.status, status) != status {
                *changes = Changes { status: true, graph: true };
            }
            link.flooding_selector &= link.is_symmetric();
            if link.two_hop_time.min(link.sym_time) <= now {
                let count = link.two_hops.len();
                link.two_hops.retain(|_, two_hop| two_hop.time.min(link.sym_time) > now);
                changes.graph |= link.two_hops.len() != count;
                link.two_hop_time = link.first_two_hop_time();
            }

            if link.time.min(link.heard_time) > now {
                let best = heard.entry(link.neighbour).or_default();
                if let Some(outgoing) = link.out_metric.filter(|_| link.is_symmetric()) {
                    let old = best.unwrap_or(Costs { incoming: link.in_metric, outgoing });
                    *best = Some(Costs {
                        incoming: old.incoming.min(link.in_metric),
                        outgoing: old.outgoing.min(outgoing),
                    });
                }
            }
            let times = [link.two_hop_time, link.sym_time, link.heard_time, link.time].into_iter();
            next_expiry = times.filter(|&time| time > now).fold(next_expiry, Duration::min);
            link.time > now
        });
        self.next_expiry = next_expiry;

        self.lost.retain(|_, &mut time| time > now);
        self.neighbours.retain(|id, neighbour| {
            let costs = heard.get(id).copied().flatten();
            let before = std::mem::replace(&mut neighbour.costs, costs);
            changes.graph |= before != costs;
            if costs.is_some() {
                for address in &neighbour.addresses {
                    self.lost.remove(address);
                }
            } else {
                (neighbour.mpr, neighbour.routing_selector) = Default::default();
                if before.is_some() {
                    lose(&mut self.lost, neighbour.addresses.iter(), now + self.hold_time);
                }
            }
            heard.contains_key(id)
        });
        self.local.expire(now);
    }
}
