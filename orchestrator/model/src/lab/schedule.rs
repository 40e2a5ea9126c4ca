//! The key `events`, and times within a run.

use std::time::Duration;

use super::topology::{patch_keys, patches};
use super::{channels, mobility};
use crate::graph::Graph;
use crate::units::Quantity::{Number, Speed, Time};
use crate::units::verbatim;
use crate::units::{self, show_duration};
use crate::{Action, LinkState, NodeCommand, NodeId, Plan, Scheduled};
use meshbed_config::document::{Fields, Item, Key, Shape, key};

fn action_keys() -> [Key; 7] {
    let states = Shape::keyword(LinkState::WORDS).or(Shape::keyword(NodeCommand::WORDS));
    [
        key("link", Shape::pair(Shape::Text), "Changes every link between these two nodes"),
        key("node", Shape::Text, "The node that it happens to"),
        key("partition", Shape::list(Shape::Text), "Changes every link between these nodes and the rest"),
        key("state", states, "Of links: up, cut or down. Of a node: stop, kill or start"),
        key("set", Shape::fields(patch_keys()), "New settings for the link"),
        key("move", Shape::pair(Number), "Sends the node to this position"),
        key("speed", Speed, "Of `move`. Default: at once"),
    ]
}

pub(super) fn events() -> Shape {
    let at = key("at", Time, "When it happens").required();
    let run = key("run", Shape::Text, "Starts a shell command in the node");
    Shape::list(Shape::fields([at].into_iter().chain(action_keys()).chain([run])))
}

/// An event that happens now. It comes from outside the lab file, so it cannot run a command.
pub(super) fn untimed_event() -> Shape {
    Shape::fields(action_keys())
}

/// For each node, whether it ever moves.
pub(super) fn mobile_nodes(lab: &Fields<'_>, graph: &Graph) -> Vec<bool> {
    let mut mobile: Vec<_> = graph.nodes.iter().map(|node| node.motion.is_some()).collect();
    let events = lab.get("events").into_iter().flat_map(Item::list).map(Item::fields);
    let moves = events.filter(|event| event.get("move").is_some());
    moves.filter_map(|event| graph.find(event.get("node")?)).for_each(|node| mobile[node] = true);
    mobile
}

pub(super) fn note_what_is_cut_off(plan: &mut Plan) {
    let Some(end) = plan.duration else { return };
    let events = plan.events.iter().filter(|event| event.at > end).count();
    let checks =
        plan.expectations.iter().filter(|e| e.when.deadline().is_some_and(|time| time > end)).count();
    if events + checks > 0 {
        plan.notes.push(format!(
            "the run ends at {}, before {events} of its events and {checks} of its expectations; an undecided \
             expectation does not pass (`--set expect=[]` drops them all)",
            show_duration(end)
        ));
    }
}

pub(super) struct Reader<'a> {
    pub graph: &'a Graph,
    end: Option<Duration>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(lab: &Fields<'_>, graph: &'a Graph, duration: Option<Duration>) -> Self {
        // A flag may cut a run short on purpose. A file that outlasts its own duration is mistaken.
        let is_cut_short = lab.parse("cut-short", units::boolean) == Some(true)
            || lab.get("duration").is_none_or(|item| item.is_override());
        Self { graph, end: duration.filter(|_| !is_cut_short) }
    }

    pub(super) fn timeless(graph: &'a Graph) -> Self {
        Self { graph, end: None }
    }

    pub(super) fn events(&self, lab: &Fields<'_>) -> Vec<Scheduled> {
        lab.get("events").into_iter().flat_map(Item::list).filter_map(|item| self.event(item)).collect()
    }

    /// The `start` and `stop` of something.
    pub(super) fn period(&self, fields: &Fields<'_>) -> (Duration, Option<Duration>) {
        let start = fields.get("start").and_then(|item| self.time(item)).unwrap_or_default();
        let after_start = |item: Item<'_>| {
            let stop = self.time(item)?;
            item.ensure(stop > start, "`stop` must be after `start`").map(|()| stop)
        };
        (start, fields.get("stop").and_then(after_start))
    }

    pub(super) fn time(&self, item: Item<'_>) -> Option<Duration> {
        let time = item.parse(units::duration)?;
        match self.end.filter(|&end| time > end) {
            Some(end) => item.reject(format!("this is after the end of the run, at {}", show_duration(end))),
            None => Some(time),
        }
    }

    fn event(&self, item: Item<'_>) -> Option<Scheduled> {
        let fields = item.fields();
        let at = fields.get("at").and_then(|item| self.time(item));
        let action = self.action(&fields);
        Some(Scheduled { at: at?, action: action? })
    }

    pub(super) fn action(&self, fields: &Fields<'_>) -> Option<Action> {
        match fields.one_of(&["link", "node", "partition"])? {
            ("partition", nodes) => self.partition(fields, nodes),
            ("link", ends) => self.link_action(fields, ends),
            (_, node) => self.node_action(fields, node),
        }
    }

    fn link_action(&self, fields: &Fields<'_>, ends: Item<'_>) -> Option<Action> {
        fields.forbid(&["run", "move", "speed"], "link");
        let state = fields.get("state").and_then(|item| item.keyword(LinkState::WORDS));
        let set = fields.get("set").map(Item::fields);
        if fields.get("state").is_none() && set.is_none() {
            fields.missing::<()>("`state` or `set`");
        }
        let (patches, ends) = (set.as_ref().map(patches).unwrap_or_default(), self.link(ends)?);
        if let Some(set) = &set {
            // Wires come first, so if the first link is not one then none is.
            if self.graph.links[self.graph.between(ends)?].pair.is_some() {
                channels::check_link(set);
            } else if !self.graph.has_radios_between(ends) {
                channels::check_wire(set);
            }
        }
        Some(Action::Link { ends, state, set: Box::new(patches) })
    }

    fn link(&self, item: Item<'_>) -> Option<[NodeId; 2]> {
        let ends = item.pair("[a, b]", |end| self.graph.find(end))?;
        if self.graph.between(ends).is_some() || self.graph.is_partial {
            return Some(ends);
        }
        item.reject_with(|| {
            let name = |node: NodeId| self.graph.nodes[node].name.as_str();
            let linked =
                (0..self.graph.nodes.len()).filter(|&other| self.graph.between([ends[0], other]).is_some());
            let linked: Vec<_> = linked.map(name).take(10).collect();
            let linked = if linked.is_empty() { "no node".into() } else { linked.join(", ") };
            format!(
                "there is no link between `{0}` and `{1}`; `{0}` is linked to {linked}",
                name(ends[0]),
                name(ends[1])
            )
        })
    }

    fn partition(&self, fields: &Fields<'_>, nodes: Item<'_>) -> Option<Action> {
        fields.forbid(&["set", "run", "move", "speed"], "partition");
        let state = fields.get("state").map_or(Some(LinkState::Cut), |item| item.keyword(LinkState::WORDS));
        let all = if self.graph.is_partial { usize::MAX } else { self.graph.nodes.len() };
        let proper = nodes.is_list() && (1..all).contains(&nodes.count());
        nodes.ensure(proper, "`partition` lists the nodes on one side, as in [a, b]")?;
        Some(Action::Partition(self.nodes(nodes)?, state?))
    }

    fn node_action(&self, fields: &Fields<'_>, node: Item<'_>) -> Option<Action> {
        fields.forbid(&["set"], "node");
        let node = self.graph.find(node);
        let (key, value) = fields.one_of(&["state", "run", "move"])?;
        if key != "move" {
            fields.forbid(&["speed"], key);
        }
        match (key, value) {
            ("move", item) => {
                let (to, speed) = (mobility::position(item), fields.parse("speed", units::speed));
                let placed = self.graph.nodes[node?].position.is_some();
                item.ensure(
                    placed || self.graph.lacks_positions,
                    "this node needs a `position` to move from",
                )?;
                Some(Action::Move(node?, to?, speed))
            }
            ("state", item) => {
                item.keyword(NodeCommand::WORDS).and_then(|command| Some(Action::Node(node?, command)))
            }
            (_, item) => item.parse(verbatim).and_then(|command| Some(Action::Run(node?, command))),
        }
    }

    pub(super) fn nodes(&self, item: Item<'_>) -> Option<Vec<NodeId>> {
        let nodes: Vec<_> = item.list().into_iter().map(|node| self.graph.find(node)).collect();
        nodes.into_iter().collect()
    }
}
