//! A CSV file with a link on each line.

use csv::{ReaderBuilder, StringRecord};

use super::Format;
use crate::Direction;
use crate::builder::Builder;
use meshbed_config::document::{Key, Problem, Source, same_word};
use meshbed_config::units::{self, delay};

/// The headings of the two columns of nodes.
const ENDS: [[&str; 2]; 4] = [["source", "target"], ["from", "to"], ["src", "dst"], ["node1", "node2"]];
const SETTINGS: [&str; 4] = ["delay", "jitter", "loss", "rate"];
const DELIMITERS: [char; 3] = ['\t', ';', ','];
/// How far down a header is looked for.
const MAX_TITLE_LINES: usize = 20;
/// A row is held in memory, with a record of each of its cells.
const MAX_CELLS: usize = 4_000_000;

pub(super) struct EdgeList<'a> {
    /// A line that starts with one of these is part of a lab file.
    pub lab_keys: &'a [Key],
}

impl Format for EdgeList<'_> {
    fn name(&self) -> &'static str {
        "CSV"
    }

    fn recognises(&self, text: &str) -> bool {
        find(text, self.lab_keys).is_some()
    }

    fn read(&self, source: &Source, builder: &mut Builder) -> Result<(), Problem> {
        find(&source.text, self.lab_keys).map_or(Ok(()), |table| read_table(source, table, builder))
    }
}

/// Where the rows are in a text.
struct Table {
    delimiter: char,
    /// The offset of the first row.
    start: usize,
    /// How many lines with something to say stand above it.
    titles: usize,
}

/// The lines that are neither blank nor comments, each with its offset.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = text
        .split_inclusive('\n')
        .scan(0, |end, line| Some((std::mem::replace(end, *end + line.len()), line)));
    lines.filter(|(_, line)| !line.trim().is_empty() && !line.trim_start().starts_with('#'))
}

fn cells(line: &str, delimiter: char) -> impl Iterator<Item = &str> + Clone {
    line.split(delimiter).map(|cell| cell.trim().trim_matches('"').trim())
}

fn column<'a>(mut cells: impl Iterator<Item = &'a str>, heading: &str) -> Option<usize> {
    cells.position(|cell| cell.trim().eq_ignore_ascii_case(heading))
}

fn ends<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> Option<[usize; 2]> {
    ENDS.iter().find_map(|[a, b]| Some([column(cells.clone(), a)?, column(cells.clone(), b)?]))
}

fn could_be_in_a_lab(line: &str, lab_keys: &[Key]) -> bool {
    let key = line.split_once(':').map(|(key, _)| key.trim().trim_matches(['"', '\'']));
    line.trim_start().starts_with(['{', '[', '-', '<', '%'])
        || key.is_some_and(|key| {
            key.starts_with("x-") || lab_keys.iter().any(|known| same_word(known.name, key))
        })
}

/// The table, unless the text could be a lab file.
fn find(text: &str, lab_keys: &[Key]) -> Option<Table> {
    let top: Vec<_> = lines(text)
        .take_while(|(_, line)| !could_be_in_a_lab(line, lab_keys))
        .take(MAX_TITLE_LINES)
        .collect();
    let headed = top.iter().enumerate().find_map(|(above, &(start, line))| {
        let header = &line[..line.floor_char_boundary(1 << 16)];
        let delimiter = DELIMITERS.into_iter().find(|&delimiter| ends(cells(header, delimiter)).is_some())?;
        let is_link = |line| matches!(cells(line, delimiter).take(2).collect::<Vec<_>>()[..], [a, b] if a != b && !a.is_empty() && !b.is_empty());
        // `node1,node2` can as well be one of the links of a list that has no header.
        let is_header = above == 0
            || top[..above].iter().any(|&(_, line)| !is_link(line) && cells(line, delimiter).any(is_filled))
            || SETTINGS.iter().any(|heading| column(cells(header, delimiter), heading).is_some());
        let titles = top[..above].iter().filter(|(_, line)| cells(line, delimiter).any(is_filled)).count();
        is_header.then_some(Table { delimiter, start, titles })
    });
    headed.or_else(|| {
        let first = lines(text).next()?.1.trim();
        let is_plain = !first.contains(':') && first.starts_with(|c: char| c.is_alphanumeric() || c == '"');
        let delimiter = DELIMITERS.into_iter().find(|&delimiter| is_plain && first.contains(delimiter))?;
        Some(Table { delimiter, start: 0, titles: 0 })
    })
}

/// Excel may name the delimiter on a line of its own.
fn is_filled(cell: &str) -> bool {
    !["", "sep="].contains(&cell.trim())
}

fn read_table(source: &Source, table: Table, builder: &mut Builder) -> Result<(), Problem> {
    let Table { delimiter, start, titles } = table;
    let text = &source.text[start..];
    if text.bytes().filter(|&byte| byte == delimiter as u8 || byte == b'\n').count() > MAX_CELLS {
        return Err(source.problem(0, 0, format!("a CSV file has at most {MAX_CELLS} cells")));
    }
    let mut options = ReaderBuilder::new();
    options.delimiter(delimiter as u8).comment(Some(b'#')).has_headers(false).flexible(true);
    let (mut reader, mut row) = (options.from_reader(text.as_bytes()), StringRecord::new());
    // Text that is flexible and UTF-8 gives no errors.
    let mut advance = |row: &mut StringRecord| loop {
        let is_read = reader.read_record(row).unwrap_or(false);
        if !is_read || row.iter().any(is_filled) {
            return is_read;
        }
    };
    let reject = |row: &StringRecord, message: String| {
        // A row's position is the end of the one before it.
        let after = text.floor_char_boundary(row.position().map_or(0, |position| position.byte() as usize));
        source
            .problem_at(start + after + lines(&text[after..]).next().map_or(0, |(offset, _)| offset), message)
    };

    let mut has_row = advance(&mut row);
    (0..titles).for_each(|_| builder.tally("lines above the header, left out"));
    let (named, settings) = (ends(row.iter()), SETTINGS.map(|heading| column(row.iter(), heading)));
    for _ in 2 + settings.iter().flatten().count()..row.iter().filter(|cell| is_filled(cell)).count() {
        builder.tally("columns that are not delay, jitter, loss or rate, left out");
    }
    let mut column_units = [const { String::new() }; 4];
    if let Some(named) = named {
        has_row = advance(&mut row);
        // A second line of the header may give the units of columns of bare numbers.
        let is_unit = |cell: &str| !cell.contains(|c: char| c.is_ascii_digit());
        if has_row
            && named.iter().all(|&column| cell(&row, Some(column)).is_none())
            && row.iter().all(is_unit)
        {
            column_units = settings.map(|column| {
                cell(&row, column).unwrap_or_default().trim_matches(['(', ')', '[', ']']).into()
            });
            has_row = advance(&mut row);
        }
    } else if settings.iter().any(Option::is_some) {
        return Err(reject(&row, "name the two columns of nodes `source` and `target`".into()));
    } else {
        builder.note("the first line has no `source` and `target`, so it was taken for a link");
    }
    while has_row {
        let [Some(a), Some(b)] = named.unwrap_or([0, 1]).map(|column| cell(&row, Some(column))) else {
            return Err(reject(&row, "a link needs two nodes".into()));
        };
        let values: [_; 4] = std::array::from_fn(|place| {
            let text = cell(&row, settings[place])?;
            let is_bare = text.ends_with(|c: char| c.is_ascii_digit());
            Some([text, if is_bare { &column_units[place] } else { "" }].concat())
        });
        let direction =
            direction(values.each_ref().map(Option::as_deref)).map_err(|message| reject(&row, message))?;
        let ends = builder.find_or_add([a, b])?;
        builder.link(ends, [direction; 2])?;
        has_row = advance(&mut row);
    }
    Ok(())
}

fn cell(row: &StringRecord, column: Option<usize>) -> Option<&str> {
    row.get(column?).map(str::trim).filter(|text| !text.is_empty())
}

/// Reads the cells of [`SETTINGS`].
fn direction(cells: [Option<&str>; 4]) -> Result<Direction, String> {
    let about = |place: usize| move |message| format!("{}: {message}", SETTINGS[place]);
    Ok(Direction {
        delay: cells[0].map(delay).transpose().map_err(about(0))?,
        jitter: cells[1].map(delay).transpose().map_err(about(1))?,
        loss: cells[2].map(units::probability).transpose().map_err(about(2))?,
        rate: cells[3].map(units::bitrate).transpose().map_err(about(3))?,
    })
}
