//! Text for people. Results go to standard output; progress and errors to standard error.

use std::fmt::Display;
use std::io::{Write, stderr, stdout};

use console::{StyledObject, style};

/// Prints a result. A reader that has gone away is no reason to panic.
pub(crate) fn print(text: impl Display) {
    writeln!(stdout(), "{text}").ok();
}

pub(crate) fn tell(text: impl Display) {
    writeln!(stderr(), "{text}").ok();
}

/// Text from a lab or a command, without its control characters, and with later lines indented.
pub(crate) fn plain(text: &str, indent: usize) -> String {
    let lines = text.lines().map(|line| line.replace(char::is_control, " "));
    lines.collect::<Vec<_>>().join(&format!("\n{:indent$}", ""))
}

pub(crate) fn mark(good: bool) -> StyledObject<&'static str> {
    if good { style("✓").green() } else { style("✗").red() }
}

pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub(crate) fn time(seconds: f64) -> String {
    match seconds {
        ..0.01 if seconds > 0.0 => format!("{:.2} ms", seconds * 1e3),
        ..1.0 if seconds > 0.0 => format!("{:.0} ms", seconds * 1e3),
        _ => format!("{seconds:.1} s"),
    }
}
