//! The one place where a file becomes text.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::Problem;
use super::problem::shortened;

const MAX_BYTES: u64 = 16 << 20;

/// A text, and what to call it in messages.
#[derive(Clone)]
pub struct Source {
    /// A path, or a flag.
    pub name: String,
    /// With `\n` at the ends of lines, and no byte-order mark.
    pub text: Arc<str>,
}

impl Source {
    /// Reads a file in UTF-8 or UTF-16.
    pub fn read(path: &Path) -> Result<Self, Problem> {
        let mut source = Self { name: path.display().to_string(), text: "".into() };
        let mut bytes = Vec::new();
        if let Err(error) = File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        {
            return Err(source.problem(0, 0, format!("cannot read it: {error}")));
        }
        if bytes.len() as u64 > MAX_BYTES {
            return Err(source.problem(
                0,
                0,
                format!("it is larger than the limit of {} MiB", MAX_BYTES >> 20),
            ));
        }
        let text = decode(&bytes).map_err(|line| {
            source.problem(line, 0, "this is neither UTF-8 nor UTF-16; save the file as UTF-8")
        })?;
        drop(bytes);
        let text = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text };
        source.text = text.trim_start_matches('\u{feff}').into();
        Ok(source)
    }

    /// A mistake at a line and column, both from 1; 0 where it is not known.
    pub fn problem(&self, line: usize, column: usize, message: impl Into<String>) -> Problem {
        let (line, column) = ((line > 0).then_some(line), (column > 0).then_some(column));
        let excerpt = line.zip(column).and_then(|(line, column)| {
            let skipped = column.saturating_sub(80);
            let text = self.text.lines().nth(line - 1)?.chars().skip(skipped).take(120).collect();
            Some((text, column - 1 - skipped))
        });
        Problem { file: self.name.clone(), line, column, message: shortened(message.into()), excerpt }
    }

    /// A mistake that starts at a byte of the text.
    pub fn problem_at(&self, offset: usize, message: impl Into<String>) -> Problem {
        let before = &self.text[..self.text.floor_char_boundary(offset)];
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        self.problem(before.matches('\n').count() + 1, column, message)
    }
}

/// The text, or the line at which it stops making sense.
fn decode(bytes: &[u8]) -> Result<String, usize> {
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => return Err(0),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => u16::from_be_bytes,
        _ => {
            let line_of = |at| bytes[..at].split(|&byte| byte == b'\n').count();
            return str::from_utf8(bytes).map(String::from).map_err(|error| line_of(error.valid_up_to()));
        }
    };
    let (pairs, []) = bytes.as_chunks() else { return Err(0) };
    char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().map_err(|_| 0)
}
