//! A node: its router, its interfaces and its forwarding table.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::time::Duration;

use ipnet::IpNet;
use meshbed_model::{Link, LinkId, NodeId, Plan, RadioId, StaticRoute};
use meshbed_protocols::{Forwarding, Interface, InterfaceId, RouteChange, Router};
use meshbed_record::{Kind, Recorder, RouteEntry};

pub(crate) struct Node {
    id: NodeId,
    pub router: Option<Box<dyn Router>>,
    pub starts: usize,
    /// The time of the wake-up in the event queue that counts.
    pub timer: Option<Duration>,
    /// Its links, and which end of each it is.
    pub ports: Vec<(LinkId, usize)>,
    pub static_routes: Vec<StaticRoute>,
    table: BTreeMap<IpNet, Option<LinkId>>,
}

/// In the simulator, a wire's interfaces have the number of the link.
pub(crate) fn interface(plan: &Plan, id: LinkId, side: usize) -> Interface {
    let link = &plan.links[id];
    let (name, mtu) = (link.interface(side), link.mtu as usize);
    Interface { id: InterfaceId(id as u32), name, mtu, link_local: link_local(id, side), ipv4: None }
}

/// Radios are numbered on from the wires.
pub(crate) fn radio_interface_id(plan: &Plan, radio: RadioId) -> InterfaceId {
    InterfaceId((plan.wires().len() + radio) as u32)
}

pub(crate) fn radio_of(plan: &Plan, interface: InterfaceId) -> Option<RadioId> {
    (interface.0 as usize).checked_sub(plan.wires().len())
}

pub(crate) fn radio_interface(plan: &Plan, id: RadioId) -> Interface {
    let (name, link_local) = (plan.radios[id].interface(), plan.radios[id].link_local());
    Interface {
        id: radio_interface_id(plan, id),
        name,
        mtu: Link::DEFAULT_MTU as usize,
        link_local,
        ipv4: None,
    }
}

pub(crate) fn link_local(link: LinkId, side: usize) -> Ipv6Addr {
    Ipv6Addr::from_bits(0xfe80 << 112 | (2 * link + side + 1) as u128)
}

impl Node {
    pub(crate) fn new(id: NodeId, ports: Vec<(LinkId, usize)>) -> Self {
        Self {
            id,
            router: None,
            starts: 0,
            timer: None,
            ports,
            static_routes: Vec::new(),
            table: BTreeMap::new(),
        }
    }

    pub(crate) fn route(&self, prefix: IpNet) -> Option<LinkId> {
        let mut covering = std::iter::successors(Some(prefix), IpNet::supernet);
        *covering.find_map(|prefix| self.table.get(&prefix))?
    }

    /// Applies the router's changes to the table, and returns whether there were any.
    pub(crate) fn install_routes(&mut self, plan: &Plan, recorder: &mut Recorder) -> bool {
        let mut changed = false;
        while let Some(RouteChange { prefix, forwarding }) =
            self.router.as_mut().and_then(|router| router.poll_route())
        {
            changed = true;
            if let Some(link) = self.table.remove(&prefix) {
                recorder.route_removed(self.id, RouteEntry { prefix, priority: 0, link });
            }
            let link = match forwarding {
                Some(Forwarding::Via { interface, next_hop }) => match radio_of(plan, interface) {
                    Some(radio) => plan.radio_link(&self.ports, radio, next_hop),
                    None => Some(interface.0 as LinkId),
                },
                Some(Forwarding::Unreachable) => None,
                None => continue,
            };
            self.table.insert(prefix, link);
            recorder.route_added(self.id, RouteEntry { prefix, priority: 0, link });
        }
        changed
    }

    /// Leaves only the static routes.
    pub(crate) fn clear_routes(&mut self, recorder: &mut Recorder) {
        self.table.clear();
        recorder.routes_cleared(self.id);
        for &StaticRoute { prefix, port: (link, _), .. } in &self.static_routes {
            self.table.insert(prefix, Some(link));
            recorder.route_added(self.id, RouteEntry { prefix, priority: 0, link: Some(link) });
        }
    }

    pub(crate) fn status(&self, plan: &Plan) -> Option<Kind> {
        Some(Kind::daemon(plan, self.id, &self.router.as_ref()?.status(false), &self.ports))
    }
}
