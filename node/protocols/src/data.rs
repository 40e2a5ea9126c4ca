//! Data packets, for a protocol that queues and forwards them itself.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use crate::InterfaceId;

pub(crate) const TCP: u8 = 6;
const UDP: u8 = 17;
const SCTP: u8 = 132;

/// A flow, by as many of its fields as are known or wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FlowId {
    /// Where it goes.
    pub destination: IpAddr,
    /// Where it comes from.
    pub source: Option<IpAddr>,
    /// Its IP protocol number.
    pub protocol: Option<u8>,
    /// Its source port and its destination port.
    pub ports: Option<[u16; 2]>,
}

impl fmt::Display for FlowId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let end = |address: IpAddr, side: usize| match self.ports {
            Some(ports) => std::net::SocketAddr::new(address, ports[side]).to_string(),
            None => address.to_string(),
        };
        self.source.map_or(Ok(()), |source| write!(f, "{} > ", end(source, 0)))?;
        f.write_str(&end(self.destination, 1))?;
        self.protocol.map_or(Ok(()), |protocol| write!(f, " proto {protocol}"))
    }
}

/// An IP packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Datagram {
    /// All of its flow's fields.
    pub flow: FlowId,
    /// Its length, with the IP header.
    pub length: usize,
    /// The packet. A simulator may put anything else here.
    pub bytes: Vec<u8>,
}

impl Datagram {
    /// `None` unless it starts with an IP header.
    pub fn parse(bytes: Vec<u8>) -> Option<Self> {
        let (source, destination, protocol) = match bytes.first()? >> 4 {
            4 => (IpAddr::from(field::<4>(&bytes, 12)?), field::<4>(&bytes, 16)?.into(), bytes[9]),
            6 => (field::<16>(&bytes, 8)?.into(), field::<16>(&bytes, 24)?.into(), bytes[6]),
            _ => return None,
        };
        let flow = FlowId { destination, source: Some(source), protocol: Some(protocol), ports: None };
        let mut datagram = Self { flow, length: bytes.len(), bytes };
        let header = datagram.transport().filter(|_| matches!(protocol, TCP | UDP | SCTP));
        let ports = header.and_then(|header| Some([field(header, 0)?, field(header, 2)?]));
        datagram.flow.ports = ports.map(|ports| ports.map(u16::from_be_bytes));
        Some(datagram)
    }

    /// What follows the IP header, unless the packet is an IPv4 fragment.
    pub(crate) fn transport(&self) -> Option<&[u8]> {
        if self.flow.destination.is_ipv6() {
            return self.bytes.get(40..);
        }
        let is_whole = u16::from_be_bytes(field(&self.bytes, 6)?) & 0x3fff == 0;
        self.bytes.get(4 * usize::from(self.bytes[0] & 0x0f)..).filter(|_| is_whole)
    }
}

pub(crate) fn field<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

/// Where a packet goes next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outlet {
    /// To a neighbour, as it is.
    Neighbour {
        /// The interface it is on.
        interface: InterfaceId,
        /// Its address, which may be IPv6 for an IPv4 packet.
        next_hop: IpAddr,
    },
    /// To this host.
    Local,
}

/// The queues of a router that forwards packets itself.
///
/// The driver has already decremented a packet's TTL and checked its size. Drain
/// [`dequeue`](Self::dequeue) after each packet, and after each other input to the router.
pub trait DataPlane {
    /// Takes a packet for a prefix that the router has a route to, or TCP for one of its [own](Self::own).
    fn enqueue(&mut self, now: Duration, datagram: Datagram);
    /// The next packet that may leave.
    fn dequeue(&mut self, now: Duration) -> Option<(Outlet, Datagram)>;
    /// This host's addresses for which it puts TCP segments back in order.
    fn own(&self) -> Vec<IpAddr>;
    /// The driver can bring no more packets. The router goes on as one without a data plane.
    fn abandon(&mut self);
}
