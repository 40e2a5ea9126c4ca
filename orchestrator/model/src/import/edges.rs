//! A CSV file with a link on each line.

use csv::{ReaderBuilder, StringRecord, Trim};

use super::Importer;
use crate::document::{Problem, Source};
use crate::impairment::delay;
use crate::{Patch, units};

/// The headings of the two columns of nodes.
const ENDS: [[&str; 2]; 4] = [["source", "target"], ["from", "to"], ["src", "dst"], ["node1", "node2"]];
const SETTINGS: [&str; 4] = ["delay", "jitter", "loss", "rate"];

/// What divides the first line, unless that could begin a lab file.
pub(super) fn delimiter(text: &str) -> Option<u8> {
    let first = text.lines().map(str::trim).find(|line| !line.is_empty() && !line.starts_with('#'))?;
    let is_plain = !first.contains(':') && first.starts_with(|c: char| c.is_alphanumeric() || c == '"');
    [b'\t', b';', b','].into_iter().find(|&delimiter| is_plain && first.contains(char::from(delimiter)))
}

pub(super) fn read(source: &Source, delimiter: u8) -> Result<Importer, Problem> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).comment(Some(b'#')).has_headers(false).flexible(true).trim(Trim::All);
    // Text that is flexible and UTF-8 gives no errors.
    let records = builder.from_reader(source.text.as_bytes()).into_records().map_while(Result::ok);
    // Excel may name the delimiter on a line of its own.
    let mut records =
        records.filter(|record| record.iter().any(|cell| !["", "sep="].contains(&cell))).peekable();
    let first = records.peek().cloned().unwrap_or_default();
    let column = |heading: &str| first.iter().position(|cell| cell.eq_ignore_ascii_case(heading));
    let named = ENDS.iter().find_map(|[a, b]| Some([column(a)?, column(b)?]));
    let settings = SETTINGS.map(column);
    if named.is_none() && settings.iter().any(Option::is_some) {
        return Err(source.problem(
            line_of(&first),
            1,
            "name the two columns of nodes `source` and `target`",
        ));
    }

    let mut importer = Importer::default();
    if named.is_none() {
        importer
            .graph
            .notes
            .push("the first line has no `source` and `target`, so it was taken for a link".into());
    }
    for _ in 2 + settings.iter().flatten().count()..first.iter().filter(|cell| !cell.is_empty()).count() {
        importer.tally("columns that are not delay, jitter, loss or rate, left out");
    }
    for record in records.skip(named.is_some().into()) {
        let reject = |message: String| source.problem(line_of(&record), 1, message);
        let [Some(a), Some(b)] = named.unwrap_or([0, 1]).map(|column| cell(&record, Some(column))) else {
            return Err(reject("a link needs two nodes".into()));
        };
        let ends =
            [a, b].map(|id| importer.ids.get(id).copied().unwrap_or_else(|| importer.node(id, None, None)));
        importer.link(ends, [patch(settings.map(|column| cell(&record, column))).map_err(reject)?; 2]);
    }
    Ok(importer)
}

fn line_of(record: &StringRecord) -> usize {
    record.position().map_or(0, |position| position.line() as usize)
}

fn cell(record: &StringRecord, column: Option<usize>) -> Option<&str> {
    record.get(column?).filter(|text| !text.is_empty())
}

/// Reads the cells of [`SETTINGS`].
fn patch(cells: [Option<&str>; 4]) -> Result<Patch, String> {
    let about = |place: usize| move |message| format!("{}: {message}", SETTINGS[place]);
    Ok(Patch {
        delay: cells[0].map(delay).transpose().map_err(about(0))?,
        jitter: cells[1].map(delay).transpose().map_err(about(1))?,
        loss: cells[2].map(units::probability).transpose().map_err(about(2))?,
        rate: cells[3].map(units::bitrate).transpose().map_err(about(3))?.map(Some),
        ..Patch::default()
    })
}
