//! The routes that no daemon makes.

use anyhow::Context;
use ipnet::IpNet;
use meshbed_daemon::route::route_to;
use meshbed_model::{Plan, Routing, StaticRoute};
use rtnetlink::packet_route::route::{RouteAttribute, RouteType, RouteVia};

use crate::links::{wire_index, wire_link_local};
use crate::node::Namespace;

/// Behind anything that a daemon or a user adds.
const LAST_RESORT: u32 = 1 << 30;

pub(crate) async fn install(plan: &Plan, namespaces: &[Namespace]) -> anyhow::Result<()> {
    let between_hosts_and_routers =
        plan.static_routes().into_iter().map(|StaticRoute { node, prefix, port: (link, side) }| {
            let (mut route, gateway) = (route_to(prefix), wire_link_local(&plan.links[link], 1 - side));
            route.attributes.push(RouteAttribute::Oif(wire_index(&plan.links[link], side)));
            route.attributes.push(match prefix {
                IpNet::V4(_) => RouteAttribute::Via(RouteVia::Inet6(gateway)),
                IpNet::V6(_) => RouteAttribute::Gateway(gateway.into()),
            });
            (node, route)
        });
    // babeld announces only what it finds in the kernel's table.
    let babelds =
        plan.nodes.iter().enumerate().filter(|(_, node)| matches!(node.routing, Routing::Babeld(_)));
    let announced = babelds
        .flat_map(|(id, node)| node.prefixes().into_iter().skip(2).map(move |prefix| (id, prefix)))
        .map(|(node, prefix)| {
            let mut route = route_to(prefix);
            route.header.kind = RouteType::Unreachable;
            route.attributes.push(RouteAttribute::Priority(LAST_RESORT));
            (node, route)
        });
    for (node, route) in between_hosts_and_routers.chain(announced) {
        let added = namespaces[node].netlink.handle.route().add(route).replace().execute().await;
        added.with_context(|| format!("cannot give {} a static route", plan.nodes[node].name))?;
    }
    Ok(())
}
