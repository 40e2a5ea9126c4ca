//! `meshbed doctor`

use std::process::ExitCode;

use console::style;
use meshbed_lab::doctor::{self, Finding};

use crate::failure::{BROKEN, Failure, Outcome};
use crate::terminal::{mark, plain, print};

pub(crate) fn main() -> Outcome {
    let findings = doctor::examine();
    for Finding { subject, essential, outcome } in &findings {
        let sign = if outcome.is_err() && !essential { style("-").yellow() } else { mark(outcome.is_ok()) };
        let text = outcome.as_ref().map_or_else(|error| format!("{error:#}"), String::clone);
        print(format_args!("{sign} {subject:<26}{}", plain(&text, 28)));
    }
    if findings.iter().any(|finding| finding.essential && finding.outcome.is_err()) {
        return Err(Failure::new(BROKEN, "this host cannot run labs yet"));
    }
    print("\nThis host can run labs. Try `meshbed demo`.");
    Ok(ExitCode::SUCCESS)
}
