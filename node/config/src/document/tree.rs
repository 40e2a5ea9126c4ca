//! YAML text to a tree whose scalars are still text, so that `no` and `010` can be names.

use std::collections::HashSet;

use saphyr_parser::{Event, ScalarStyle};

use super::events::Events;
use super::place::{Failure, MAX_DEPTH, Place, too_deep};

/// What a value counts for, besides its text.
const VALUE_BYTES: usize = 56;

#[derive(Clone, Debug)]
pub(super) struct Tree {
    pub(super) at: Place,
    pub(super) value: Value,
}

#[derive(Clone, Debug)]
pub(super) enum Value {
    /// The text, and whether it was written without quotes.
    Scalar(Box<str>, bool),
    List(Box<[Tree]>),
    /// Keys are scalars.
    Map(Box<[(Tree, Tree)]>),
}

impl Tree {
    pub(super) fn empty_map(at: Place) -> Self {
        Self { at, value: Value::Map(Box::default()) }
    }

    pub(super) fn scalar(text: &str, at: Place) -> Self {
        Self { at, value: Value::Scalar(text.into(), true) }
    }

    pub(super) fn text(&self) -> Option<&str> {
        if let Value::Scalar(text, _) = &self.value { Some(text) } else { None }
    }

    pub(super) fn is_null(&self) -> bool {
        matches!(&self.value, Value::Scalar(text, true) if matches!(&**text, "" | "~" | "null" | "Null" | "NULL"))
    }

    /// Its bytes and its depth.
    pub(super) fn measure(&self) -> (usize, usize) {
        let add = |(bytes, depth): (usize, usize), child: &Self| {
            let (more, below) = child.measure();
            (bytes + more, depth.max(below + 1))
        };
        let own = (VALUE_BYTES, 1);
        match &self.value {
            Value::Scalar(text, _) => (own.0 + text.len(), 1),
            Value::List(items) => items.iter().fold(own, add),
            Value::Map(entries) => entries.iter().flat_map(|(key, value)| [key, value]).fold(own, add),
        }
    }
}

pub(super) fn parse(text: &str, source: u32) -> Result<Tree, Failure> {
    // The parser would take it for the end of the text.
    if let Some((before, _)) = text.trim_end_matches(['\0', '\n']).split_once('\0') {
        let line = before.matches('\n').count() as u32 + 1;
        return Err((
            Place { source, line, column: 0 },
            "not valid YAML: this line holds a NUL character".into(),
        ));
    }
    let mut builder = Builder { events: Events::new(text, source), anchors: Vec::new() };
    let mut root: Option<Tree> = None;
    loop {
        match builder.events.next()? {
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
    events: Events<'a>,
    /// By the numbers that the parser gives them in turn. One that has not ended yet is `None`.
    anchors: Vec<Option<Tree>>,
}

impl<'a> Builder<'a> {
    fn spend(&self, (bytes, depth): (usize, usize), above: usize, at: Place) -> Result<(), Failure> {
        if above + depth > MAX_DEPTH {
            return Err(too_deep(at));
        }
        self.events.spend(bytes, at)
    }

    fn tree(&mut self, event: Event<'a>, at: Place, depth: usize) -> Result<Tree, Failure> {
        self.spend((VALUE_BYTES, 1), depth, at)?;
        let (value, anchor) = match event {
            Event::Scalar(text, style, anchor, _) => {
                (Value::Scalar(Box::from(&*text), style == ScalarStyle::Plain), anchor)
            }
            Event::SequenceStart(anchor, _) => (Value::List(self.items(depth)?.into()), anchor),
            Event::MappingStart(anchor, _) => (Value::Map(self.entries(depth)?.into()), anchor),
            Event::Alias(anchor) => {
                let tree = self.anchors.get(anchor).and_then(Option::as_ref);
                let tree =
                    tree.ok_or_else(|| (at, "an alias cannot be used inside its own anchor".into()))?;
                return self.spend(tree.measure(), depth, at).map(|()| tree.clone());
            }
            _ => return Err((at, "not valid YAML: a value is missing".into())),
        };
        let tree = Tree { at, value };
        if anchor != 0 {
            self.spend(tree.measure(), depth, at)?;
            // The parser keeps its name.
            self.events.spend(VALUE_BYTES, at)?;
            self.anchors.resize(self.anchors.len().max(anchor + 1), None);
            self.anchors[anchor] = Some(tree.clone());
        }
        Ok(tree)
    }

    /// The next value in a list or a mapping.
    fn child(&mut self, depth: usize) -> Result<Option<Tree>, Failure> {
        match self.events.next()? {
            (Event::SequenceEnd | Event::MappingEnd, _) => Ok(None),
            (event, at) => self.tree(event, at, depth + 1).map(Some),
        }
    }

    fn items(&mut self, depth: usize) -> Result<Vec<Tree>, Failure> {
        std::iter::from_fn(|| self.child(depth).transpose()).collect()
    }

    fn entries(&mut self, depth: usize) -> Result<Vec<(Tree, Tree)>, Failure> {
        let (mut entries, mut merged) = (Vec::<(Tree, Tree)>::new(), Vec::new());
        while let Some(key) = self.child(depth)? {
            let Some(value) = self.child(depth)? else { break };
            match (key.text(), entries.last_mut()) {
                (None, _) => return Err((key.at, "a key must be a single word".into())),
                (Some("<<"), _) => match value.value {
                    Value::List(maps) => merged.extend(maps),
                    _ => merged.push(value),
                },
                (Some(fraction), Some((_, last))) if value.is_null() && is_split_number(last, &key) => {
                    *last = Tree::scalar(&format!("{},{fraction}", last.text().unwrap_or_default()), last.at);
                }
                _ => entries.push((key, value)),
            }
        }
        if merged.is_empty() { Ok(entries) } else { merge(entries, merged) }
    }
}

/// Between braces, YAML ends a value at a decimal comma, and takes the `5%` of `{loss: 0,5%}` for a key.
fn is_split_number(value: &Tree, key: &Tree) -> bool {
    let (Value::Scalar(whole, true), Value::Scalar(fraction, true)) = (&value.value, &key.value) else {
        return false;
    };
    let digits = whole.strip_prefix('-').unwrap_or(whole);
    key.at == Place { column: value.at.column + whole.len() as u32 + 1, ..value.at }
        && !digits.is_empty()
        && digits.bytes().all(|byte| byte.is_ascii_digit())
        && fraction.starts_with(|c: char| c.is_ascii_digit())
}

/// Adds what the mappings behind `<<` have, and `entries` lacks.
fn merge(mut entries: Vec<(Tree, Tree)>, maps: Vec<Tree>) -> Result<Vec<(Tree, Tree)>, Failure> {
    let own = entries.len();
    for map in maps {
        let Value::Map(more) = map.value else { return Err((map.at, "`<<` merges only mappings".into())) };
        entries.extend(more);
    }
    let mut keys = HashSet::new();
    let stays = entries.iter().enumerate().map(|(index, (key, _))| keys.insert(key.text()) || index < own);
    let mut stays = stays.collect::<Vec<_>>().into_iter();
    entries.retain(|_| stays.next() == Some(true));
    Ok(entries)
}
