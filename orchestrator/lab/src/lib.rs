//! Runs a plan on Linux.
//!
//! Everything is made inside a [`Sandbox`], which the kernel dismantles when meshbed ends, however it
//! ends. Only Docker's containers are outside it, and have a janitor.

mod control;
mod host;
mod links;
mod node;
mod observe;
mod radios;
mod routing;
mod run;
mod sandbox;
mod traffic;
pub mod vm;

pub use control::{Control, ExecError, Question, Registration, Remote, Requests, capture, exec, node_named};
pub use links::Engine;
pub use node::{Docker, extra_hosts, sysctls, toolbox};
pub use observe::{Capture, Limits};
pub use run::{Lab, Output, doctor, preflight};
pub use sandbox::Sandbox;
pub use sandbox::supervise::{end_with_this_thread, leave_terminal};
