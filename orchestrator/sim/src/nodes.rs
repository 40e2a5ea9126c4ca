//! A node: its router, its interfaces and its forwarding table.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::time::Duration;

use ipnet::IpNet;
use meshbed_model::{LinkId, NodeId, Plan};
use meshbed_protocols::{Forwarding, Interface, InterfaceId, RouteChange, Router};
use meshbed_record::{Kind, Recorder, RouteEntry};

pub(crate) struct Node {
    id: NodeId,
    pub router: Option<Box<dyn Router>>,
    pub starts: usize,
    /// The time of the wake-up on the agenda that counts.
    pub timer: Option<Duration>,
    /// Its links, with the name of its interface on each.
    interfaces: Vec<(LinkId, String)>,
    table: BTreeMap<IpNet, Option<LinkId>>,
}

/// In the simulator, an interface has the number of its link.
pub(crate) fn interface(plan: &Plan, id: LinkId, side: usize) -> Interface {
    let link = &plan.links[id];
    let (name, mtu) = (link.interface(side), link.mtu as usize);
    Interface { id: InterfaceId(id as u32), name, mtu, link_local: link_local(id, side), ipv4: None }
}

pub(crate) fn link_local(link: LinkId, side: usize) -> Ipv6Addr {
    Ipv6Addr::from_bits(0xfe80 << 112 | (2 * link + side + 1) as u128)
}

impl Node {
    pub(crate) fn new(plan: &Plan, id: NodeId, ports: &[(LinkId, usize)]) -> Self {
        let interfaces = ports.iter().map(|&(link, side)| (link, plan.links[link].interface(side))).collect();
        Self { id, router: None, starts: 0, timer: None, interfaces, table: BTreeMap::new() }
    }

    pub(crate) fn links(&self) -> Vec<LinkId> {
        self.interfaces.iter().map(|&(link, _)| link).collect()
    }

    pub(crate) fn route(&self, prefix: IpNet) -> Option<LinkId> {
        let mut covering = std::iter::successors(Some(prefix), IpNet::supernet);
        *covering.find_map(|prefix| self.table.get(&prefix))?
    }

    /// Applies the router's changes to the table, and returns whether there were any.
    pub(crate) fn install_routes(&mut self, recorder: &mut Recorder) -> bool {
        let mut changed = false;
        while let Some(RouteChange { prefix, forwarding }) =
            self.router.as_mut().and_then(|router| router.poll_route())
        {
            changed = true;
            if let Some(link) = self.table.remove(&prefix) {
                recorder.route_removed(self.id, RouteEntry { prefix, priority: 0, link });
            }
            let link = match forwarding {
                Some(Forwarding::Via { interface, .. }) => Some(interface.0 as LinkId),
                Some(Forwarding::Unreachable) => None,
                None => continue,
            };
            self.table.insert(prefix, link);
            recorder.route_added(self.id, RouteEntry { prefix, priority: 0, link });
        }
        changed
    }

    pub(crate) fn clear_routes(&mut self, recorder: &mut Recorder) {
        self.table.clear();
        recorder.routes_cleared(self.id);
    }

    pub(crate) fn status(&self) -> Option<Kind> {
        Some(Kind::daemon(self.id, &self.router.as_ref()?.status(false), &self.interfaces))
    }
}
