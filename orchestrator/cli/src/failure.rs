//! Why a command could not do its job, and the exit status that says so.

use std::fmt::Display;
use std::process::ExitCode;

use console::style;
use meshbed_model::Problems;

use crate::terminal::print_status;

/// An expectation failed.
pub(crate) const FAILED: u8 = 1;
pub(crate) const BAD_INPUT: u8 = 2;
/// The host cannot run it, or the run broke.
pub(crate) const BROKEN: u8 = 3;

pub(crate) type Outcome = Result<ExitCode, Failure>;

pub(crate) struct Failure {
    status: u8,
    messages: Vec<String>,
}

impl Failure {
    pub(crate) fn new(status: u8, message: impl Display) -> Self {
        Self { status, messages: vec![format!("{message:#}")] }
    }

    pub(crate) fn report(self) -> ExitCode {
        for message in &self.messages {
            print_status(format_args!("{} {message}", style("error:").for_stderr().red().bold()));
        }
        self.status.into()
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self::new(BROKEN, error)
    }
}

impl From<Problems> for Failure {
    fn from(problems: Problems) -> Self {
        let more = problems.is_cut_short().then(|| "there may be more mistakes than these".into());
        Self { status: BAD_INPUT, messages: problems.0.iter().map(ToString::to_string).chain(more).collect() }
    }
}
