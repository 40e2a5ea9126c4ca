//! `meshbed`: the command line.

mod commands;
mod failure;
mod folder;
mod guest;
mod progress;
mod steering;
mod summary;
mod terminal;

use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use self::commands::{
    capture, check, compose, demo, doctor, down, exec, export, image, import, link, logs, manual, ps, routes,
    run, schema, sim, sweep, up, view,
};

/// An emulated testbed for mesh networks.
#[derive(Parser)]
#[command(
    name = "meshbed",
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
    /// Replays a recorded run or simulation in the dashboard
    View(view::Args),
    /// Validates a lab and prints its resolved plan
    #[command(visible_alias = "validate")]
    Check(check::Args),
    /// Prints another tool's topology as a lab file
    Import(import::Args),
    /// Prints a lab's topology for another tool
    Export(export::Args),
    /// Prints a JSON Schema of lab files, for editors
    Schema,
    /// Builds a lab and leaves it running in the background
    #[command(visible_alias = "deploy")]
    Up(up::Args),
    /// Ends a running lab, and prints its summary
    #[command(visible_alias = "destroy")]
    Down(down::Args),
    /// Lists your running labs, or the nodes of one
    #[command(visible_alias = "inspect")]
    Ps(ps::Args),
    /// Changes a link of a running lab, or lists its links
    Link(link::Args),
    /// Records a node's packets as pcapng
    Capture(capture::Args),
    /// Prints the log of a node's daemon
    Logs(logs::Args),
    /// Prints a node's routing tables
    Routes(routes::Args),
    /// Runs a command, or a shell, in a node of a running lab
    Exec(exec::Args),
    /// Prints a Compose file that runs a lab's nodes as services
    Compose(compose::Args),
    /// Makes a Docker image of meshbed and this host's network tools
    Image(image::Args),
    /// Prints a shell's completion script
    Completions(manual::Completions),
    /// Prints the manual page
    Man,
    /// Says what this host can do, and how to get what it cannot
    Doctor,
    /// The routing daemon, the same as meshbed-node
    Node(meshbed_daemon::Args),
}

fn main() -> ExitCode {
    if meshbed_lab::vm::is_init() {
        meshbed_lab::vm::init();
    }
    let arguments: Vec<_> = std::env::args_os().collect();
    if arguments.get(1).is_some_and(|first| first == meshbed_docker::HELPER) {
        return meshbed_docker::run_helper(&arguments[2..]);
    }
    // Labs start their daemons through a link of this name.
    if arguments.first().is_some_and(|name| Path::new(&name).ends_with("meshbed-node")) {
        return meshbed_daemon::Args::parse().run();
    }
    let outcome = match Command::parse() {
        Command::Demo(args) => demo::main(args),
        Command::Run(args) => run::main(args),
        Command::Sim(args) => sim::main(args),
        Command::Sweep(args) => sweep::main(args),
        Command::View(args) => view::main(args),
        Command::Check(args) => check::main(args),
        Command::Import(args) => import::main(args),
        Command::Export(args) => export::main(args),
        Command::Schema => schema::main(),
        Command::Exec(args) => exec::main(args),
        Command::Up(args) => up::main(args),
        Command::Down(args) => down::main(args),
        Command::Ps(args) => ps::main(args),
        Command::Link(args) => link::main(args),
        Command::Capture(args) => capture::main(args),
        Command::Logs(args) => logs::main(args),
        Command::Routes(args) => routes::main(args),
        Command::Compose(args) => compose::main(args),
        Command::Image(args) => image::main(args),
        Command::Completions(args) => manual::completions(args, Command::command()),
        Command::Man => manual::man(Command::command()),
        Command::Doctor => doctor::main(),
        Command::Node(args) => Ok(args.run()),
    };
    outcome.unwrap_or_else(failure::Failure::report)
}
