//! What the recorder asks of its driver.

use meshbed_model::{LinkId, NodeCommand, NodeId};

/// What the driver must do to make the lab match [`Recorder::state`](crate::Recorder::state).
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// Apply this wire's state and settings.
    Link(LinkId),
    /// Apply the [`Recorder::paths`](crate::Recorder::paths) of these pairs of radios.
    Air(Vec<LinkId>),
    /// Turn this node off or on.
    Node(NodeId, NodeCommand),
    /// Start a shell command.
    Run {
        /// Where.
        node: NodeId,
        /// What.
        command: String,
        /// If it decides an expectation, tell [`Recorder::command_ended`](crate::Recorder::command_ended).
        expectation: Option<usize>,
    },
}
