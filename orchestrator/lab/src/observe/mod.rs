//! Looking at a running lab from outside: its nodes' kernel routes, and their packets.

mod capture;
pub(crate) mod kernel;
mod notifications;
mod routes;

pub use self::capture::{Capture, Limits};
pub(crate) use self::routes::RouteMonitor;
