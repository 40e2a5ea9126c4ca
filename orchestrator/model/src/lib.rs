//! From a lab file, or another tool's topology, to a checked [`Plan`].
//!
//! Reading collects every mistake with its place, and gives a plan only if there is none.

mod container;
mod daemon;
mod document;
mod export;
mod figure;
mod flow;
mod hosts;
mod impairment;
mod import;
mod lab;
mod mobility;
mod name;
mod plan;
mod radio;
mod routing;
mod schedule;
pub mod units;
mod write;

pub use container::{Bind, Container};
pub use daemon::DaemonConfig;
pub use document::{Override, Problem, Problems};
pub use figure::{Bound, Figure, Unit};
pub use flow::{Family, Flow, FlowId, Pattern, Traffic};
pub use hosts::StaticRoute;
pub use impairment::{Impairment, Patch};
pub use mobility::{Motion, Track, Waypoint};
pub use name::{slug, suggestion};
pub use plan::{LabFile, Link, LinkId, Node, NodeId, Plan, Purpose};
pub use radio::{Channel, ChannelId, Medium, Mode, Propagation, Radio, RadioId, RadioPair, link_local_of};
pub use routing::{CommandDaemon, Routing};
pub use schedule::{Action, Check, Expectation, LinkState, NodeCommand, Scheduled, When};
