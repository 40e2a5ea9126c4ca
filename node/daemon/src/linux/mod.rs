//! The kernel's interfaces that both the daemon and the lab use.

pub mod netlink;
pub mod packet_socket;
pub mod route;
pub mod sysctl;
pub mod table;
