//! `meshbed-node`: the routing daemon on its own.

use clap::Parser;

fn main() -> std::process::ExitCode {
    meshbed_daemon::Args::parse().run()
}
