//! Mesh routing protocols as state machines.
//!
//! Nothing here opens a socket or reads a clock. Time, packets and a seed go in through [`Router`];
//! packets, route changes and the next deadline come out.

pub mod babel;
mod etx;
pub mod hsls;
mod router;
pub mod status;

pub use router::{
    Forwarding, Incoming, Interface, InterfaceId, LinkReport, RouteChange, Router, Transmit, Transport,
};
