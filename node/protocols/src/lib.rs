//! Mesh routing protocols as state machines.
//!
//! Nothing here opens a socket or reads a clock. Time, packets and a seed go in through [`Router`];
//! packets, route changes and the next deadline come out.

mod admission;
pub mod babel;
pub mod backpressure;
pub mod dat;
mod data;
mod etx;
pub mod hsls;
mod interface;
pub mod ip;
mod link_metric;
mod nhdp;
pub mod olsrv2;
mod reader;
mod rfc5148;
mod rfc5444;
mod router;
pub mod status;
#[cfg(test)]
mod testing;

pub use data::{DataPlane, Datagram, FlowId, Outlet};
pub use interface::{Interface, InterfaceId};
pub use router::{Forwarding, Incoming, LinkReport, RouteChange, Router, Transmit, Transport};
