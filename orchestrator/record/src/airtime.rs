//! The airtime that routes take, against the least that would do.

use meshbed_medium::Rate;
use meshbed_model::units::Bitrate;
use meshbed_model::{Family, Link, LinkId, NodeId};
use petgraph::graph::{DiGraph, NodeIndex};

use crate::State;
use crate::true_graph::TrueGraph;
use crate::walk::{Fate, Walk, fates};

impl State {
    /// The mean over the delivered pairs. This takes time with the square of the lab.
    pub(crate) fn airtime_stretch(&self) -> Option<f64> {
        let (count, graph) = (self.nodes.len(), TrueGraph::of(self));
        let mut backwards = DiGraph::<(), f64>::new();
        (0..count).for_each(|_| _ = backwards.add_node(()));
        for (id, link) in self.lab.links.iter().enumerate() {
            for [from, to] in [link.ends, [link.ends[1], link.ends[0]]] {
                if let Some(airtime) = self.airtime(from, id) {
                    backwards.add_edge(NodeIndex::new(to), NodeIndex::new(from), airtime);
                }
            }
        }
        let (mut sum, mut pairs) = (0.0, 0_u64);
        for to in 0..count {
            let least = petgraph::algo::dijkstra(&backwards, NodeIndex::new(to), None, |edge| *edge.weight());
            let taken: Vec<_> = self.lab.families().iter().map(|&family| self.airtimes(to, family)).collect();
            for from in (0..count).filter(|&from| from != to && graph.connects(from, to)) {
                let all: Option<f64> = taken.iter().map(|airtimes| airtimes[from]).sum();
                if let Some((all, least)) = all.zip(least.get(&NodeIndex::new(from))) {
                    (sum, pairs) = (sum + all / taken.len() as f64 / least, pairs + 1);
                }
            }
        }
        (pairs > 0).then(|| (sum / pairs as f64 * 1e4).round() / 1e4)
    }

    /// What each node's packets for `to` take, if they arrive.
    fn airtimes(&self, to: NodeId, family: Family) -> Vec<Option<f64>> {
        if self.routes.policies(to, family).next().is_some() {
            return Walk::new(self, to, family).costs(|node, link| self.airtime(node, link));
        }
        // With one next hop each, a node's sum follows from that of a node which is one hop nearer.
        let hops = |(node, fate)| if let Fate::Arrives { hops } = fate { Some((hops, node)) } else { None };
        let mut nearest_first: Vec<_> =
            fates(self, to, family).into_iter().enumerate().filter_map(hops).collect();
        nearest_first.sort_unstable();
        let mut sums = vec![None; self.nodes.len()];
        sums[to] = Some(0.0);
        for (_, node) in nearest_first.into_iter().skip(1) {
            let first = self.routes.get(node, to, family).and_then(|link| self.airtime(node, link));
            let rest = self.next_node(node, to, family).and_then(|next| sums[next]);
            sums[node] = first.zip(rest).map(|(first, rest)| first + rest);
        }
        sums
    }

    /// What it takes to get a full frame from a node over a link, with the tries that fail. That is seconds in a lab
    /// with radios, and else transmissions.
    fn airtime(&self, from: NodeId, link: LinkId) -> Option<f64> {
        let (delivery, _) = self.crossing(from, link).filter(|&(delivery, _)| delivery > 0.0)?;
        let (now, side) = (&self.links[link], self.side(from, link));
        let one_try = match now.radio {
            Some(heard) => Rate::up_to(Bitrate(heard[side]?.bitrate_bps)).exchange_time().as_secs_f64(),
            None if self.lab.channels.is_empty() => 1.0,
            None => f64::from(8 * Link::DEFAULT_MTU) / now.impairments()[side].nominal_rate().0 as f64,
        };
        Some(one_try / delivery)
    }
}
