//! `meshbed exec`

use std::ffi::OsString;
use std::io::ErrorKind;

use meshbed_lab::ExecError;

use crate::failure::{BAD_INPUT, Failure, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The lab, as `ps` lists it
    name: String,
    /// The node
    node: String,
    /// The program and its arguments [default: your shell]
    #[arg(trailing_var_arg = true)]
    command: Vec<OsString>,
}

pub(crate) fn main(args: Args) -> Outcome {
    let Err(error) = meshbed_lab::exec(&args.name, &args.node, &args.command);
    Err(error.into())
}

impl From<ExecError> for Failure {
    fn from(error: ExecError) -> Self {
        match error {
            ExecError::Unknown(message) => Self::new(BAD_INPUT, message),
            ExecError::Host(error) => error.into(),
            ExecError::Program(program, error) => {
                // As a shell does.
                let status = if error.kind() == ErrorKind::NotFound { 127 } else { 126 };
                Self::new(status, format_args!("cannot run `{}`: {error}", program.display()))
            }
        }
    }
}
