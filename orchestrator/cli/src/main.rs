//! `meshbed`: the command line.

mod commands;
mod failure;
mod folder;
mod guest;
mod progress;
mod summary;
mod terminal;

use std::path::Path;
use std::process::ExitCode;

use clap::Parser;

use self::commands::{check, demo, doctor, exec, run, sim, sweep};

/// An emulated testbed for mesh networks.
#[derive(Parser)]
#[command(
    version,
    after_help = "Exit status: 0 passed; 1 an expectation failed; 2 bad input; 3 the host cannot run it, or the run broke."
)]
enum Command {
    /// Runs a built-in lab with the dashboard, until Ctrl-C
    Demo(demo::Args),
    /// Builds a lab, runs it, checks its expectations, reports and tears it down
    Run(run::Args),
    /// Runs a lab in virtual time; the same seed gives the same result
    Sim(sim::Args),
    /// Runs every combination of some values and seeds, and compares them
    Sweep(sweep::Args),
    /// Validates a lab and prints its resolved plan
    #[command(visible_alias = "validate")]
    Check(check::Args),
    /// Runs a command, or a shell, in a node of a running lab
    Exec(exec::Args),
    /// Says what this host can do, and how to get what it cannot
    Doctor,
    /// The routing daemon, the same as meshbed-node
    Node(meshbed_daemon::Args),
}

fn main() -> ExitCode {
    if meshbed_lab::vm::is_init() {
        meshbed_lab::vm::init();
    }
    // Labs start their daemons through a link of this name.
    if std::env::args_os().next().is_some_and(|name| Path::new(&name).ends_with("meshbed-node")) {
        return meshbed_daemon::Args::parse().run();
    }
    let outcome = match Command::parse() {
        Command::Demo(args) => demo::main(args),
        Command::Run(args) => run::main(args),
        Command::Sim(args) => sim::main(args),
        Command::Sweep(args) => sweep::main(args),
        Command::Check(args) => check::main(args),
        Command::Exec(args) => exec::main(args),
        Command::Doctor => doctor::main(),
        Command::Node(args) => Ok(args.run()),
    };
    outcome.unwrap_or_else(failure::Failure::report)
}
