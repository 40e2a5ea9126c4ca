//! Which nodes the links really join, whatever the routers believe.

use std::collections::VecDeque;

use meshbed_model::NodeId;

use crate::State;

/// A link that delivers less than this in either direction does not connect its ends.
pub(crate) const CONNECTING: f64 = 0.5;

pub(crate) struct TrueGraph {
    /// For each node, the nodes that can get a packet to it at all.
    senders: Vec<Vec<NodeId>>,
    /// Connected nodes have the same value.
    pub parts: Vec<NodeId>,
}

impl TrueGraph {
    pub(crate) fn of(state: &State) -> Self {
        let count = state.nodes.len();
        let (mut senders, mut parts) = (vec![Vec::new(); count], petgraph::unionfind::UnionFind::new(count));
        for (id, link) in state.lab.links.iter().enumerate() {
            let deliveries = link.ends.map(|from| {
                let (delivery, to) = state.crossing(from, id).unwrap_or_default();
                senders[to].extend((delivery > 0.0).then_some(from));
                delivery
            });
            if deliveries.iter().all(|&delivery| delivery >= CONNECTING) {
                parts.union(link.ends[0], link.ends[1]);
            }
        }
        Self { senders, parts: parts.into_labeling() }
    }

    pub(crate) fn connects(&self, a: NodeId, b: NodeId) -> bool {
        self.parts[a] == self.parts[b]
    }

    /// The fewest hops from each node to `to`.
    pub(crate) fn distances(&self, to: NodeId) -> Vec<u32> {
        let mut distances = vec![u32::MAX; self.senders.len()];
        distances[to] = 0;
        let mut queue = VecDeque::from([to]);
        while let Some(node) = queue.pop_front() {
            for &sender in &self.senders[node] {
                if distances[sender] == u32::MAX {
                    distances[sender] = distances[node] + 1;
                    queue.push_back(sender);
                }
            }
        }
        distances
    }
}
