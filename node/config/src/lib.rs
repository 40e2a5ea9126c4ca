//! What a daemon's file and a lab file share: units, names, protocol parameters, and a YAML reader that points at
//! mistakes.

mod daemon;
pub mod document;
pub mod format;
pub mod name;
pub mod routing;
pub mod units;

pub use daemon::DaemonConfig;
pub use document::{Override, Problem, Problems};
pub use routing::Protocol;
