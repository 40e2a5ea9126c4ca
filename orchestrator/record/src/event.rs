//! What can happen in a run. This is a stored format, described in `docs/output.md`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use meshbed_model::units::seconds;
use meshbed_model::{ChannelId, Family, Flow, FlowId, Impairment, LinkId, LinkState, NodeId, Observer, Plan};
use serde::{Deserialize, Serialize};

use crate::{FlowFigures, Policy, Reachability};

/// One line of `events.jsonl`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    /// The time since the daemons started.
    #[serde(with = "seconds")]
    pub t: Duration,
    /// What happened.
    #[serde(flatten)]
    pub kind: Kind,
}

/// What happened. Nodes, links and expectations are numbered by their place in [`Lab`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
#[expect(missing_docs, reason = "each variant's text covers its fields")]
pub enum Kind {
    /// The lab was built. This is always the first event.
    Start { format: u32, engine: String, build_s: f64, lab: Box<Lab> },
    /// One of the lab's `events` came due, or the lab was steered. What it changed follows.
    Action { text: String },
    /// A link has a new state or new settings.
    Link { link: LinkId, state: LinkState, forward: Impairment, reverse: Impairment },
    /// These nodes have moved, and are now so many metres east and north.
    Positions { nodes: Vec<(NodeId, [f64; 2])> },
    /// What these pairs of radios hear of each other has changed.
    Radio { links: Vec<RadioSample> },
    /// A node was turned off or on, or its daemon died.
    Node { node: NodeId, state: NodeState },
    /// A node now sends packets for these nodes over these links, or has no route to them. For some of those
    /// nodes there may be more to say.
    Routes {
        node: NodeId,
        ipv4: Vec<(NodeId, Option<LinkId>)>,
        ipv6: Vec<(NodeId, Option<LinkId>)>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        policies: Vec<Policy>,
    },
    /// The observer followed every route, or probed every pair.
    Reachability(Reachability),
    /// What links carried.
    Traffic { links: Vec<LinkSample> },
    /// What a node's daemon has sent since it started, what it believes about its links, and its queues.
    Daemon {
        node: NodeId,
        control_bytes: u64,
        links: Vec<Estimate>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        queues: Vec<Queue>,
    },
    /// A node's control traffic cannot be told from its data, so the run has no figure for it.
    Uncounted { node: NodeId, reason: String },
    /// A flow was started or stopped by hand, and has these settings now. A new one has the next number.
    FlowSet { flow: FlowId, settings: LabFlow },
    /// What a flow achieved since its last sample, and since its start.
    Flow { flow: FlowId, interval: FlowFigures, total: FlowFigures },
    /// An expectation was decided.
    Verdict { expectation: usize, passed: bool, seen: String },
    /// Something that makes the run's figures less trustworthy.
    Warning { text: String },
    /// The run is over, and its last packets are keeping it waiting.
    Draining,
    /// The lab was torn down. This is the last event, unless meshbed was killed.
    End { ending: Ending, error: Option<String>, teardown_s: f64, lateness_p99_s: Option<f64> },
}

/// The lab as it was built.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Lab {
    /// Its name, which is any text.
    pub name: String,
    /// Its seed.
    pub seed: u64,
    /// How long it was to run.
    pub duration_s: Option<f64>,
    /// The only address family that it has, unless it has both.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub family: Option<Family>,
    /// What it is judged by.
    #[serde(default)]
    pub observer: Observer,
    /// Its routers.
    pub nodes: Vec<LabNode>,
    /// Its wires, and the pairs of radios that may hear each other.
    pub links: Vec<LabLink>,
    /// Its radio channels.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub channels: Vec<LabChannel>,
    /// Its traffic.
    pub flows: Vec<LabFlow>,
    /// Its expectations, in words.
    pub expectations: Vec<String>,
    /// What was left out because it cannot be run, in words.
    pub skipped: Vec<String>,
    /// Whether the control traffic of `command` daemons was counted, which older builds did not do.
    #[serde(default)]
    pub counts_commands: bool,
}

/// The recorded part of a [`meshbed_model::Channel`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LabChannel {
    /// Its name.
    pub name: String,
    /// `builtin` or `hwsim`.
    pub medium: String,
    /// How many radios are on it.
    pub radios: usize,
    /// The distance at which half of the frames arrive, shadowing aside; `None` if distance does not matter.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub range_m: Option<f64>,
}

/// The recorded part of a [`meshbed_model::Flow`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the fields are those of the plan")]
pub struct LabFlow {
    pub name: String,
    pub from: NodeId,
    pub to: NodeId,
    pub kind: String,
    pub family: Family,
    #[serde(default)]
    pub start_s: f64,
    #[serde(default)]
    pub stop_s: Option<f64>,
}

impl From<&Flow> for LabFlow {
    fn from(flow: &Flow) -> Self {
        Self {
            name: flow.name.clone(),
            from: flow.from,
            to: flow.to,
            kind: flow.traffic.kind().into(),
            family: flow.family,
            start_s: seconds::of(flow.start),
            stop_s: flow.stop.map(seconds::of),
        }
    }
}

/// The recorded part of a [`meshbed_model::Node`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the fields are those of the plan")]
pub struct LabNode {
    pub name: String,
    pub label: Option<String>,
    pub ipv4: Ipv4Addr,
    pub ipv6: Ipv6Addr,
    pub position: Option<[f64; 2]>,
    pub location: Option<[f64; 2]>,
    pub protocol: String,
}

/// The recorded part of a [`meshbed_model::Link`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the fields are those of the plan")]
pub struct LabLink {
    pub ends: [NodeId; 2],
    pub interfaces: [String; 2],
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub channel: Option<ChannelId>,
    pub forward: Impairment,
    pub reverse: Impairment,
}

impl Lab {
    /// The address families that its nodes have.
    pub fn families(&self) -> &'static [Family] {
        Family::both_or(self.family)
    }

    /// How many of its links are wires.
    pub fn wires(&self) -> usize {
        self.links.iter().filter(|link| link.channel.is_none()).count()
    }
}

impl LabNode {
    pub(crate) fn address(&self, family: Family) -> IpAddr {
        if family == Family::V4 { self.ipv4.into() } else { self.ipv6.into() }
    }
}

impl From<&Plan> for Lab {
    fn from(plan: &Plan) -> Self {
        let nodes = plan.nodes.iter().map(|node| LabNode {
            name: node.name.clone(),
            label: node.label.clone(),
            ipv4: node.ipv4,
            ipv6: node.ipv6,
            position: node.position,
            location: node.location,
            protocol: node.routing.protocol().into(),
        });
        let links = plan.links.iter().map(|link| LabLink {
            ends: link.ends,
            interfaces: [0, 1].map(|side| link.interface(side)),
            channel: link.pair.map(|pair| pair.channel),
            forward: link.impairments[0],
            reverse: link.impairments[1],
        });
        let channels = plan.channels.iter().enumerate().map(|(id, channel)| LabChannel {
            name: channel.name.clone(),
            medium: channel.medium.name().into(),
            radios: plan.radios.iter().filter(|radio| radio.channel == id).count(),
            range_m: crate::radio_range::range(channel),
        });
        Self {
            channels: channels.collect(),
            flows: plan.flows.iter().map(Into::into).collect(),
            skipped: plan.skipped.clone(),
            counts_commands: true,
            name: plan.name.clone(),
            seed: plan.seed,
            duration_s: plan.duration.map(seconds::of),
            family: plan.only_family(),
            observer: plan.observer(),
            nodes: nodes.collect(),
            links: links.collect(),
            expectations: plan.expectations.iter().map(|expectation| expectation.describe(plan)).collect(),
        }
    }
}

/// What a node is doing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NodeState {
    /// It is on.
    #[default]
    Running,
    /// It was shut down.
    Stopped,
    /// It lost power.
    Killed,
    /// It is on, but its daemon exited unasked.
    Crashed,
}

impl NodeState {
    /// Whether it is part of the true graph.
    pub fn is_on(self) -> bool {
        matches!(self, Self::Running | Self::Crashed)
    }
}

/// What a pair of radios hear of each other.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct RadioSample {
    /// The link.
    pub link: LinkId,
    /// From its first end to its second; `None` if nothing gets through.
    pub forward: Option<Reception>,
    /// The other way.
    pub reverse: Option<Reception>,
}

/// How one radio's frames reach another.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reception {
    /// Their strength.
    pub signal_dbm: i8,
    /// The rate of unicast frames.
    pub bitrate_bps: u64,
    /// The chance that one transmission of a full-sized frame arrives, if nobody else sends.
    pub delivery: f64,
}

/// What one link carried.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct LinkSample {
    /// The link.
    pub link: LinkId,
    /// From its first end to its second.
    pub forward: Measured,
    /// The other way.
    pub reverse: Measured,
}

/// What one direction of a link carried. All but the throughput count from the link's last change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Measured {
    /// The rate at which frames arrived since the previous sample.
    pub throughput_bps: u64,
    /// The frames that were offered.
    pub packets: u64,
    /// Those that were lost, or found the queue full.
    pub lost: u64,
    /// The mean time that the others took; `None` where the kernel carries the link.
    pub delay_s: Option<f64>,
}

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    /// Its duration passed, or it had none and was asked to end.
    Finished,
    /// It was asked to end early.
    Interrupted,
    /// It could not go on, or a daemon died.
    Broken,
}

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
    /// The latest round trip.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rtt_sample_s: Option<f64>,
    /// The expected number of transmissions, where the protocol knows how well it is heard.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub etx: Option<f64>,
    /// What the Directional Airtime metric knows of the neighbour's packets.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dat: Option<DatWindow>,
}

/// The inputs of the Directional Airtime metric.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct DatWindow {
    /// The packets that arrived within the window.
    pub received: f64,
    /// Those that were sent.
    pub total: f64,
    /// The link's speed.
    pub bitrate_bps: Option<u64>,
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
