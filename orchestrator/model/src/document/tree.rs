//! YAML text to a tree whose scalars are still text, so that `no` and `010` can be names.

use std::collections::{HashMap, HashSet};

use saphyr_parser::{Event, Marker, Parser, ScalarStyle, StrInput};

const MAX_DEPTH: usize = 32;
/// Bounds the tree's memory, whatever aliases do. A value counts as its text plus its overhead.
const MAX_BYTES: usize = 96 << 20;

/// Where a value was written. Lines and columns count from 1.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Place {
    /// 0 is the file; each override has the next number.
    pub source: usize,
    pub line: usize,
    pub column: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Tree {
    pub(super) at: Place,
    pub(super) value: Value,
}

#[derive(Clone, Debug)]
pub(super) enum Value {
    /// The text, and whether it was written without quotes.
    Scalar(String, bool),
    List(Vec<Tree>),
    /// Keys are scalars.
    Map(Vec<(Tree, Tree)>),
}

impl Tree {
    pub(crate) fn empty_map(at: Place) -> Self {
        Self { at, value: Value::Map(Vec::new()) }
    }

    pub(super) fn scalar(text: &str, at: Place) -> Self {
        Self { at, value: Value::Scalar(text.into(), true) }
    }

    pub(super) fn text(&self) -> Option<&str> {
        if let Value::Scalar(text, _) = &self.value { Some(text) } else { None }
    }

    pub(super) fn is_null(&self) -> bool {
        matches!(&self.value, Value::Scalar(text, true) if matches!(text.as_str(), "" | "~" | "null"))
    }

    /// Its bytes and its depth.
    fn measure(&self) -> (usize, usize) {
        let add = |(bytes, depth): (usize, usize), child: &Self| {
            let (more, below) = child.measure();
            (bytes + more, depth.max(below + 1))
        };
        let own = (size_of::<Self>(), 1);
        match &self.value {
            Value::Scalar(text, _) => (own.0 + text.len(), 1),
            Value::List(items) => items.iter().fold(own, add),
            Value::Map(entries) => entries.iter().flat_map(|(key, value)| [key, value]).fold(own, add),
        }
    }
}

type Failure = (Place, String);

pub(super) fn parse(text: &str, source: usize) -> Result<Tree, Failure> {
    let mut builder =
        Builder { events: Parser::new_from_str(text), source, anchors: HashMap::new(), bytes: 0 };
    let mut root: Option<Tree> = None;
    loop {
        match builder.next()? {
            (Event::StreamEnd, at) => return Ok(root.unwrap_or(Tree::scalar("", at))),
            (Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd, _) => {}
            (event, at) => {
                let tree = builder.tree(event, at, 0)?;
                if !tree.is_null() && root.replace(tree).is_some() {
                    return Err((at, "a second YAML document starts here; a file holds one".into()));
                }
            }
        }
    }
}

struct Builder<'a> {
    events: Parser<'a, StrInput<'a>>,
    source: usize,
    anchors: HashMap<usize, Tree>,
    bytes: usize,
}

impl<'a> Builder<'a> {
    fn next(&mut self) -> Result<(Event<'a>, Place), Failure> {
        let source = self.source;
        let place = |marker: &Marker| Place { source, line: marker.line(), column: marker.col() + 1 };
        match self.events.next() {
            Some(Ok((event, span))) => Ok((event, place(&span.start))),
            Some(Err(error)) => Err((place(error.marker()), format!("not valid YAML: {}", error.info()))),
            None => Err((Place::default(), "not valid YAML: it ends too early".into())),
        }
    }

    fn spend(&mut self, (bytes, depth): (usize, usize), above: usize, at: Place) -> Result<(), Failure> {
        self.bytes += bytes;
        if above + depth > MAX_DEPTH {
            Err((at, format!("values are nested deeper than the limit of {MAX_DEPTH}")))
        } else if self.bytes > MAX_BYTES {
            Err((
                at,
                format!(
                    "with aliases expanded, the file is larger than the limit of {} MiB",
                    MAX_BYTES >> 20
                ),
            ))
        } else {
            Ok(())
        }
    }

    fn tree(&mut self, event: Event<'a>, at: Place, depth: usize) -> Result<Tree, Failure> {
        self.spend((size_of::<Tree>(), 1), depth, at)?;
        let (value, anchor) = match event {
            Event::Scalar(text, style, anchor, _) => {
                (Value::Scalar(text.into(), style == ScalarStyle::Plain), anchor)
            }
            Event::SequenceStart(anchor, _) => (Value::List(self.children(depth)?), anchor),
            Event::MappingStart(anchor, _) => (Value::Map(entries(self.children(depth)?)?), anchor),
            Event::Alias(anchor) => {
                let size = self.anchors.get(&anchor).map(Tree::measure);
                self.spend(
                    size.ok_or((at, "an alias cannot be used inside its own anchor".into()))?,
                    depth,
                    at,
                )?;
                return Ok(self.anchors[&anchor].clone());
            }
            _ => return Err((at, "not valid YAML: a value is missing".into())),
        };
        let tree = Tree { at, value };
        if anchor != 0 {
            self.spend(tree.measure(), depth, at)?;
            self.anchors.insert(anchor, tree.clone());
        }
        Ok(tree)
    }

    fn children(&mut self, depth: usize) -> Result<Vec<Tree>, Failure> {
        let mut children = Vec::new();
        loop {
            match self.next()? {
                (Event::SequenceEnd | Event::MappingEnd, _) => return Ok(children),
                (event, at) => children.push(self.tree(event, at, depth + 1)?),
            }
        }
    }
}

/// Pairs keys with values, and resolves `<<` merge keys.
fn entries(children: Vec<Tree>) -> Result<Vec<(Tree, Tree)>, Failure> {
    let (mut entries, mut merged) = (Vec::new(), Vec::new());
    let mut children = children.into_iter();
    while let (Some(key), Some(value)) = (children.next(), children.next()) {
        match (key.text(), value.value) {
            (None, _) => return Err((key.at, "a key must be a single word".into())),
            (Some("<<"), Value::List(maps)) => merged.extend(maps),
            (Some("<<"), other) => merged.push(Tree { value: other, ..value }),
            (_, other) => entries.push((key, Tree { value: other, ..value })),
        }
    }
    if merged.is_empty() {
        return Ok(entries);
    }
    let mut keys: HashSet<_> = entries.iter().map(|(key, _)| key.text().map(String::from)).collect();
    for map in merged {
        let Value::Map(more) = map.value else { return Err((map.at, "`<<` merges only mappings".into())) };
        entries.extend(more.into_iter().filter(|(key, _)| keys.insert(key.text().map(String::from))));
    }
    Ok(entries)
}
