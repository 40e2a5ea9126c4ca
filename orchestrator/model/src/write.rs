//! A plan as a lab file, and as JSON.

use std::time::Duration;

use serde_json::{Value, json};

use crate::units::{seconds, show_duration};
use crate::{
    Action, Check, Container, Family, Impairment, Link, LinkState, Motion, Node, NodeCommand, NodeId, Patch,
    Plan, When,
};
use meshbed_config::document::word;
use meshbed_config::format::FORMAT;

pub(crate) fn mapping(entries: Vec<(&str, impl Into<Value>)>) -> Value {
    entries.into_iter().collect()
}

/// A value as YAML, without the keys that are null or empty lists.
pub fn yaml(mut value: Value) -> String {
    prune(&mut value);
    serde_yaml::to_string(&value).expect("JSON values have only string keys")
}

/// Leaves out the keys that have nothing to say.
fn prune(value: &mut Value) {
    match value {
        Value::Object(entries) => {
            entries
                .retain(|_, value| !value.is_null() && value.as_array().is_none_or(|list| !list.is_empty()));
            entries.values_mut().for_each(prune);
        }
        Value::Array(items) => items.iter_mut().for_each(prune),
        _ => {}
    }
}

fn joined(mut first: Value, second: Value) -> Value {
    if let (Some(first), Value::Object(second)) = (first.as_object_mut(), second) {
        first.extend(second);
    }
    first
}

/// A node's `fields`, and the keys that only some nodes have.
fn with_extras(fields: Value, node: &Node) -> Value {
    let extras = [node.motion.as_ref().map(Motion::entry), node.container.as_ref().map(Container::entry)];
    extras.into_iter().flatten().fold(fields, joined)
}

/// The settings of both directions, with `reverse` only if it has something to add.
fn directions(forward: Patch, reverse: Option<Patch>) -> Value {
    let reverse = reverse.filter(|reverse| *reverse != Patch::default());
    joined(
        mapping(forward.entries()),
        reverse.map(|r| json!({"reverse": mapping(r.entries())})).unwrap_or_default(),
    )
}

impl Plan {
    /// Whether anything is timed after the end of the run.
    fn is_cut_short(&self) -> bool {
        let events = self.events.iter().map(|event| event.at);
        let checks = self.expectations.iter().filter_map(|check| check.when.deadline());
        let flows = self.flows.iter().map(|flow| flow.stop.unwrap_or(flow.start));
        let last = events.chain(checks).chain(flows).fold(self.stagger, Ord::max);
        self.duration.is_some_and(|end| last > end)
    }

    /// A lab file that gives this plan again, and needs no other file.
    pub fn to_yaml(&self) -> String {
        let routing = self
            .nodes
            .first()
            .map(|node| &node.routing)
            .filter(|&first| self.nodes.iter().all(|n| n.routing == *first));
        let nodes = self.nodes.iter().map(|node| {
            let routing = routing.is_none().then(|| mapping(node.routing.entries()));
            let fields = json!({
                "label": node.label, "position": node.position, "location": node.location, "routing": routing,
                "announce": node.announce,
            });
            (node.name.as_str(), with_extras(fields, node))
        });
        // Other pairs of radios follow from the channel.
        let stated = |link: &&Link| link.pair.is_none() || link.impairments != [Impairment::default(); 2];
        let links = self.links.iter().filter(stated).map(|link| {
            let [forward, reverse] = &link.impairments;
            let settings = directions(
                Patch::between(&Impairment::default(), forward),
                Some(Patch::between(forward, reverse)),
            );
            let mtu = (link.mtu != Link::DEFAULT_MTU).then_some(link.mtu);
            joined(
                json!({"endpoints": self.names(&link.ends), "channel": self.channel_of(link), "mtu": mtu}),
                settings,
            )
        });
        let time = |key: &str, time| json!({key: show_duration(time)});
        yaml(json!({
            "format": FORMAT,
            "name": self.name,
            "seed": self.seed,
            "duration": self.duration.map(show_duration),
            "families": self.only_family().map(|family| [family]),
            "cut-short": self.is_cut_short().then_some(true),
            "stagger": (!self.stagger.is_zero()).then(|| show_duration(self.stagger)),
            "observe": self.observe,
            "observe-interval": self.observe_interval.map(show_duration),
            "routing": routing.map(|routing| mapping(routing.entries())),
            "nodes": nodes.collect::<Value>(),
            "channels": (!self.channels.is_empty()).then(|| self.channel_entries()),
            "links": links.collect::<Value>(),
            "flows": self.flow_entries(),
            "events": self.events_with(time),
            "expect": self.expectations_with(time),
        }))
    }

    /// The plan for programs, in seconds, bits per second and fractions.
    pub fn to_json(&self) -> Value {
        let nodes = self.nodes.iter().map(|node| {
            let fields = json!({
                "name": node.name, "label": node.label,
                "ipv4": node.given_address(Family::V4), "ipv6": node.given_address(Family::V6),
                "position": node.position, "location": node.location, "routing": mapping(node.routing.entries()),
                "announce": node.announce,
            });
            with_extras(fields, node)
        });
        let links = self.links.iter().map(|link| {
            json!({
                "endpoints": self.names(&link.ends), "interfaces": [link.interface(0), link.interface(1)],
                "channel": self.channel_of(link), "mtu": link.mtu,
                "forward": link.impairments[0], "reverse": link.impairments[1],
            })
        });
        let time = |key: &str, time| json!({format!("{key}_s"): seconds::of(time)});
        json!({
            "format": FORMAT,
            "name": self.name,
            "seed": self.seed,
            "duration_s": self.duration.map(seconds::of),
            "families": Family::both_or(self.only_family()),
            "observer": self.observer(),
            "stagger_s": seconds::of(self.stagger),
            "nodes": nodes.collect::<Value>(),
            "channels": self.channel_entries(),
            "links": links.collect::<Value>(),
            "flows": self.flow_entries(),
            "events": self.events_with(time),
            "expect": self.expectations_with(time),
            "notes": self.notes,
        })
    }

    fn names(&self, nodes: &[NodeId]) -> Value {
        nodes.iter().map(|&node| self.nodes[node].name.as_str()).collect()
    }

    fn channel_of(&self, link: &Link) -> Option<&str> {
        link.pair.map(|pair| self.channels[pair.channel].name.as_str())
    }

    fn channel_entries(&self) -> Value {
        let entries = self.channels.iter().enumerate().map(|(id, channel)| {
            let nodes: Vec<_> = self.radios.iter().filter(|r| r.channel == id).map(|r| r.node).collect();
            (channel.name.as_str(), joined(channel.entries(), json!({"nodes": self.names(&nodes)})))
        });
        entries.collect()
    }

    fn flow_entries(&self) -> Value {
        let entries = self.flows.iter().map(|flow| {
            let ends = json!({"name": flow.name, "from": self.nodes[flow.from].name, "to": self.nodes[flow.to].name});
            joined(ends, mapping(flow.entries()))
        });
        entries.collect()
    }

    fn events_with(&self, time: impl Fn(&str, Duration) -> Value) -> Value {
        let action = |action: &Action| match action {
            Action::Link { ends, state, set } => {
                let state = state.map(|state| word(LinkState::WORDS, &state));
                let changes = **set != [Patch::default(); 2];
                let set = changes.then(|| directions(set[0], (set[0] != set[1]).then_some(set[1])));
                json!({"link": self.names(ends), "state": state, "set": set})
            }
            Action::Partition(nodes, state) => {
                json!({"partition": self.names(nodes), "state": word(LinkState::WORDS, state)})
            }
            Action::Node(node, command) => {
                json!({"node": self.nodes[*node].name, "state": word(NodeCommand::WORDS, command)})
            }
            Action::Run(node, command) => json!({"node": self.nodes[*node].name, "run": command}),
            Action::Move(node, to, speed) => {
                let speed = speed.map(|speed| format!("{speed}m/s"));
                json!({"node": self.nodes[*node].name, "move": to, "speed": speed})
            }
        };
        self.events.iter().map(|event| joined(time("at", event.at), action(&event.action))).collect()
    }

    fn expectations_with(&self, time: impl Fn(&str, Duration) -> Value) -> Value {
        let entries = self.expectations.iter().map(|expectation| {
            let when = match expectation.when {
                When::At(at) => time("at", at),
                When::By(by) => time("by", by),
                When::End => json!({}),
            };
            let check = match &expectation.check {
                Check::Converged(converged) => json!({"converged": converged}),
                Check::Path(path) => json!({"path": self.names(path)}),
                Check::Figures(flow, bounds) => {
                    let bounds = bounds.iter().map(|bound| (bound.figure.key(), mapping(bound.entries())));
                    joined(json!({"flow": flow.map(|flow| &self.flows[flow].name)}), bounds.collect())
                }
                Check::Run(node, command) => json!({"node": self.nodes[*node].name, "run": command}),
            };
            joined(when, check)
        });
        entries.collect()
    }
}
