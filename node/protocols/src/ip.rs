//! Facts about IP that every protocol needs.

use std::net::{IpAddr, Ipv6Addr};

use ipnet::IpNet;

/// The length of the IP and UDP headers.
pub const fn headers(ipv4: bool) -> usize {
    if ipv4 { 28 } else { 48 }
}

/// The link-local address that follows from a MAC address: the modified EUI-64 of RFC 4291, appendix A.
pub fn link_local_of([a, b, c, d, e, f]: [u8; 6]) -> Ipv6Addr {
    [0xfe, 0x80, 0, 0, 0, 0, 0, 0, a ^ 2, b, c, 0xff, 0xfe, d, e, f].into()
}

/// Embeds IPv4 in IPv6, as `::ffff:a.b.c.d`.
pub(crate) fn embed(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}

pub(crate) fn is_host(net: &IpNet) -> bool {
    net.prefix_len() == net.max_prefix_len()
}

/// Whether packets for it may cross more than one link.
pub(crate) fn is_routable(net: &IpNet) -> bool {
    let special = match net.addr() {
        IpAddr::V4(address) => address.is_link_local() || address.is_broadcast(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    };
    let address = net.addr();
    !(special
        || address.is_loopback()
        || address.is_multicast()
        || (address.is_unspecified() && is_host(net)))
}
