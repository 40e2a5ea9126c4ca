//! Plain hosts: nodes that run no daemon, and that a router speaks for.

use ipnet::IpNet;

use crate::{LinkId, NodeId, Plan, Routing};

/// A route that no daemon makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StaticRoute {
    /// Who has it.
    pub node: NodeId,
    /// The destination.
    pub prefix: IpNet,
    /// The wire that it leads over, and which end of that `node` is.
    pub port: (LinkId, usize),
}

impl Plan {
    /// Each host's default routes, and its router's routes to it.
    pub fn static_routes(&self) -> Vec<StaticRoute> {
        let ends = self.wires().iter().enumerate().flat_map(|(id, link)| [(id, link, 0), (id, link, 1)]);
        let hosts = ends.filter(|&(_, link, side)| self.nodes[link.ends[side]].routing == Routing::Host);
        let routes = hosts.flat_map(|(id, link, side)| {
            let own = || self.nodes[link.ends[side]].addresses();
            let defaults = own().map(move |address| (IpNet::new_assert(address, 0).trunc(), side));
            let prefixes = defaults.chain(own().map(move |address| (IpNet::from(address), 1 - side)));
            prefixes.map(move |(prefix, side)| StaticRoute {
                node: link.ends[side],
                prefix,
                port: (id, side),
            })
        });
        routes.collect()
    }

    /// Has each host's router announce it. Fails with a host that has no router, and why.
    pub(crate) fn adopt_hosts(&mut self) -> Result<(), String> {
        for (id, ports) in self.ports().into_iter().enumerate() {
            let host = &self.nodes[id];
            let router = match ports[..] {
                _ if host.routing != Routing::Host => continue,
                [(link, side)] if self.links[link].pair.is_none() => Some(self.links[link].ends[1 - side]),
                _ => None,
            };
            let router = router.filter(|&router| self.nodes[router].routing != Routing::Host);
            let router = router.ok_or_else(|| {
                format!("the host `{}` needs exactly one link, a wire to a router", host.name)
            })?;
            let prefixes = host.prefixes();
            self.nodes[router].hosts.extend(prefixes);
        }
        Ok(())
    }
}
