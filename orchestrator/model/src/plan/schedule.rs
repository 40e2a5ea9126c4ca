//! What happens during a run, and what should be true.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::units::show_duration;
use crate::{Bound, FlowId, NodeId, Patch, Plan};
use meshbed_config::document::word;

/// An action and its time.
#[derive(Clone, Debug, PartialEq)]
pub struct Scheduled {
    /// Counted from the start of the daemons.
    pub at: Duration,
    /// What is done.
    pub action: Action,
}

/// Something done to a running lab.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Changes every link between two nodes.
    Link {
        /// The nodes, in the order that `set` refers to.
        ends: [NodeId; 2],
        /// The new state, if it changes.
        state: Option<LinkState>,
        /// New settings for what each of `ends` sends.
        set: Box<[Patch; 2]>,
    },
    /// Changes every link between these nodes and the rest.
    Partition(Vec<NodeId>, LinkState),
    /// Turns a node off or on.
    Node(NodeId, NodeCommand),
    /// Starts a shell command in a node, and does not wait for it.
    Run(NodeId, String),
    /// Sends a node to a position, at so many metres a second or else at once.
    Move(NodeId, [f64; 2], Option<f64>),
}

/// Whether a link carries packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LinkState {
    /// It does.
    #[default]
    Up,
    /// It drops everything, and neither end is told.
    Cut,
    /// Both ends lose their carrier.
    Down,
}

/// How a node is turned off or on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NodeCommand {
    /// Its daemon says goodbye, and then its links fall silent.
    Stop,
    /// Its daemon dies and its links fall silent at once, as in a power cut.
    Kill,
    /// Its links come back and a new daemon starts.
    Start,
}

impl LinkState {
    pub(crate) const WORDS: &[(&str, Self)] = &[("up", Self::Up), ("cut", Self::Cut), ("down", Self::Down)];
}

impl NodeCommand {
    pub(crate) const WORDS: &[(&str, Self)] =
        &[("stop", Self::Stop), ("kill", Self::Kill), ("start", Self::Start)];
}

/// Something that should be true.
#[derive(Clone, Debug, PartialEq)]
pub struct Expectation {
    /// When it is judged.
    pub when: When,
    /// What is judged.
    pub check: Check,
}

/// When an expectation is judged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum When {
    /// At this time, before any event of the same time.
    At(Duration),
    /// At any moment between the last event before this time, and this time.
    By(Duration),
    /// When the run ends.
    End,
}

impl When {
    /// The time at which it is decided at the latest.
    pub fn deadline(self) -> Option<Duration> {
        match self {
            Self::At(time) | Self::By(time) => Some(time),
            Self::End => None,
        }
    }
}

/// What an expectation asks.
#[derive(Clone, Debug, PartialEq)]
pub enum Check {
    /// Whether routes lead from every node to every node that it is connected to.
    Converged(bool),
    /// Packets from the first node to the last pass exactly these nodes, in both address families.
    Path(Vec<NodeId>),
    /// Figures of a flow, or of the whole network, lie within these bounds.
    Figures(Option<FlowId>, Vec<Bound>),
    /// A shell command in a node exits with status 0.
    Run(NodeId, String),
}

impl Action {
    /// A few words for people.
    pub fn describe(&self, plan: &Plan) -> String {
        let name = |node: NodeId| &plan.nodes[node].name;
        match self {
            Self::Link { ends: [a, b], state, set } => {
                let (a, b) = (name(*a), name(*b));
                let mut parts: Vec<_> =
                    state.iter().map(|state| word(LinkState::WORDS, state).to_string()).collect();
                parts.push(set[0].to_string());
                if set[0] != set[1] {
                    parts.push(format!("from {b}: {}", set[1]));
                }
                parts.retain(|part| !part.is_empty());
                format!("link {a} - {b}: {}", parts.join("; "))
            }
            Self::Partition(nodes, state) => {
                let names: Vec<_> = nodes.iter().take(5).map(|&node| name(node).as_str()).collect();
                let more =
                    if nodes.len() > 5 { format!(" and {} more", nodes.len() - 5) } else { String::new() };
                format!(
                    "links from {}{more} to the rest: {}",
                    names.join(", "),
                    word(LinkState::WORDS, state)
                )
            }
            Self::Node(node, command) => {
                format!("node {}: {}", name(*node), word(NodeCommand::WORDS, command))
            }
            Self::Run(node, command) => format!("node {}: run `{}`", name(*node), command.trim()),
            Self::Move(node, [east, north], speed) => {
                let speed = speed.map(|speed| format!(" at {}m/s", (speed * 100.0).round() / 100.0));
                format!("node {}: move to [{east}, {north}]{}", name(*node), speed.unwrap_or_default())
            }
        }
    }
}

impl Expectation {
    /// A few words for people.
    pub fn describe(&self, plan: &Plan) -> String {
        let name = |node: &NodeId| plan.nodes[*node].name.as_str();
        let what = match &self.check {
            Check::Converged(true) => "converged".into(),
            Check::Converged(false) => "not converged".into(),
            Check::Path(path) => format!("path {}", path.iter().map(name).collect::<Vec<_>>().join(" > ")),
            Check::Figures(flow, bounds) => {
                let bounds = bounds.iter().map(Bound::to_string).collect::<Vec<_>>().join(", ");
                return flow.map(|flow| format!("flow {}: ", plan.flows[flow].name)).unwrap_or_default()
                    + &bounds;
            }
            Check::Run(node, command) => format!("`{}` succeeds on {}", command.trim(), name(node)),
        };
        match self.when {
            When::At(time) => format!("{what} at {}", show_duration(time)),
            When::By(time) => format!("{what} by {}", show_duration(time)),
            When::End => format!("{what} at the end"),
        }
    }
}
