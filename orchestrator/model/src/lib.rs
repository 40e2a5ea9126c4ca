//! From a lab file, or another tool's topology, to a checked [`Plan`].
//!
//! Reading collects every mistake with its place, and gives a plan only if there is none.

mod container;
mod export;
mod figure;
mod file;
mod graph;
mod hosts;
mod impairment;
mod lab;
mod plan;
mod routing;
mod write;

pub use container::{Bind, Container};
pub use figure::{Bound, Figure, Unit};
pub use file::LabFile;
pub use hosts::StaticRoute;
pub use impairment::{Impairment, Patch};
pub use meshbed_config::name::{slug, suggestion};
pub use meshbed_config::{Override, Problem, Problems, units};
pub use meshbed_import::trace::Waypoint;
pub use plan::flow::{Family, Flow, FlowId, Pattern, Traffic};
pub use plan::mobility::{Motion, Track};
pub use plan::observer::Observer;
pub use plan::radio::{Channel, ChannelId, Medium, Mode, Propagation, Radio, RadioId, RadioPair};
pub use plan::schedule::{Action, Check, Expectation, LinkState, NodeCommand, Scheduled, When};
pub use plan::{Link, LinkId, Node, NodeId, Plan, Purpose};
pub use routing::{CommandDaemon, OLSRD2_TICK, Routing, Subset};
pub use write::yaml;
