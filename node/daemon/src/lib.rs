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
pub mod route;
mod stations;
pub mod status;
mod sysctl;
pub mod table;
mod timer;
mod turns;
mod udp;

pub use args::Args;
pub use interfaces::PROMPT;
pub use plane::DEVICE as TUN_DEVICE;
pub use sysctl::has_ipv4_via_ipv6;
