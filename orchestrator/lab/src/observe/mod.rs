//! Looking at a running lab from outside: its nodes' kernel routes, their packets, and packets of our own.

mod capture;
pub(crate) mod kernel;
mod notifications;
mod pacing;
mod packet_check;
mod probes;
mod routes;

pub use self::capture::{Capture, Limits};
pub(crate) use self::packet_check::check_with_pings;
pub(crate) use self::probes::Prober;
pub(crate) use self::routes::RouteMonitor;
