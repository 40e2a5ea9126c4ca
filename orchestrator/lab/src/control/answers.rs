//! What a lab says about itself.

use std::net::IpAddr;

use ipnet::IpNet;
use meshbed_daemon::linux::netlink::Connection;
use meshbed_model::{Family, NodeId, Plan, slug, suggestion};
use meshbed_record::{LOCAL_TABLE, MAIN_TABLE, State};
use serde_json::{Value, json};

use crate::node::Namespace;
use crate::observe::kernel;

/// The version of what the commands that list print with `--json`.
const FORMAT: u32 = 1;

/// The place among `names` of the node that a user means by `name`, which may be its label.
pub fn node_named(names: &[&str], name: &str) -> Result<NodeId, String> {
    let found =
        [name.into(), slug(name)].into_iter().find_map(|name| names.iter().position(|known| *known == name));
    found.ok_or_else(|| format!("has no node `{name}`; {}", suggestion(name, names.iter().copied())))
}

pub(crate) fn find_node(plan: &Plan, name: &str) -> Result<NodeId, String> {
    let names: Vec<_> = plan.nodes.iter().map(|node| node.name.as_str()).collect();
    node_named(&names, name).map_err(|lack| format!("the lab {lack}"))
}

pub(crate) fn describe(plan: &Plan, state: &State, up_s: f64, about: &Value) -> Value {
    let nodes = plan.nodes.iter().zip(&state.nodes).map(|(node, now)| {
        json!({
            "name": node.name, "runtime": if node.container.is_some() { "docker" } else { "netns" },
            "protocol": node.routing.protocol(), "state": now.state,
            "ipv4": node.given_address(Family::V4), "ipv6": node.given_address(Family::V6),
        })
    });
    // Radios that cannot hear each other are no link.
    let links = plan
        .links
        .iter()
        .zip(&state.links)
        .filter(|(_, now)| now.radio.is_none_or(|heard| heard.iter().any(Option::is_some)));
    let links = links.map(|(link, now)| {
        json!({
            "endpoints": link.ends.map(|node| &plan.nodes[node].name), "interfaces": [link.interface(0), link.interface(1)],
            "state": now.state, "forward": now.forward, "reverse": now.reverse,
        })
    });
    let reachability = state.reachability.unwrap_or_default();
    let mut description = json!({"format": FORMAT});
    description
        .as_object_mut()
        .into_iter()
        .for_each(|fields| fields.extend(about.as_object().cloned().unwrap_or_default()));
    description["up_s"] = json!((up_s * 1e3).round() / 1e3);
    description["converged"] = json!(state.reachability.is_some_and(|now| now.is_converged()));
    (description["pairs"], description["delivered"]) =
        (json!(reachability.pairs), json!(reachability.delivered));
    (description["nodes"], description["links"]) = (nodes.collect(), links.collect());
    description
}

/// A node's routing tables, with the names of the nodes that they mention. Each next hop has an entry.
pub(crate) fn routes(plan: &Plan, node: NodeId, namespace: &Namespace) -> anyhow::Result<Value> {
    let (mut table, interfaces) =
        (namespace.within(|| kernel::routes(&mut Connection::open()?))?, namespace.interfaces()?);
    table.retain(|route| route.table != LOCAL_TABLE);
    table.retain(|route| !matches!(route.prefix.addr(), IpAddr::V6(address) if address.is_unicast_link_local() || address.is_multicast()));
    table.sort_by_key(|route| (route.table != MAIN_TABLE, route.table, route.prefix, route.priority));
    let ports = plan.ports().swap_remove(node);
    let owner = |prefix: IpNet| {
        plan.nodes
            .iter()
            .find(|node| node.addresses().any(|address| prefix == address.into()))
            .map(|node| &node.name)
    };
    let describe = |route: &kernel::Route, hop: Option<&kernel::Hop>| {
        let interface = interfaces
            .iter()
            .find(|(index, _)| Some(*index) == hop.map(|hop| hop.interface))
            .map(|(_, name)| name);
        let gateway = hop.and_then(|hop| hop.gateway);
        let leads_there = |&&(link, side): &&(usize, usize)| {
            Some(&plan.links[link].interface(side)) == interface
                && plan.leads_to(link, side, gateway.unwrap_or(route.prefix.addr()))
        };
        let neighbour = ports
            .iter()
            .find(leads_there)
            .map(|&(link, side)| &plan.nodes[plan.links[link].ends[1 - side]].name);
        let kind = match route.kind {
            libc::RTN_UNICAST if hop.is_some_and(|hop| hop.is_dead) => "dead",
            libc::RTN_UNICAST if route.hops.len() > 1 => "multipath",
            libc::RTN_UNICAST => "unicast",
            libc::RTN_BLACKHOLE => "blackhole",
            libc::RTN_UNREACHABLE => "unreachable",
            libc::RTN_PROHIBIT => "prohibit",
            libc::RTN_THROW => "throw",
            _ => "local",
        };
        json!({
            "prefix": route.prefix, "node": owner(route.prefix), "interface": interface, "next_hop": gateway,
            "neighbour": neighbour, "metric": route.priority, "table": route.table, "type": kind, "from": route.source,
        })
    };
    let routes = table.iter().flat_map(|route| match route.kind {
        libc::RTN_UNICAST => route.hops.iter().map(|hop| describe(route, Some(hop))).collect(),
        _ => vec![describe(route, None)],
    });
    Ok(json!({"format": FORMAT, "routes": routes.collect::<Value>()}))
}
