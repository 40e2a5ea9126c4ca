//! What marks a kernel route as ours.

use meshbed_config::Protocol;
use rtnetlink::packet_route::route::RouteProtocol;

/// Above what static routes, DHCP and router advertisements use, so theirs win and are never replaced.
const PRIORITY: u32 = 4242;

/// What marks a route as this daemon's. Each protocol has its own, so that they can share a host.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Owner {
    pub protocol: RouteProtocol,
    pub priority: u32,
}

/// The owner of the routes that lead packets into backpressure's queues, just ahead of OLSRv2's.
pub(crate) const DIVERSION: Owner = Owner { protocol: RouteProtocol::Other(100), priority: PRIORITY + 1 };

impl Owner {
    pub(crate) fn of(routing: &Protocol) -> Self {
        let (protocol, rank) = match routing {
            Protocol::Babel(_) => (RouteProtocol::Babel, 0),
            // The number that olsrd2 has made customary.
            Protocol::Olsrv2(_) => (DIVERSION.protocol, 2),
            Protocol::Hsls(_) => (RouteProtocol::from(101), 4),
        };
        Self { protocol, priority: PRIORITY + rank }
    }
}
