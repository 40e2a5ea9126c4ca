//! What a daemon says of itself, in terms of the lab's nodes and links.

use meshbed_model::{LinkId, NodeId, Plan};
use meshbed_protocols::status::Status;
use serde::{Deserialize, Serialize};

use crate::Kind;

/// What a daemon believes about one of its links.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    /// The link.
    pub link: LinkId,
    /// Its cost; `None` is infinite.
    pub cost: Option<u32>,
    /// The share of the neighbour's recent hellos that arrived.
    pub delivery: f64,
    /// The smoothed round-trip time.
    pub rtt_s: Option<f64>,
}

/// A flow's queue in a router that forwards by backpressure.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Queue {
    /// The flow's identifier.
    pub flow: String,
    /// The node that it goes to, unless its destination is no node's address.
    pub to: Option<NodeId>,
    /// How many packets wait.
    pub level: u32,
    /// Where they may go.
    pub hops: Vec<QueueHop>,
}

/// One of a queue's next hops.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct QueueHop {
    /// The link that leads there.
    pub link: LinkId,
    /// By how many packets this queue is the longer.
    pub urgency: u32,
    /// The fraction of the flow's recent packets that went this way.
    pub share: f64,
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
            Some(Estimate { link, cost: neighbour.cost, delivery, rtt_s })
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
