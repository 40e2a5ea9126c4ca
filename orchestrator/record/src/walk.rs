//! Following packets for one destination along every next hop that they could be given.

use std::collections::{BTreeSet, HashMap, HashSet};

use meshbed_model::{Family, LinkId, NodeId};

use crate::{NextHop, State};

/// What becomes of a packet, from the best to the worst. Of several that could, the worst counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fate {
    Arrives { hops: u32 },
    Unknown,
    Dropped,
    Loops,
}

impl Fate {
    /// That of the same packet one hop earlier.
    fn before(self) -> Self {
        if let Self::Arrives { hops } = self { Self::Arrives { hops: hops + 1 } } else { self }
    }
}

/// A node, and the link by which the packet came to it where that can matter.
pub(crate) type Position = (NodeId, Option<LinkId>);

pub(crate) struct Walk<'a> {
    state: &'a State,
    to: NodeId,
    family: Family,
    source: NodeId,
    /// Whether no node cares where packets come from, so that what is found for one source holds for all.
    is_uniform: bool,
    /// `None` for a position on the path now being followed.
    fates: HashMap<Position, Option<Fate>>,
}

impl<'a> Walk<'a> {
    pub(crate) fn new(state: &'a State, to: NodeId, family: Family) -> Self {
        let is_uniform = state.routes.policies(to, family).all(|policy| policy.is_uniform());
        Self { state, to, family, source: to, is_uniform, fates: HashMap::new() }
    }

    /// Follows the packets of `source`. The other methods then speak of those.
    pub(crate) fn start(&mut self, source: NodeId) -> Fate {
        if !self.is_uniform {
            self.fates.clear();
        }
        self.source = source;
        let mut stack = vec![(source, None)];
        while let Some(&at) = stack.last() {
            match self.fates.get(&at) {
                Some(Some(_)) => drop(stack.pop()),
                Some(None) => {
                    let fate = self.worst_hop(at).1;
                    self.fates.insert(at, Some(fate));
                }
                None if at.0 == self.to => drop(self.fates.insert(at, Some(Fate::Arrives { hops: 0 }))),
                None => {
                    self.fates.insert(at, None);
                    let ahead = self.next_hops(at).into_iter().flat_map(|hop| self.cross(at, hop));
                    stack.extend(ahead.filter(|next| !self.fates.contains_key(next)));
                }
            }
        }
        self.fate((source, None))
    }

    fn fate(&self, at: Position) -> Fate {
        self.fates.get(&at).copied().flatten().unwrap_or(Fate::Loops)
    }

    fn next_hops(&self, (node, ingress): Position) -> Vec<NextHop> {
        match self.state.routes.policy(node, self.to, self.family) {
            Some(policy) => policy.next_hops(self.source, ingress).into(),
            None => vec![self.state.routes.get(node, self.to, self.family).into()],
        }
    }

    /// Where a hop leads, or how it ends the packet's journey.
    pub(crate) fn cross(&self, (node, _): Position, hop: NextHop) -> Result<Position, Fate> {
        let link = hop.link().ok_or(if hop == NextHop::Unknown { Fate::Unknown } else { Fate::Dropped })?;
        match self.state.crossing(node, link).filter(|&(delivery, _)| delivery > 0.0) {
            None => Err(Fate::Dropped),
            // Linux refuses an IPv4 packet that comes back from its own address, whatever its rules say.
            Some((_, next)) if self.is_uniform || (next == self.source && self.family == Family::V4) => {
                Ok((next, None))
            }
            Some((_, next)) => Ok((next, Some(link))),
        }
    }

    /// The first of the next hops that fare worst.
    pub(crate) fn worst_hop(&self, at: Position) -> (NextHop, Fate) {
        let fate = |hop| self.cross(at, hop).map_or_else(|fate| fate, |next| self.fate(next).before());
        let hops = self.next_hops(at).into_iter().rev().map(|hop| (hop, fate(hop)));
        hops.max_by_key(|&(_, fate)| fate).unwrap_or((NextHop::Drop, Fate::Dropped))
    }

    /// For each node whose packets arrive, the sum of `cost` along the dearest way that they could take.
    pub(crate) fn costs(mut self, cost: impl Fn(NodeId, LinkId) -> Option<f64>) -> Vec<Option<f64>> {
        let mut known = HashMap::new();
        let sources = 0..self.state.nodes.len();
        let sums = sources.map(|source| {
            if !self.is_uniform {
                known.clear();
            }
            matches!(self.start(source), Fate::Arrives { .. })
                .then(|| self.cost((source, None), &cost, &mut known))
        });
        sums.collect()
    }

    /// No way from `at` may loop.
    fn cost(
        &self,
        at: Position,
        cost: &impl Fn(NodeId, LinkId) -> Option<f64>,
        known: &mut HashMap<Position, f64>,
    ) -> f64 {
        if let Some(sum) = known.get(&at).copied().or((at.0 == self.to).then_some(0.0)) {
            return sum;
        }
        let ways = self.next_hops(at).into_iter().filter_map(|hop| {
            Some(cost(at.0, hop.link()?)? + self.cost(self.cross(at, hop).ok()?, cost, known))
        });
        let sum = ways.fold(0.0, f64::max);
        known.insert(at, sum);
        sum
    }

    /// Every link that the packets could be sent over.
    pub(crate) fn links(&self) -> BTreeSet<LinkId> {
        let (mut links, mut seen, mut waiting) = (BTreeSet::new(), HashSet::new(), vec![(self.source, None)]);
        while let Some(at) = waiting.pop() {
            if at.0 != self.to && seen.insert(at) {
                for hop in self.next_hops(at) {
                    links.extend(hop.link());
                    waiting.extend(self.cross(at, hop));
                }
            }
        }
        links
    }
}

/// What becomes of each node's packets for `to`.
pub(crate) fn fates(state: &State, to: NodeId, family: Family) -> Vec<Fate> {
    if state.routes.policies(to, family).next().is_some() {
        let mut walk = Walk::new(state, to, family);
        return (0..state.nodes.len()).map(|source| walk.start(source)).collect();
    }
    // Each node has one next hop, so a pass over them does the same several times faster.
    let (mut fates, mut path) = (vec![None; state.nodes.len()], Vec::new());
    fates[to] = Some(Fate::Arrives { hops: 0 });
    for from in 0..fates.len() {
        let mut at = Some(from);
        while let Some(node) = at.filter(|&node| fates[node].is_none()) {
            // It does, if the path comes back here.
            fates[node] = Some(Fate::Loops);
            path.push(node);
            at = state.next_node(node, to, family);
        }
        let mut fate = at.and_then(|node| fates[node]).unwrap_or(Fate::Dropped);
        while let Some(node) = path.pop() {
            fate = fate.before();
            fates[node] = Some(fate);
        }
    }
    fates.into_iter().map(|fate| fate.unwrap_or(Fate::Dropped)).collect()
}
