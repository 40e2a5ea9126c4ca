//! The kernel's table of neighbours' link-layer addresses.

use std::io;
use std::net::IpAddr;

use rtnetlink::packet_route::AddressFamily;
use rtnetlink::packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage, NeighbourState,
};

use super::netlink::{self, Connection, REPLACE, Request, attribute, number};

/// The length of `struct ndmsg`.
const HEADER: usize = 12;

pub(crate) struct Entry {
    pub interface: u32,
    pub address: IpAddr,
    pub link_layer: Vec<u8>,
    pub is_permanent: bool,
}

/// Those that have been resolved.
pub(crate) fn entries(kernel: &mut Connection) -> io::Result<Vec<Entry>> {
    let parse = |body: &[u8]| {
        let (header, rest) = body.split_at_checked(HEADER)?;
        Some(Entry {
            interface: number(&header[4..])?,
            address: netlink::address(attribute(rest, libc::NDA_DST)?)?,
            link_layer: attribute(rest, libc::NDA_LLADDR)?.into(),
            is_permanent: u16::from_ne_bytes([header[8], header[9]]) == libc::NUD_PERMANENT,
        })
    };
    let mut entries = Vec::new();
    kernel.dump(libc::RTM_GETNEIGH, &[0; HEADER], |body| entries.extend(parse(body)))?;
    Ok(entries)
}

/// Has the kernel ask for a neighbour's link-layer address, as it would for a packet.
pub(crate) fn resolve(kernel: &mut Connection, interface: u32, address: IpAddr) -> io::Result<()> {
    let (family, destination) = match address {
        IpAddr::V4(address) => (AddressFamily::Inet, NeighbourAddress::Inet(address)),
        IpAddr::V6(address) => (AddressFamily::Inet6, NeighbourAddress::Inet6(address)),
    };
    let mut message = NeighbourMessage::default();
    (message.header.family, message.header.ifindex) = (family, interface);
    (message.header.state, message.header.flags) = (NeighbourState::None, NeighbourFlags::Use);
    message.attributes.push(NeighbourAttribute::Destination(destination));
    kernel.request(Request::new(libc::RTM_NEWNEIGH, REPLACE, &message))
}
