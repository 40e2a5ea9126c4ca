//! Where each node sends packets for each other node, as the `routes` events have said.

use std::collections::BTreeMap;

use meshbed_model::{Family, LinkId, NodeId};

use crate::Policy;

/// For each destination and family, the link on which each node sends its packets.
#[derive(Clone, Debug, Default)]
pub(crate) struct Routes {
    /// A row stays empty until some node has a route to that destination.
    rows: Vec<[Vec<u32>; 2]>,
    /// By destination, family and node, for the few that have one.
    policies: BTreeMap<(NodeId, usize, NodeId), Policy>,
    pub changes: u64,
}

impl Routes {
    const NEVER: u32 = u32::MAX;
    const LOST: u32 = u32::MAX - 1;

    pub(crate) fn new(nodes: usize) -> Self {
        Self { rows: vec![Default::default(); nodes], ..Self::default() }
    }

    pub(crate) fn policy(&self, from: NodeId, to: NodeId, family: Family) -> Option<&Policy> {
        self.policies.get(&(to, family as usize, from))
    }

    /// Those of every node.
    pub(crate) fn policies(&self, to: NodeId, family: Family) -> impl Iterator<Item = &Policy> {
        self.policies
            .range((to, family as usize, 0)..=(to, family as usize, NodeId::MAX))
            .map(|(_, policy)| policy)
    }

    /// Call this after [`set`](Self::set), which takes the old one away.
    pub(crate) fn set_policy(&mut self, from: NodeId, policy: &Policy) {
        self.policies.insert((policy.to, policy.family as usize, from), policy.clone());
    }

    pub(crate) fn get(&self, from: NodeId, to: NodeId, family: Family) -> Option<LinkId> {
        let link = *self.rows.get(to)?[family as usize].get(from)?;
        (link < Self::LOST).then_some(link as LinkId)
    }

    pub(crate) fn set(
        &mut self,
        from: NodeId,
        to: NodeId,
        family: Family,
        link: Option<LinkId>,
    ) -> Option<()> {
        self.policies.remove(&(to, family as usize, from));
        let nodes = self.rows.len();
        let row = &mut self.rows.get_mut(to)?[family as usize];
        row.resize(nodes, Self::NEVER);
        let old = std::mem::replace(row.get_mut(from)?, link.map_or(Self::LOST, |link| link as u32));
        self.changes += u64::from(old != Self::NEVER);
        Some(())
    }
}
