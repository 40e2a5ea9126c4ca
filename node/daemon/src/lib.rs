//! The routing daemon: it connects a protocol's state machine to Linux.

mod args;
mod data_plane;
mod driver;
mod interfaces;
mod kernel_routes;
mod link_reports;
pub mod linux;
mod log;
mod netjson;
mod owner;
mod privileges;
mod route_lock;
mod stations;
pub mod status;
mod timer;
mod udp;

pub use args::Args;
pub use data_plane::DEVICE as TUN_DEVICE;
pub use interfaces::INTERFACE_CHANGE;
