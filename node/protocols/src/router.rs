//! What a driver needs to know about any protocol.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::status::Status;
use crate::{DataPlane, Interface, InterfaceId};

/// Where a protocol's packets travel.
#[derive(Clone, Copy, Debug)]
pub struct Transport {
    /// The UDP port, both source and destination.
    pub port: u16,
    /// The link-local group to join on each interface.
    pub group: Ipv6Addr,
    /// The same for IPv4, if the protocol also travels over that.
    pub ipv4_group: Option<Ipv4Addr>,
}

/// A UDP payload that came from and to the protocol's port.
#[derive(Clone, Copy, Debug)]
pub struct Incoming<'a> {
    /// Where it arrived.
    pub interface: InterfaceId,
    /// Who sent it.
    pub source: IpAddr,
    /// When it arrived, which on a busy host is earlier than when it is handled.
    pub arrived: Duration,
    /// The payload.
    pub payload: &'a [u8],
}

/// A UDP payload that must not leave its link.
#[derive(Clone, Debug)]
pub struct Transmit {
    /// Where it leaves.
    pub interface: InterfaceId,
    /// The protocol's group, or one neighbour.
    pub destination: IpAddr,
    /// The payload.
    pub payload: Vec<u8>,
}

/// What the link layer knows about an interface, or about one neighbour on it.
///
/// Each report replaces the one before it for the same interface and neighbour.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LinkReport {
    /// An address of the neighbour. `None` stands for every neighbour without a report of its own.
    pub neighbour: Option<IpAddr>,
    /// The rate of incoming unicast frames.
    pub bitrate_bps: Option<u64>,
    /// The rate of outgoing unicast frames.
    pub outgoing_bitrate_bps: Option<u64>,
    /// The strength of incoming frames.
    pub signal_dbm: Option<i8>,
    /// The noise floor.
    pub noise_dbm: Option<i8>,
    /// A running count of the frames that arrived from the neighbour.
    pub frames_received: Option<u64>,
    /// A running count of the frames that the neighbour sent us, arrived or not.
    pub frames_total: Option<u64>,
}

/// What to do with packets for a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Forwarding {
    /// Hand them to a neighbour.
    Via {
        /// The interface it is on.
        interface: InterfaceId,
        /// Its address, which may be IPv6 for an IPv4 prefix.
        next_hop: IpAddr,
    },
    /// Refuse them, even if a shorter prefix matches.
    Unreachable,
}

/// A change to the forwarding table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RouteChange {
    /// The destination.
    pub prefix: IpNet,
    /// Its new entry, or `None` to remove it.
    pub forwarding: Option<Forwarding>,
}

/// One router's instance of a routing protocol.
///
/// Times count from any fixed origin and never go back. After each input, drain
/// [`poll_route`](Self::poll_route) and then [`poll_transmit`](Self::poll_transmit), in that order: a
/// neighbour may act on an announcement at once, so the route behind it must already be in place.
/// A driver that cannot write all routes at once may go on receiving and sending meanwhile. A protocol
/// whose freedom from loops rests on that order then holds back what it would say of those routes.
pub trait Router {
    /// Where this protocol's packets travel.
    fn transport(&self) -> Transport;
    /// What the wall clock reads. A router that is never told takes `now` for POSIX time.
    fn set_clock(&mut self, _now: Duration, _posix: Duration) {}
    /// An interface became usable, or its addresses or MTU changed.
    fn interface_up(&mut self, now: Duration, interface: Interface);
    /// An interface lost its carrier or went away.
    fn interface_down(&mut self, now: Duration, id: InterfaceId);
    /// The link layer has news about an interface that is up. It holds until the interface goes down.
    fn link_report(&mut self, _now: Duration, _interface: InterfaceId, _report: LinkReport) {}
    /// A packet arrived.
    fn handle_packet(&mut self, now: Duration, packet: Incoming<'_>);
    /// The time given by [`poll_timeout`](Self::poll_timeout) has come.
    fn handle_timeout(&mut self, now: Duration);
    /// Withdraws every route and says goodbye. Drain the outputs once more, then drop the router.
    fn shut_down(&mut self, now: Duration);
    /// Whether [`poll_route`](Self::poll_route) has anything.
    fn has_route_changes(&self) -> bool;
    /// How long a driver may leave those unwritten.
    fn max_route_delay(&self) -> Duration {
        Duration::MAX
    }
    /// The next change to the forwarding table.
    fn poll_route(&mut self) -> Option<RouteChange>;
    /// The next packet. It may carry `now` as a timestamp, so send it at once.
    fn poll_transmit(&mut self, now: Duration) -> Option<Transmit>;
    /// When there is next something to do.
    fn poll_timeout(&self) -> Option<Duration>;
    /// How late that may be done, by a driver that also does it whenever a packet wakes it.
    fn latest_timeout(&self) -> Option<Duration> {
        self.poll_timeout()
    }
    /// Its queues, if it forwards data packets itself. Its routes then only say which ones it wants.
    fn data_plane(&mut self) -> Option<&mut dyn DataPlane> {
        None
    }
    /// Neighbours and counters, and with `routes` the route table too.
    fn status(&self, routes: bool) -> Status;
}
