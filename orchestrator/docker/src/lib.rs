//! Containers for a lab's nodes, through the Docker API.
//!
//! A node is two containers. A *holder* has no network and does nothing, and the lab wires its network
//! namespace like any other. The node's own container joins that namespace. So its interfaces are there
//! before it starts, and still there after it restarts.
//!
//! Docker's containers are not meshbed's descendants, and do not die with it. A [`Janitor`] sees to that.

mod engine;
mod fleet;
mod inside;
mod janitor;
mod program;
mod relay;
mod toolbox;

use std::ffi::OsString;
use std::process::ExitCode;

pub use self::engine::{Engine, Pull, socket_path};
pub use self::fleet::{Fleet, Holder, Spec};
pub use self::janitor::Janitor;
pub use self::program::Program;
pub use self::relay::{Placement, Role};
pub use self::toolbox::Toolbox;

/// The first argument with which meshbed starts itself for one of the jobs in [`help`].
pub const HELPER: &str = "--docker-helper";

/// Runs a helper process, given the arguments after [`HELPER`].
pub fn run_helper(arguments: &[OsString]) -> ExitCode {
    let words: Vec<_> = arguments.iter().map(|word| word.to_string_lossy().into_owned()).collect();
    let outcome = match words.split_first().map(|(job, rest)| (job.as_str(), rest)) {
        Some(("hold", [])) => inside::hold(),
        Some(("agent", [program, arguments @ ..])) => inside::agent(program, arguments),
        Some(("relay", [job, command @ ..])) => block_on(relay::run(job, command)),
        Some(("janitor", [lab, folder])) => block_on(janitor::run(lab, folder.as_ref())),
        _ => Err(anyhow::anyhow!("{HELPER} is for meshbed's own use")),
    };
    outcome.map_or_else(
        |error| {
            eprintln!("{error:#}");
            ExitCode::from(3)
        },
        ExitCode::from,
    )
}

/// Runs `work` on this thread, and leaves no other behind.
pub fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}
