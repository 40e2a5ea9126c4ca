//! An OLSRv2 interface, and which of its two carriers takes each family's messages.
//!
//! IPv4 messages travel over IPv4 where the interface has an IPv4 address. Elsewhere they ride in the
//! IPv6 packets, and the routes that follow from them get IPv6 next hops.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::duplicates::Set;
use super::family::IPV4;
use crate::rfc5444::{IPV4_GROUP, TRANSPORT};
use crate::{Interface, LinkReport};

/// Past this many reports on one interface, those about no neighbour are dropped.
pub(super) const MAX_REPORTS: usize = 1024;

pub(super) struct Port {
    pub interface: Interface,
    pub received: Set,
    /// The next packet sequence number over IPv4 and over IPv6 (RFC 8245 section 4.4.1).
    pub seqnos: [u16; 2],
    pub reports: BTreeMap<Option<IpAddr>, LinkReport>,
    /// Each family's last HELLO, after the digest of what it describes. Most repeat the one before.
    pub hellos: [Option<(u64, Vec<Vec<u8>>)>; 2],
}

impl Port {
    /// The source address of the packets that carry a family's messages.
    pub(super) fn source(&self, family: usize) -> IpAddr {
        let ipv4 = self.interface.ipv4.filter(|_| family == IPV4);
        ipv4.map_or(self.interface.link_local.into(), IpAddr::V4)
    }
}

pub(super) fn group(source: IpAddr) -> IpAddr {
    if source.is_ipv4() { IPV4_GROUP.into() } else { TRANSPORT.group.into() }
}
