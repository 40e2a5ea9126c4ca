//! OLSRv2's information bases as a [`Status`].

use ipnet::IpNet;
use serde_json::{Value, json};

use super::Olsrv2;
use super::family::{Family, IPV4, IPV6};
use crate::InterfaceId;
use crate::dat::Formula;
use crate::link_metric::Metric;
use crate::nhdp::{Link, LinkStatus, Roles};
use crate::status::{Detail, Edge, Neighbour, Olsrv2Link, Route, Status};

impl Olsrv2 {
    pub(super) fn report(&self, routes: bool) -> Status {
        // Both families have the same graph, where both are in use, under different names.
        let main = self.families.iter().find(|family| !family.hood.neighbours.is_empty());
        let main = main.or(self.families.iter().find(|family| family.hood.local.originator.is_some()));
        let metric = match self.config.dat.formula {
            Formula::Rfc7779 => "dat",
            Formula::Draft03 => "dat-draft03",
            Formula::Hop => "hop",
        };
        let originators: Vec<_> = self.originators().into_iter().flatten().collect();
        let mut status = Status {
            protocol: "olsrv2".into(),
            metric: metric.into(),
            router_id: main
                .and_then(|family| family.hood.local.originator)
                .map(|id| id.to_string())
                .unwrap_or_default(),
            interfaces: self.ports.values().map(|port| port.interface.name.clone()).collect(),
            announced: self.families.iter().flat_map(announced).collect(),
            neighbours: self.report_links().collect(),
            detail: json!({"originators": originators}),
            backpressure: self.scheduler.as_ref().map(|scheduler| scheduler.report(|id| self.name(id))),
            counters: self.counters,
            ..Status::default()
        };
        if routes {
            status.routes = self.families.iter().flat_map(|family| self.report_routes(family)).collect();
            status.topology = main.map(edges).unwrap_or_default();
            status.detail["paths"] = self.report_paths();
        }
        status
    }

    pub(super) fn name(&self, interface: InterfaceId) -> String {
        self.ports.get(&interface).map(|port| port.interface.name.clone()).unwrap_or_default()
    }

    /// A link that carries both families in the same packets is listed once.
    fn report_links(&self) -> impl Iterator<Item = Neighbour> {
        let [ipv4, ipv6] = [IPV4, IPV6].map(|family| &self.families[family]);
        let only_ipv6 = ipv6.hood.links.iter().filter(|link| ipv4.hood.link_to(link.peer).is_none());
        let links = ipv4
            .hood
            .links
            .iter()
            .map(move |link| (ipv4, link))
            .chain(only_ipv6.map(move |link| (ipv6, link)));
        links.map(|(family, link)| self.report_link(family, link))
    }

    fn report_link(&self, family: &Family, link: &Link) -> Neighbour {
        let unknown = Default::default();
        let neighbour = family.hood.neighbours.get(&link.neighbour).unwrap_or(&unknown);
        let cost = link.out_metric.filter(|_| link.is_symmetric()).map(Metric::get);
        Neighbour {
            interface: self.name(link.peer.interface),
            address: link.peer.source,
            cost,
            rxcost: (link.status != LinkStatus::Lost).then(|| link.in_metric.get()),
            txcost: cost,
            delivery: link.dat.delivery(&self.config.dat),
            rtt_s: None,
            rtt_sample_s: None,
            detail: Some(Detail::Olsrv2(Olsrv2Link {
                originator: neighbour.originator,
                status: link.status,
                willingness: neighbour.willingness,
                mpr: neighbour.mpr,
                mpr_selector: Roles { flooding: link.flooding_selector, routing: neighbour.routing_selector },
                dat: link.dat.report(link.in_metric, &self.config.dat),
            })),
        }
    }

    fn report_routes(&self, family: &Family) -> impl Iterator<Item = Route> {
        family.routes.iter().map(|route| Route {
            prefix: route.prefix,
            interface: self.name(route.interface),
            next_hop: route.next_hop,
            metric: Some(u32::try_from(route.metric).unwrap_or(u32::MAX)),
            origin: route.origin.to_string(),
            seqno: family.topology.remotes.get(&route.origin).and_then(|remote| remote.ansn).unwrap_or(0),
            feasible: true,
            selected: true,
        })
    }

    /// Each route's length, and its metric as a speed (RFC 7779 Appendix E).
    fn report_paths(&self) -> Value {
        let paths = self.families.iter().flat_map(|family| &family.routes).map(|route| {
            let speed = self.config.dat.speed(route.metric, route.hops);
            (route.prefix.to_string(), json!({"hops": route.hops, "speed_bps": speed}))
        });
        paths.collect()
    }
}

fn announced(family: &Family) -> impl Iterator<Item = IpNet> {
    let local = &family.hood.local;
    local.originator.map(IpNet::from).into_iter().chain(local.attached.iter().copied())
}

/// What TCs advertise, and this router's own links both ways.
fn edges(family: &Family) -> Vec<Edge> {
    let remote = family
        .topology
        .remotes
        .iter()
        .flat_map(|(&from, remote)| remote.edges().map(move |(to, cost)| ((from, to), cost)));
    let own = family.hood.neighbours.values().filter_map(|neighbour| {
        let (own, other, costs) = (family.hood.local.originator?, neighbour.originator?, neighbour.costs?);
        Some([((own, other), costs.outgoing), ((other, own), costs.incoming)])
    });
    let all: std::collections::BTreeMap<_, _> = remote.chain(own.flatten()).collect();
    let edges = all.into_iter().map(|((from, to), cost)| Edge {
        from: from.to_string(),
        to: to.to_string(),
        cost: cost.get(),
    });
    edges.collect()
}
