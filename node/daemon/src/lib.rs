//! The routing daemon: it connects a protocol's state machine to Linux.

mod args;
mod driver;
mod interfaces;
mod kernel;
mod log;
mod netjson;
pub mod netlink;
mod owner;
mod plane;
mod privileges;
mod reports;
mod stations;
pub mod status;
mod sysctl;
mod table;
mod timer;
mod udp;

pub use args::Args;
pub use plane::DEVICE as TUN_DEVICE;
pub use sysctl::has_ipv4_via_ipv6;
