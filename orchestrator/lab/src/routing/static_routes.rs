//! The routes that no daemon makes.

use anyhow::Context;
use ipnet::IpNet;
use meshbed_daemon::linux::route::route_to;
use meshbed_model::{Plan, StaticRoute};
use rtnetlink::packet_route::route::{RouteAttribute, RouteVia};

use crate::node::Namespace;
use crate::node::interfaces::{wire_index, wire_link_local};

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
    let for_daemons = plan.nodes.iter().enumerate().flat_map(|(id, node)| {
        let routes = super::daemon(&node.routing).map(|daemon| daemon.initial_routes(node));
        routes.into_iter().flatten().map(move |route| (id, route))
    });
    for (node, route) in between_hosts_and_routers.chain(for_daemons) {
        let added = namespaces[node].netlink.handle.route().add(route).replace().execute().await;
        added.with_context(|| format!("cannot give {} a static route", plan.nodes[node].name))?;
    }
    Ok(())
}
