//! Judges routing from outside: it follows every node's routes over the true graph.

use std::collections::BTreeSet;
use std::iter::successors;

use meshbed_model::NodeId;
use serde::Serialize;

use crate::true_graph::TrueGraph;
use crate::walk::{Fate, fates};
use crate::{Family, Kind, Outcome, Reachability, State};

/// Keeps its conclusions per destination, so that a changed route costs one pass over the nodes.
#[derive(Default)]
pub(crate) struct RouteObserver {
    graph: Option<TrueGraph>,
    /// `None` where something has changed.
    tallies: Vec<Option<Tally>>,
}

/// The pairs with one destination.
#[derive(Clone, Copy, Default)]
struct Tally {
    pairs: u64,
    delivered: u64,
    black_holes: u64,
    unknown: u64,
    loops: u64,
    unconnected_loops: u64,
    stretch_sum: f64,
    /// A source whose packets go wrong.
    first_failing_pair: Option<(NodeId, Family)>,
}

impl RouteObserver {
    /// Forgets the conclusions that an event outdates.
    pub(crate) fn handle_event(&mut self, kind: &Kind) {
        match kind {
            Kind::Start { .. } | Kind::Link { .. } | Kind::Radio { .. } | Kind::Node { .. } => {
                *self = Self::default()
            }
            Kind::Routes { ipv4, ipv6, .. } => {
                for &(to, _) in ipv4.iter().chain(ipv6) {
                    self.tallies.get_mut(to).map(Option::take);
                }
            }
            _ => {}
        }
    }

    pub(crate) fn observe(&mut self, state: &State) -> Reachability {
        let graph = self.graph.get_or_insert_with(|| TrueGraph::of(state));
        self.tallies.resize(state.nodes.len(), None);
        let (mut total, mut stretch_sum) = (Reachability::default(), 0.0);
        for (to, tally) in self.tallies.iter_mut().enumerate() {
            let tally = tally.get_or_insert_with(|| Tally::of(state, graph, to));
            total.pairs += tally.pairs;
            total.delivered += tally.delivered;
            total.black_holes += tally.black_holes;
            total.unknown += tally.unknown;
            total.loops += tally.loops;
            total.unconnected_loops += tally.unconnected_loops;
            stretch_sum += tally.stretch_sum;
        }
        let stretch =
            (total.delivered > 0).then(|| (stretch_sum / total.delivered as f64 * 1e4).round() / 1e4);
        Reachability { stretch, route_changes: state.routes.changes, ..total }
    }

    /// A source, destination and family that kept the last observation from being converged.
    pub(crate) fn first_failing_pair(&self) -> Option<(NodeId, NodeId, Family)> {
        let mut tallies = self.tallies.iter().enumerate();
        tallies.find_map(|(to, tally)| {
            tally.as_ref()?.first_failing_pair.map(|(from, family)| (from, to, family))
        })
    }
}

impl Tally {
    fn of(state: &State, graph: &TrueGraph, to: NodeId) -> Self {
        let (distances, families) = (graph.distances(to), state.lab.families());
        let fates: Vec<_> = families.iter().map(|&family| (family, fates(state, to, family))).collect();
        let mut tally = Self::default();
        for from in (0..state.nodes.len()).filter(|&from| from != to) {
            let connected = graph.connects(from, to);
            let all = || fates.iter().map(|(family, fates)| (*family, fates[from]));
            let with = |wanted| all().filter(move |&(_, fate)| fate == wanted).map(|(family, _)| family);
            tally.pairs += u64::from(connected);
            let wrong = match all().fold(Fate::Arrives { hops: 0 }, |worst, (_, fate)| worst.max(fate)) {
                Fate::Loops => {
                    tally.loops += 1;
                    tally.unconnected_loops += u64::from(!connected);
                    with(Fate::Loops).next()
                }
                _ if !connected => None,
                Fate::Arrives { .. } => {
                    let hops: u32 =
                        all().map(|(_, fate)| if let Fate::Arrives { hops } = fate { hops } else { 0 }).sum();
                    tally.delivered += 1;
                    tally.stretch_sum +=
                        f64::from(hops) / (families.len() as f64 * f64::from(distances[from]));
                    None
                }
                Fate::Unknown => {
                    tally.unknown += 1;
                    with(Fate::Unknown).next()
                }
                Fate::Dropped => {
                    let sent =
                        with(Fate::Dropped).find(|&family| state.routes.get(from, to, family).is_some());
                    tally.black_holes += u64::from(sent.is_some());
                    sent.or_else(|| with(Fate::Dropped).next())
                }
            };
            tally.first_failing_pair = tally.first_failing_pair.or(wrong.map(|family| (from, family)));
        }
        tally
    }
}

/// Where packets go wrong.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Faults {
    /// The nodes that some packets go round and round.
    pub loops: BTreeSet<NodeId>,
    /// The nodes that drop packets which are on their way to a connected node, or send them over a dead link.
    pub black_holes: BTreeSet<NodeId>,
}

impl State {
    /// How many pairs the routes deliver in one family.
    pub(crate) fn delivered_in(&self, family: Family) -> u64 {
        let all = (0..self.nodes.len()).flat_map(|to| fates(self, to, family));
        all.filter(|fate| matches!(fate, Fate::Arrives { hops: 1.. })).count() as u64
    }

    /// Follows every route, which takes time with the square of the lab.
    pub fn faults(&self) -> Faults {
        let (parts, mut faults) = (TrueGraph::of(self).parts, Faults::default());
        for (to, family) in
            (0..parts.len()).flat_map(|to| self.lab.families().iter().map(move |&family| (to, family)))
        {
            let next = |&node: &NodeId| self.next_node(node, to, family);
            let has_policies = self.routes.policies(to, family).next().is_some();
            // The source whose packet first came by each node. What follows there is already known.
            let mut first = vec![None; parts.len()];
            for (from, fate) in fates(self, to, family).into_iter().enumerate() {
                let is_sent = parts[from] == parts[to] && self.routes.get(from, to, family).is_some();
                if fate != Fate::Loops && !(fate == Fate::Dropped && is_sent) {
                    continue;
                }
                if has_policies {
                    let trace = self.trace(from, to, family);
                    let last = trace.nodes[trace.nodes.len() - 1];
                    match trace.outcome {
                        Outcome::Loop => {
                            faults.loops.extend(trace.nodes.iter().skip_while(|&&node| node != last))
                        }
                        _ => drop(faults.black_holes.insert(last)),
                    }
                    continue;
                }
                for node in successors(Some(from), next) {
                    if let Some(source) = first[node] {
                        if source == from {
                            faults
                                .loops
                                .extend(successors(Some(node), |at| next(at).filter(|&at| at != node)));
                        }
                        break;
                    }
                    first[node] = Some(from);
                    faults.black_holes.extend(next(&node).is_none().then_some(node));
                }
            }
        }
        faults
    }
}
