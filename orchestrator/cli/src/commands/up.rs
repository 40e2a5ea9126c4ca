//! `meshbed up`

use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use anyhow::Context;

use super::run;
use crate::failure::{BROKEN, Outcome};
use crate::terminal::print_status;

/// Tells the process that it is the one in the background.
const BACKGROUND: &str = "--in-background";

#[derive(clap::Args)]
#[group(skip)]
pub(crate) struct Args {
    #[command(flatten)]
    run: run::Args,
    #[arg(long, hide = true, conflicts_with = "vm")]
    in_background: bool,
}

pub(crate) fn main(args: Args) -> Outcome {
    if args.in_background {
        // With a session of its own, it outlives the terminal.
        meshbed_lab::leave_terminal()?;
        return run::in_background(args.run);
    }
    let mut command = Command::new(std::env::current_exe().context("cannot find meshbed's own binary")?);
    command.arg0("meshbed").args(["up", BACKGROUND]).args(std::env::args_os().skip(2));
    let child = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn();
    let mut child = child.context("cannot start the lab's process")?;
    for line in
        child.stderr.take().into_iter().flat_map(|pipe| BufReader::new(pipe).lines()).map_while(Result::ok)
    {
        if let Some(name) = line.strip_prefix(run::READY) {
            print_status(format_args!("\n{name} is up; `meshbed down {name}` ends it"));
            return Ok(0.into());
        }
        print_status(line);
    }
    Ok(child.wait().ok().and_then(|status| u8::try_from(status.code()?).ok()).unwrap_or(BROKEN).into())
}
