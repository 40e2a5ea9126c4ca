//! The kernel's routes, as netlink carries them.

use std::collections::HashSet;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use rtnetlink::RouteMessageBuilder;
use rtnetlink::packet_route::route::RouteMessage;

use super::netlink::{Connection, address, attribute, number};
use crate::owner::{DIVERSION, Owner};

/// The length of `struct rtmsg`, and of `struct fib_rule_hdr`.
pub const HEADER: usize = 12;
/// The attribute for a rule's priority, from linux/fib_rules.h.
pub const FRA_PRIORITY: u16 = 6;

/// The prefixes of one owner's routes in the main table.
pub(crate) fn prefixes(kernel: &mut Connection, owner: Owner) -> io::Result<HashSet<IpNet>> {
    let parse = |body: &[u8]| {
        let (header, rest) = body.split_first_chunk::<HEADER>()?;
        let &[family, length, source_length, _, table, protocol, ..] = header;
        let priority = attribute(rest, libc::RTA_PRIORITY).and_then(number)?;
        let is_its = (table, source_length) == (libc::RT_TABLE_MAIN, 0)
            && Owner { protocol: protocol.into(), priority } == owner;
        prefix(family, attribute(rest, libc::RTA_DST).and_then(address), length).filter(|_| is_its)
    };
    let mut prefixes = HashSet::new();
    for family in [libc::AF_INET, libc::AF_INET6] {
        let mut header = [0; HEADER];
        (header[0], header[5]) = (family as u8, owner.protocol.into());
        kernel.dump(libc::RTM_GETROUTE, &header, |body| prefixes.extend(parse(body)))?;
    }
    Ok(prefixes)
}

/// Whether a route is the twin by which backpressure takes over another, and then forwards as that one says.
pub fn is_diversion(protocol: u8, priority: u32) -> bool {
    Owner { protocol: protocol.into(), priority } == DIVERSION
}

/// A prefix in the `family` of a message's header, which names no address for the length 0.
pub fn prefix(family: u8, address: Option<IpAddr>, length: u8) -> Option<IpNet> {
    let unspecified = match i32::from(family) {
        libc::AF_INET => Ipv4Addr::UNSPECIFIED.into(),
        libc::AF_INET6 => Ipv6Addr::UNSPECIFIED.into(),
        _ => return None,
    };
    IpNet::new(address.unwrap_or(unspecified), length).ok()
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
