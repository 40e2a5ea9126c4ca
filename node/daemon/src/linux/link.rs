//! Interfaces and their addresses.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use rtnetlink::AddressMessageBuilder;
use rtnetlink::packet_core::{DefaultNla, Emitable};

use super::netlink::{self, Connection, REPLACE, Request, attribute, number};

/// The lengths of `struct ifinfomsg` and `struct ifaddrmsg`.
const LINK_HEADER: usize = 16;
const ADDRESS_HEADER: usize = 8;

pub(crate) struct Link {
    pub index: u32,
    pub name: String,
    pub mtu: u32,
    /// It is up, and has a carrier.
    pub is_running: bool,
    /// It is a veth, a bridge, a tunnel or the like.
    pub is_virtual: bool,
}

impl Link {
    pub(crate) fn parse(body: &[u8]) -> Option<Self> {
        let (header, rest) = body.split_at_checked(LINK_HEADER)?;
        let running = (libc::IFF_UP | libc::IFF_LOWER_UP).cast_unsigned();
        let name = attribute(rest, libc::IFLA_IFNAME)?;
        Some(Self {
            index: number(&header[4..])?,
            name: String::from_utf8_lossy(name.strip_suffix(&[0]).unwrap_or(name)).into(),
            mtu: attribute(rest, libc::IFLA_MTU).and_then(number).unwrap_or_default(),
            is_running: number(&header[8..])? & running == running,
            is_virtual: attribute(rest, libc::IFLA_LINKINFO)
                .and_then(|info| attribute(info, libc::IFLA_INFO_KIND))
                .is_some(),
        })
    }
}

pub(crate) fn links(kernel: &mut Connection) -> io::Result<Vec<Link>> {
    let mut links = Vec::new();
    kernel.dump(libc::RTM_GETLINK, &[0; LINK_HEADER], |body| links.extend(Link::parse(body)))?;
    Ok(links)
}

/// Those that packets can be sent from, each with the index of its interface.
pub(crate) fn addresses(kernel: &mut Connection) -> io::Result<Vec<(u32, IpAddr)>> {
    let parse = |body: &[u8]| {
        let (header, rest) = body.split_at_checked(ADDRESS_HEADER)?;
        // With a peer, `IFA_ADDRESS` is the peer's.
        let own = attribute(rest, libc::IFA_LOCAL).or_else(|| attribute(rest, libc::IFA_ADDRESS))?;
        let is_usable = u32::from(header[2]) & (libc::IFA_F_TENTATIVE | libc::IFA_F_DADFAILED) == 0;
        number(&header[4..]).zip(netlink::address(own)).filter(|_| is_usable)
    };
    let mut addresses = Vec::new();
    kernel.dump(libc::RTM_GETADDR, &[0; ADDRESS_HEADER], |body| addresses.extend(parse(body)))?;
    Ok(addresses)
}

/// Gives an interface a /32 or a /128.
pub(crate) fn add_address(kernel: &mut Connection, index: u32, address: IpAddr) -> io::Result<()> {
    let message = match address {
        IpAddr::V4(address) => {
            AddressMessageBuilder::<Ipv4Addr>::new().index(index).address(address, 32).build()
        }
        IpAddr::V6(address) => {
            AddressMessageBuilder::<Ipv6Addr>::new().index(index).address(address, 128).build()
        }
    };
    kernel.request(Request::new(libc::RTM_NEWADDR, REPLACE, &message))
}

pub(crate) fn bring_up(kernel: &mut Connection, index: u32) -> io::Result<()> {
    set(kernel, index, libc::IFF_UP.cast_unsigned(), &[])
}

pub(crate) fn set_mtu(kernel: &mut Connection, index: u32, mtu: u32) -> io::Result<()> {
    set(kernel, index, 0, &[DefaultNla::new(libc::IFLA_MTU, mtu.to_ne_bytes().into())])
}

/// Turns `flags` on, and leaves the others as they are.
fn set(kernel: &mut Connection, index: u32, flags: u32, settings: &[DefaultNla]) -> io::Result<()> {
    let mut body = [0, index, flags, flags].map(u32::to_ne_bytes).concat();
    body.resize(LINK_HEADER + settings.buffer_len(), 0);
    settings.emit(&mut body[LINK_HEADER..]);
    kernel.request(Request { kind: libc::RTM_SETLINK, flags: 0, body })
}
