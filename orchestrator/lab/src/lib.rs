//! Runs a plan on Linux.
//!
//! Everything is made inside a [`Sandbox`], which the kernel dismantles when meshbed ends, however it
//! ends. Only Docker's containers are outside it, and have a janitor.

mod capture;
mod command;
mod containers;
mod control;
mod daemons;
mod exec;
mod feed;
mod foreign;
pub mod host;
mod launch;
mod links;
mod node;
mod overhead;
mod priority;
mod programs;
mod run;
mod sandbox;
mod saturation;
mod statics;
mod sysctl;
mod terminal;
mod traffic;
pub mod vm;
mod watch;

pub use capture::{Capture, Limits};
pub use containers::{Docker, extra_hosts, toolbox};
pub use control::{Control, Question, Registration, Remote, Requests, node_named};
pub use exec::{ExecError, capture, exec};
pub use links::Engine;
pub use node::sysctls;
pub use run::{Lab, Output};
pub use sandbox::Sandbox;
pub use sandbox::supervise::{end_with_this_thread, leave_terminal};
