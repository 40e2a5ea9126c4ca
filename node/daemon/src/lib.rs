//! The routing daemon: it connects a protocol's state machine to Linux.

mod args;
mod driver;
mod interfaces;
mod kernel;
mod log;
mod netjson;
pub mod netlink;
mod plane;
mod privileges;
mod reports;
mod stations;
pub mod status;
mod table;
mod timer;
mod udp;

pub use args::Args;
pub use kernel::has_ipv4_via_ipv6;
pub use plane::DEVICE as TUN_DEVICE;
