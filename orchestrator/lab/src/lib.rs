//! Runs a plan on Linux.
//!
//! Everything is made inside a [`Sandbox`], which the kernel dismantles when meshbed ends, however it
//! ends. No clean-up code has to run.

mod command;
mod daemons;
mod exec;
mod feed;
mod foreign;
pub mod host;
mod links;
mod node;
mod priority;
mod registry;
mod run;
mod sandbox;
mod traffic;
pub mod vm;
mod watch;

pub use exec::{ExecError, exec};
pub use links::Engine;
pub use registry::Registration;
pub use run::{Lab, Output};
pub use sandbox::Sandbox;
pub use sandbox::supervise::end_with_this_thread;
