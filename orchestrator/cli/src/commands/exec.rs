//! `meshbed exec`

use std::ffi::OsString;
use std::io::ErrorKind;

use meshbed_lab::ExecError;

use crate::failure::{BAD_INPUT, Failure, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The lab, as `run` printed it
    name: String,
    /// The node
    node: String,
    /// The program and its arguments [default: your shell]
    #[arg(trailing_var_arg = true)]
    command: Vec<OsString>,
}

pub(crate) fn main(args: Args) -> Outcome {
    let shell = std::env::var_os("SHELL").unwrap_or("/bin/sh".into());
    let (program, arguments) = args.command.split_first().unwrap_or((&shell, &[]));
    let Err(error) = meshbed_lab::exec(&args.name, &args.node, program, arguments);
    Err(match error {
        ExecError::Unknown(message) => Failure::new(BAD_INPUT, message),
        ExecError::Host(error) => error.into(),
        ExecError::Program(error) => {
            // As a shell does.
            let status = if error.kind() == ErrorKind::NotFound { 127 } else { 126 };
            Failure::new(status, format_args!("cannot run `{}`: {error}", program.display()))
        }
    })
}
