//! An entry of the kernel's routing table, as netlink carries it.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use rtnetlink::RouteMessageBuilder;
use rtnetlink::packet_route::AddressFamily;
use rtnetlink::packet_route::route::{RouteHeader, RouteMessage, RouteProtocol, RouteType};

use super::netlink::{Connection, address, attributes, number};
use crate::owner::{DIVERSION, Owner};

/// The lengths of `struct rtmsg` and `struct rtnexthop`.
const ROUTE_HEADER: usize = 12;
const HOP_HEADER: usize = 8;
const RTA_VIA: u16 = 18;

/// An entry of the kernel's main routing table.
#[derive(Clone, Copy, Debug)]
pub struct Route {
    /// The destination.
    pub prefix: IpNet,
    /// Among entries for one prefix, the lowest wins.
    pub priority: u32,
    /// The index of the interface by which packets leave, or the first of several.
    pub interface: Option<u32>,
    /// The neighbour that packets go to, unless the destination is on the link.
    pub gateway: Option<IpAddr>,
    protocol: RouteProtocol,
}

impl Route {
    /// Reads the body of a message about a route. `None` if that is in another table, is for only some sources,
    /// or is the twin by which backpressure takes over a route.
    ///
    /// A large lab has millions, and this is several times faster than parsing every attribute.
    pub fn parse(body: &[u8]) -> Option<Self> {
        let header = RouteHeader::parse(body).ok()?;
        let unspecified: IpAddr = match header.address_family {
            _ if (header.table, header.source_prefix_length) != (RouteHeader::RT_TABLE_MAIN, 0) => {
                return None;
            }
            AddressFamily::Inet => Ipv4Addr::UNSPECIFIED.into(),
            AddressFamily::Inet6 => Ipv6Addr::UNSPECIFIED.into(),
            _ => return None,
        };
        let prefix = IpNet::new(unspecified, header.destination_prefix_length).ok()?;
        let mut route =
            Self { prefix, priority: 0, interface: None, gateway: None, protocol: header.protocol };
        route.read(body.get(ROUTE_HEADER..)?)?;
        route.interface.take_if(|_| header.kind != RouteType::Unicast);
        (route.owner() != DIVERSION).then_some(route)
    }

    fn read(&mut self, bytes: &[u8]) -> Option<()> {
        for (kind, value) in attributes(bytes) {
            match kind {
                libc::RTA_DST => self.prefix = IpNet::new(address(value)?, self.prefix.prefix_len()).ok()?,
                libc::RTA_PRIORITY => self.priority = number(value)?,
                libc::RTA_OIF => self.interface = number(value),
                libc::RTA_GATEWAY => self.gateway = address(value),
                // Its family comes first.
                RTA_VIA => self.gateway = address(value.get(2..)?),
                libc::RTA_MULTIPATH => {
                    let first = value.get(..u16::from_ne_bytes(*value.first_chunk()?).into())?;
                    self.interface = number(first.get(4..)?);
                    self.read(first.get(HOP_HEADER..)?)?;
                }
                _ => {}
            }
        }
        Some(())
    }

    pub(crate) fn owner(&self) -> Owner {
        Owner { protocol: self.protocol, priority: self.priority }
    }
}

/// The main routing table of the calling thread's network namespace, in both address families.
pub fn main_table() -> io::Result<Vec<Route>> {
    routes(&mut Connection::open()?, RouteProtocol::Unspec)
}

/// The main table. The kernel may leave out the routes that are not of `protocol`, if that names one.
pub(crate) fn routes(kernel: &mut Connection, protocol: RouteProtocol) -> io::Result<Vec<Route>> {
    let mut routes = Vec::new();
    for family in [libc::AF_INET, libc::AF_INET6] {
        let mut header = [0; ROUTE_HEADER];
        (header[0], header[5]) = (family as u8, protocol.into());
        kernel.dump(libc::RTM_GETROUTE, &header, |body| routes.extend(Route::parse(body)))?;
    }
    Ok(routes)
}

/// A request about `prefix` in the main table, which says nothing else yet.
pub fn route_to(prefix: IpNet) -> RouteMessage {
    match prefix {
        IpNet::V4(net) => {
            RouteMessageBuilder::<Ipv4Addr>::new().destination_prefix(net.addr(), net.prefix_len()).build()
        }
        IpNet::V6(net) => {
            RouteMessageBuilder::<Ipv6Addr>::new().destination_prefix(net.addr(), net.prefix_len()).build()
        }
    }
}
