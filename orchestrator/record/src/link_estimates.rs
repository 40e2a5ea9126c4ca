//! What a daemon says of itself, in terms of the lab's nodes and links.

use std::collections::HashMap;

use meshbed_model::{Family, LinkId, NodeId, Plan};
use meshbed_protocols::status::{Detail, Status};
use serde::Serialize;

use crate::{DatWindow, Estimate, Kind, Queue, QueueHop};

/// One direction of a link, in a link-state router's map of the network.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct AdvertisedLink {
    /// The sender.
    pub from: NodeId,
    /// The receiver.
    pub to: NodeId,
    /// What it adds to a route's metric.
    pub cost: u32,
}

impl AdvertisedLink {
    /// The links of a daemon's `status` between routers that are named by the address of a node.
    pub fn all(plan: &Plan, status: &Status) -> Vec<Self> {
        let nodes = plan.nodes.iter().enumerate();
        let ids: HashMap<_, _> = nodes
            .flat_map(|(id, node)| Family::BOTH.map(|family| (node.address(family).to_string(), id)))
            .collect();
        let links = status.topology.iter().filter_map(|edge| {
            Some(Self { from: *ids.get(&edge.from)?, to: *ids.get(&edge.to)?, cost: edge.cost })
        });
        links.collect()
    }
}

impl Kind {
    /// The event for a daemon's `status`, given its node's links and which end of each it is.
    pub fn daemon(plan: &Plan, node: NodeId, status: &Status, ports: &[(LinkId, usize)]) -> Self {
        let round = |value: f64| (value * 1e5).round() / 1e5;
        let links = ports.iter().filter_map(|&(link, side)| {
            let name = plan.links[link].interface(side);
            // A damaged packet can leave a second, imaginary neighbour behind for a while.
            let on_link = status.neighbours.iter().filter(|neighbour| {
                neighbour.interface == name && plan.leads_to(link, side, neighbour.address)
            });
            let neighbour = on_link.min_by_key(|neighbour| neighbour.cost.unwrap_or(u32::MAX))?;
            let (delivery, rtt_s) = (round(neighbour.delivery), neighbour.rtt_s.map(round));
            let (both_ways, dat) = match &neighbour.detail {
                Some(Detail::Olsrv2(link)) => (None, Some(link.dat)),
                Some(Detail::Other(detail)) => {
                    (detail["tx"]["delivery"].as_f64().map(|tx| tx * neighbour.delivery), None)
                }
                None => (None, None),
            };
            Some(Estimate {
                link,
                cost: neighbour.cost,
                delivery,
                rtt_s,
                rtt_sample_s: neighbour.rtt_sample_s.map(round),
                etx: both_ways.filter(|&share| share > 0.0).map(|share| round(1.0 / share)),
                dat: dat.map(|dat| DatWindow {
                    received: dat.received,
                    total: dat.total,
                    bitrate_bps: Some(dat.bitrate_bps),
                }),
            })
        });
        let queues = status.backpressure.iter().flat_map(|all| &all.queues).map(|queue| {
            let hops = queue.next_hops.iter().filter_map(|hop| {
                let leads_there = |&&(link, side): &&(LinkId, usize)| {
                    plan.links[link].interface(side) == hop.interface
                        && plan.leads_to(link, side, hop.next_hop)
                };
                Some(QueueHop {
                    link: ports.iter().find(leads_there)?.0,
                    urgency: hop.urgency,
                    share: hop.share,
                })
            });
            let to = plan
                .nodes
                .iter()
                .position(|node| queue.destination == node.ipv4 || queue.destination == node.ipv6);
            Queue { flow: queue.flow.clone(), to, level: queue.level, hops: hops.collect() }
        });
        Self::Daemon {
            node,
            control_bytes: status.counters.bytes_sent,
            links: links.collect(),
            queues: queues.collect(),
        }
    }
}
