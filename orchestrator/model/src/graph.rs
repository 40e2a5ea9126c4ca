//! Nodes and links while a lab is being put together.

use std::collections::{HashMap, HashSet};

use crate::{Channel, ChannelId, Impairment, Link, Node, NodeId, Patch, Plan, Radio, RadioPair, Routing};
use meshbed_config::document::Item;
use meshbed_config::name::{composed, suggestion};
use meshbed_import::{Direction, Topology};
pub(crate) use meshbed_import::{MAX_LINKS, MAX_NODES, too_large};

#[derive(Default)]
pub(crate) struct Graph {
    pub nodes: Vec<Node>,
    pub links: Vec<Draft>,
    pub channels: Vec<Channel>,
    pub radios: Vec<Radio>,
    pub notes: Vec<String>,
    /// A mistake has left it without some of its nodes and links. Reading goes on to find other mistakes, and keeps
    /// quiet about those that may only follow from the first.
    pub is_partial: bool,
    /// The same for positions.
    pub lacks_positions: bool,
    ids: HashMap<String, NodeId>,
    /// The first link between each pair, with the lower node first.
    pairs: HashMap<[NodeId; 2], usize>,
    /// The pairs that have radios between them, likewise.
    on_air: HashSet<[NodeId; 2]>,
}

/// A link before `link-defaults` has filled it in.
pub(crate) struct Draft {
    pub ends: [NodeId; 2],
    pub settings: Settings,
    pub pair: Option<RadioPair>,
    /// False for radios that start out too far apart to talk.
    pub near: bool,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Settings {
    /// For what each end sends.
    pub patches: [Patch; 2],
    pub mtu: Option<u32>,
    /// `Some(None)` says that it is a wire.
    pub channel: Option<Option<ChannelId>>,
}

impl Settings {
    pub(crate) fn or(self, fallback: Self) -> Self {
        let patches = [0, 1].map(|side| self.patches[side].or(fallback.patches[side]));
        Self { patches, mtu: self.mtu.or(fallback.mtu), channel: self.channel.or(fallback.channel) }
    }

    pub(crate) fn is_radio(&self) -> bool {
        self.channel.flatten().is_some()
    }

    /// Without the inherited settings that do not apply to this kind of link.
    pub(crate) fn restricted(self) -> Self {
        let patches = self.patches.map(|patch| patch.restricted(self.is_radio()));
        Self { patches, mtu: self.mtu.filter(|_| !self.is_radio()), ..self }
    }

    pub(crate) fn impairments(&self) -> [Impairment; 2] {
        self.patches.map(|patch| patch.applied_to(&Impairment::default()))
    }
}

impl From<Topology> for Graph {
    fn from(Topology { nodes, links, notes }: Topology) -> Self {
        let mut graph = Self { notes, ..Self::default() };
        let add = |node: meshbed_import::Node| {
            let id = graph.node(&node.name);
            (graph.nodes[id].label, graph.nodes[id].location) = (node.label, node.location);
            id
        };
        let ids: Vec<_> = nodes.into_iter().map(add).collect();
        for link in links {
            let patches = link.directions.map(|Direction { delay, jitter, loss, rate }| Patch {
                delay,
                jitter,
                loss,
                rate: rate.map(Some),
                ..Patch::default()
            });
            graph.link_with(link.ends.map(|end| ids[end]), Settings { patches, ..Settings::default() });
        }
        graph
    }
}

impl Graph {
    /// Stands in for one that could not be made.
    pub(crate) fn partial() -> Self {
        Self { is_partial: true, lacks_positions: true, ..Self::default() }
    }

    pub(crate) fn is_too_large(&self) -> bool {
        self.nodes.len() > MAX_NODES || self.links.len() > MAX_LINKS
    }

    /// The nodes and links of a finished plan, to look names up in.
    pub(crate) fn of(plan: &Plan) -> Self {
        let ids = plan.nodes.iter().enumerate().map(|(id, node)| (node.name.clone(), id)).collect();
        let mut graph = Self { nodes: plan.nodes.clone(), ids, ..Self::default() };
        for link in &plan.links {
            graph.push(Draft { ends: link.ends, settings: Settings::default(), pair: link.pair, near: true });
        }
        graph
    }

    /// The node of that name, which is added if it is new.
    pub(crate) fn node(&mut self, name: &str) -> NodeId {
        *self.ids.entry(composed(name)).or_insert_with(|| {
            self.nodes.push(Node::new(self.nodes.len() % MAX_NODES, composed(name), Routing::default()));
            self.nodes.len() - 1
        })
    }

    pub(crate) fn id(&self, name: &str) -> Option<NodeId> {
        self.ids.get(&composed(name)).copied()
    }

    /// The node that `item` names.
    pub(crate) fn find(&self, item: Item<'_>) -> Option<NodeId> {
        let name = item.text()?;
        let names = self.nodes.iter().map(|node| node.name.as_str());
        match self.id(name) {
            None if !self.is_partial => {
                item.reject_with(|| format!("unknown node `{name}`; {}", suggestion(name, names)))
            }
            found => found,
        }
    }

    pub(crate) fn link(&mut self, ends: [NodeId; 2], patch: Patch) {
        self.link_with(ends, Settings { patches: [patch; 2], ..Settings::default() });
    }

    pub(crate) fn link_with(&mut self, ends: [NodeId; 2], settings: Settings) {
        self.push(Draft { ends, settings, pair: None, near: true });
    }

    pub(crate) fn pair(&mut self, ends: [NodeId; 2], settings: Settings, pair: RadioPair, near: bool) {
        self.push(Draft { ends, settings, pair: Some(pair), near });
    }

    fn push(&mut self, link: Draft) {
        let [a, b] = link.ends;
        self.pairs.entry([a.min(b), a.max(b)]).or_insert(self.links.len());
        self.on_air.extend(link.pair.map(|_| [a.min(b), a.max(b)]));
        self.links.push(link);
    }

    /// Takes out the links that name a channel.
    pub(crate) fn take_radio_links(&mut self) -> Vec<Draft> {
        let radio = self.links.extract_if(.., |link| link.settings.is_radio()).collect();
        self.pairs.clear();
        for (index, &Draft { ends: [a, b], .. }) in self.links.iter().enumerate() {
            self.pairs.entry([a.min(b), a.max(b)]).or_insert(index);
        }
        radio
    }

    /// The first link between two nodes.
    pub(crate) fn between(&self, [a, b]: [NodeId; 2]) -> Option<usize> {
        self.pairs.get(&[a.min(b), a.max(b)]).copied()
    }

    pub(crate) fn has_radios_between(&self, [a, b]: [NodeId; 2]) -> bool {
        self.on_air.contains(&[a.min(b), a.max(b)])
    }

    /// A plan with these nodes and links, and nothing else.
    pub(crate) fn into_plan(mut self) -> Plan {
        let mut ports = vec![0; self.nodes.len()];
        let links = self.links.iter().map(|link| Link {
            ends: link.ends,
            ports: match link.pair {
                Some(pair) => pair.radios.map(|radio| self.radios[radio].number.into()),
                None => link.ends.map(|node| {
                    ports[node] += 1;
                    ports[node]
                }),
            },
            pair: link.pair,
            impairments: link.settings.impairments(),
            mtu: link.settings.mtu.unwrap_or(Link::DEFAULT_MTU),
        });
        let (links, mut notes): (Vec<_>, _) = (links.collect(), self.notes);
        self.nodes.iter_mut().zip(ports).for_each(|(node, wires)| node.wires = wires);

        let mut parts = petgraph::unionfind::UnionFind::new(self.nodes.len());
        let joining = self.links.iter().filter(|link| link.near && parts.union(link.ends[0], link.ends[1]));
        let count = self.nodes.len() - joining.count();
        if count > 1 {
            notes.push(format!("the network is in {count} separate parts"));
        }
        Plan {
            nodes: self.nodes,
            links,
            channels: self.channels,
            radios: self.radios,
            notes,
            ..Plan::default()
        }
    }
}
