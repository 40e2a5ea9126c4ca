//! The routing daemon: it connects a protocol's state machine to Linux.

mod args;
mod driver;
mod interfaces;
mod kernel;
pub mod linux;
mod log;
mod netjson;
mod owner;
mod plane;
mod privileges;
mod reports;
mod stations;
pub mod status;
mod timer;
mod turns;
mod udp;

pub use args::Args;
pub use interfaces::PROMPT;
pub use plane::DEVICE as TUN_DEVICE;
