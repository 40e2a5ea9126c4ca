//! A router's view as NetJSON.

use std::collections::BTreeSet;

use meshbed_protocols::status::{Edge, Status};
use serde_json::{Value, json};

/// A NetworkCollection of a NetworkGraph and a NetworkRoutes.
///
/// A distance-vector protocol knows no links but its own, so those are its graph.
pub(crate) fn collection(status: &Status) -> Value {
    let own = status.neighbours.iter().filter(|_| status.topology.is_empty()).filter_map(|neighbour| {
        Some(Edge {
            from: status.router_id.clone(),
            to: neighbour.address.to_string(),
            cost: neighbour.cost?,
        })
    });
    let edges: Vec<_> = own.chain(status.topology.iter().cloned()).collect();
    let ids: BTreeSet<_> =
        edges.iter().flat_map(|edge| [&edge.from, &edge.to]).chain([&status.router_id]).collect();
    let nodes = ids.into_iter().map(|id| json!({"id": id}));
    let links = edges.iter().map(|edge| json!({"source": edge.from, "target": edge.to, "cost": edge.cost}));
    let routes = status.routes.iter().filter(|route| route.selected).map(|route| {
        json!({"destination": route.prefix, "next": route.next_hop, "device": route.interface, "cost": route.metric})
    });
    let object = |kind: &str| {
        json!({
            "type": kind, "protocol": status.protocol, "version": env!("CARGO_PKG_VERSION"),
            "metric": status.metric, "router_id": status.router_id,
        })
    };
    let (mut graph, mut table) = (object("NetworkGraph"), object("NetworkRoutes"));
    (graph["nodes"], graph["links"], table["routes"]) = (nodes.collect(), links.collect(), routes.collect());
    json!({"type": "NetworkCollection", "collection": [graph, table]})
}
