//! Text for people. Results go to standard output; progress and errors to standard error.

use std::fmt::Display;
use std::io::{Write, stderr, stdout};

use console::{StyledObject, style};
use meshbed_record::LabChannel;

/// Prints a result. A reader that has gone away is no reason to panic.
pub(crate) fn print(text: impl Display) {
    writeln!(stdout(), "{text}").ok();
}

pub(crate) fn print_status(text: impl Display) {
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

/// How large a lab is.
pub(crate) fn size(nodes: usize, wires: usize, channels: &[LabChannel]) -> Vec<String> {
    let wires = (wires > 0 || channels.is_empty()).then(|| counted(wires, "link"));
    let radios = channels
        .iter()
        .map(|c| format!("{} on {}", counted(c.radios, &format!("{} radio", c.medium)), c.name));
    [counted(nodes, "node")].into_iter().chain(wires).chain(radios).collect()
}

/// Rows as lines, with their columns lined up.
pub(crate) fn aligned(rows: &[Vec<String>]) -> Vec<String> {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(80);
    let widths: Vec<_> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("  {:width$}", plain(cell, 4)));
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}
