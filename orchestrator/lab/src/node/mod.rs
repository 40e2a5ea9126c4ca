//! A node as a machine: its network namespace, its interfaces, its processes and its container.

pub(crate) mod command;
mod container;
pub(crate) mod interfaces;
mod namespace;
mod netlink;
mod process;
mod socket;
pub(crate) mod terminal;

pub(crate) use self::container::Containers;
pub use self::container::{Docker, extra_hosts, toolbox};
pub use self::namespace::sysctls;
pub(crate) use self::namespace::{LOOPBACK, Namespace, release_all};
pub(crate) use self::netlink::Netlink;
pub(crate) use self::process::{Ended, Process};
