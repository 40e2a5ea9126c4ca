//! An interface, as a protocol sees it.

use std::net::{Ipv4Addr, Ipv6Addr};

/// The driver's number for an interface. On Linux it is the interface index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InterfaceId(pub u32);

/// An interface that can send and receive.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    /// The driver's number for it.
    pub id: InterfaceId,
    /// Its name, for logs and status.
    pub name: String,
    /// The largest IP packet it carries.
    pub mtu: usize,
    /// The address that control packets come from.
    pub link_local: Ipv6Addr,
    /// Its IPv4 address, if it has one.
    pub ipv4: Option<Ipv4Addr>,
}
