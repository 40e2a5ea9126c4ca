//! Nodes and links while a lab is being put together.

use std::collections::HashMap;

use crate::document::Item;
use crate::name::{composed, suggestion};
use crate::{Impairment, Link, Node, NodeId, Patch, Plan, Routing};

pub(crate) const MAX_NODES: usize = 10_000;
pub(crate) const MAX_LINKS: usize = 100_000;

#[derive(Default)]
pub(crate) struct Graph {
    pub nodes: Vec<Node>,
    pub links: Vec<Draft>,
    pub notes: Vec<String>,
    ids: HashMap<String, NodeId>,
    /// The first link between each pair, with the lower node first.
    pairs: HashMap<[NodeId; 2], usize>,
}

/// A link before `link-defaults` has filled it in.
pub(crate) struct Draft {
    pub ends: [NodeId; 2],
    pub settings: Settings,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Settings {
    /// For what each end sends.
    pub patches: [Patch; 2],
    pub mtu: Option<u32>,
}

impl Settings {
    pub(super) fn or(self, fallback: Self) -> Self {
        let patches = [0, 1].map(|side| self.patches[side].or(fallback.patches[side]));
        Self { patches, mtu: self.mtu.or(fallback.mtu) }
    }

    pub(super) fn impairments(&self) -> [Impairment; 2] {
        self.patches.map(|patch| patch.applied_to(&Impairment::default()))
    }
}

impl Graph {
    /// The node of that name, which is added if it is new.
    pub(crate) fn node(&mut self, name: &str) -> NodeId {
        *self.ids.entry(composed(name)).or_insert_with(|| {
            self.nodes.push(Node::new(self.nodes.len() % MAX_NODES, composed(name), Routing::default()));
            self.nodes.len() - 1
        })
    }

    fn id(&self, name: &str) -> Option<NodeId> {
        self.ids.get(&composed(name)).copied()
    }

    /// The node that `item` names.
    pub(super) fn find(&self, item: Item<'_>) -> Option<NodeId> {
        let name = item.text()?;
        let names = self.nodes.iter().map(|node| node.name.as_str());
        self.id(name)
            .or_else(|| item.reject_with(|| format!("unknown node `{name}`; {}", suggestion(name, names))))
    }

    pub(crate) fn link(&mut self, ends: [NodeId; 2], patch: Patch) {
        self.link_with(ends, Settings { patches: [patch; 2], mtu: None });
    }

    pub(super) fn link_with(&mut self, [a, b]: [NodeId; 2], settings: Settings) {
        self.pairs.entry([a.min(b), a.max(b)]).or_insert(self.links.len());
        self.links.push(Draft { ends: [a, b], settings });
    }

    /// The first link between two nodes.
    pub(crate) fn between(&self, [a, b]: [NodeId; 2]) -> Option<usize> {
        self.pairs.get(&[a.min(b), a.max(b)]).copied()
    }

    /// A plan with these nodes and links, and nothing else.
    pub(super) fn into_plan(self) -> Plan {
        let mut ports = vec![0; self.nodes.len()];
        let links = self.links.iter().map(|link| Link {
            ends: link.ends,
            ports: link.ends.map(|node| {
                ports[node] += 1;
                ports[node]
            }),
            impairments: link.settings.impairments(),
            mtu: link.settings.mtu.unwrap_or(Link::DEFAULT_MTU),
        });
        let (links, mut notes): (Vec<_>, _) = (links.collect(), self.notes);

        let mut parts = petgraph::unionfind::UnionFind::new(self.nodes.len());
        let count =
            self.nodes.len() - links.iter().filter(|link| parts.union(link.ends[0], link.ends[1])).count();
        if count > 1 {
            notes.push(format!("the network is in {count} separate parts"));
        }
        Plan { nodes: self.nodes, links, notes, ..Plan::default() }
    }
}
