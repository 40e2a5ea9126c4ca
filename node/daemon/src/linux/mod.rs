//! The kernel's interfaces that the daemon uses. The lab shares some of them.

pub(crate) mod link;
pub(crate) mod neighbour;
pub mod netlink;
pub mod packet_socket;
pub mod route;
pub mod sysctl;
