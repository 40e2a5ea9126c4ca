//! From a lab file, or another tool's topology, to a checked [`Plan`].
//!
//! Reading collects every mistake with its place, and gives a plan only if there is none.

mod container;
mod daemon;
mod document;
mod export;
mod figure;
mod file;
mod format;
mod graph;
mod hosts;
mod impairment;
mod import;
mod lab;
mod name;
mod plan;
mod routing;
pub mod units;
mod write;

pub use container::{Bind, Container};
pub use daemon::DaemonConfig;
pub use document::{Override, Problem, Problems};
pub use figure::{Bound, Figure, Unit};
pub use file::LabFile;
pub use hosts::StaticRoute;
pub use impairment::{Impairment, Patch};
pub use name::{slug, suggestion};
pub use plan::flow::{Family, Flow, FlowId, Pattern, Traffic};
pub use plan::mobility::{Motion, Track, Waypoint};
pub use plan::radio::{
    Channel, ChannelId, Medium, Mode, Propagation, Radio, RadioId, RadioPair, link_local_of,
};
pub use plan::schedule::{Action, Check, Expectation, LinkState, NodeCommand, Scheduled, When};
pub use plan::{Link, LinkId, Node, NodeId, Plan, Purpose};
pub use routing::{CommandDaemon, Routing};
