//! Other tools' topologies, recognised by their content, and their mobility traces.
//!
//! Whatever such a file calls a node is a name, even where it looks like an address.

mod builder;
mod formats;
mod json;
mod topology;
pub mod trace;
mod xml;

pub use formats::{UNUSABLE_ETX, format_names, read};
pub use topology::{Direction, Link, MAX_LINKS, MAX_NODES, Node, Topology, too_large};
