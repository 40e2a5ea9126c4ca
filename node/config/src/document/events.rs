//! The YAML parser, held to a budget of memory.
//!
//! Wherever a `[` or a `{` could start a key, the parser reads on to its end and keeps every token before it
//! yields one. So it gets its text through a meter, which cuts it off once those tokens pass the budget.

use std::cell::Cell;
use std::rc::Rc;

use saphyr_parser::{BufferedInput, Event, Marker, Parser};

use super::place::{Failure, Place, too_deep};

/// For the tree and the parser's tokens together, whatever aliases do.
const MAX_BYTES: usize = 96 << 20;
const TOKEN_BYTES: usize = 100;
/// Nothing on the line of this mark can be a key.
const DOCUMENT_START: &str = "--- ";

#[derive(Default)]
struct Meter {
    /// The bytes of the tree.
    built: Cell<usize>,
    /// The most tokens that may have been read since the last event.
    ahead: Cell<usize>,
    /// The most that `ahead` ever was. The parser never gives that room back.
    peak: Cell<usize>,
}

impl Meter {
    fn has_room(&self) -> bool {
        self.built.get() + self.peak.get() * TOKEN_BYTES <= MAX_BYTES
    }

    fn admits(&self, c: char) -> bool {
        let tokens = match c {
            ':' => 4,
            ',' | '[' | ']' | '{' | '}' | '?' | '&' | '*' | '!' | '"' | '\'' | '#' => 2,
            _ => return true,
        };
        self.ahead.set(self.ahead.get() + tokens);
        self.peak.set(self.peak.get().max(self.ahead.get()));
        self.has_room()
    }
}

pub(super) struct Events<'a> {
    parser: Parser<'a, BufferedInput<Box<dyn Iterator<Item = char> + 'a>>>,
    meter: Rc<Meter>,
    source: u32,
    /// The line that [`DOCUMENT_START`] was put before.
    marked: Option<usize>,
    last: Place,
}

impl<'a> Events<'a> {
    pub(super) fn new(text: &'a str, source: u32) -> Self {
        let lines = || text.split_inclusive('\n').map(|line| (line, line.trim_start_matches(' '))).zip(1..);
        // A file in JSON is all one pair of braces, which the mark spares from being held back.
        let first = lines().find(|((_, rest), _)| !rest.starts_with(['#', '\n']) && *rest != "---\n");
        let marked = first.filter(|((_, rest), _)| rest.starts_with('{')).map(|(_, number)| number);
        let chars = lines().flat_map(move |((line, rest), number)| {
            // Without a quote, this is a comment or the middle of one value.
            let is_free = rest.starts_with('#') && !rest.contains(['"', '\'', '\r']);
            let mark = if marked == Some(number) { DOCUMENT_START } else { "" };
            mark.chars().chain(line.chars()).map(move |c| (c, is_free))
        });
        let meter = Rc::new(Meter::default());
        let shared = meter.clone();
        let chars = chars.take_while(move |&(c, is_free)| is_free || shared.admits(c)).map(|(c, _)| c);
        let parser = Parser::new_from_iter(Box::new(chars) as Box<dyn Iterator<Item = char>>);
        Self { parser, meter, source, marked, last: Place { source, line: 1, column: 1 } }
    }

    fn place(&self, marker: &Marker) -> Place {
        let added = if self.marked == Some(marker.line()) { DOCUMENT_START.len() } else { 0 };
        let column = marker.col().saturating_sub(added) + 1;
        Place { source: self.source, line: marker.line() as u32, column: column as u32 }
    }

    pub(super) fn next(&mut self) -> Result<(Event<'a>, Place), Failure> {
        self.meter.ahead.set(0);
        let next = self.parser.next();
        if !self.meter.has_room() && self.meter.ahead.get() > 1000 {
            let message = format!(
                "the brackets that follow hold more than fits the limit of {} MiB; write that list with `- `, \
                 or open it on the line of its key",
                MAX_BYTES >> 20
            );
            return Err((self.last, message));
        }
        self.spend(0, self.last)?;
        match next {
            Some(Ok((event, span))) => {
                self.last = self.place(&span.start);
                Ok((event, self.last))
            }
            Some(Err(error)) if error.info() == "recursion limit exceeded" => {
                Err(too_deep(self.place(error.marker())))
            }
            Some(Err(error)) => {
                Err((self.place(error.marker()), format!("not valid YAML: {}", error.info())))
            }
            None => Err((Place::default(), "not valid YAML: it ends too early".into())),
        }
    }

    /// Accounts for more bytes of the tree.
    pub(super) fn spend(&self, bytes: usize, at: Place) -> Result<(), Failure> {
        self.meter.built.set(self.meter.built.get() + bytes);
        if self.meter.has_room() {
            return Ok(());
        }
        Err((
            at,
            format!("with aliases expanded, the file is larger than the limit of {} MiB", MAX_BYTES >> 20),
        ))
    }
}
