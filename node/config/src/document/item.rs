//! Reading values out of a document. Whatever returns `None` has reported why.

use std::collections::HashMap;

use super::tree::{Tree, Value};
use super::{Document, Problem, Shape};
use crate::name::suggestion;

/// Keywords match in any letter case, and with `_` for `-`.
pub fn same_word(a: &str, b: &str) -> bool {
    let fold = |byte: u8| if byte == b'_' { b'-' } else { byte.to_ascii_lowercase() };
    a.trim().bytes().map(fold).eq(b.trim().bytes().map(fold))
}

/// A value in a document.
#[derive(Clone, Copy)]
pub struct Item<'a> {
    document: &'a Document,
    tree: &'a Tree,
    shape: &'a Shape,
    /// The key it stands under, for messages.
    key: &'a str,
}

impl<'a> Item<'a> {
    pub(super) fn new(document: &'a Document, tree: &'a Tree, shape: &'a Shape, key: &'a str) -> Self {
        Self { document, tree, shape, key }
    }

    /// Reports a mistake at this value.
    pub fn reject<T>(self, message: impl Into<String>) -> Option<T> {
        self.document.report_at(self.tree.at, message.into());
        None
    }

    /// The same, for a message that takes work to write.
    pub fn reject_with<T>(self, message: impl FnOnce() -> String) -> Option<T> {
        self.document.explain_at(self.tree.at, message);
        None
    }

    /// Reports a mistake unless `condition` holds.
    pub fn ensure(self, condition: bool, message: &str) -> Option<()> {
        if condition { Some(()) } else { self.reject(message) }
    }

    /// Reports a mistake in a file that this value names.
    pub fn reject_elsewhere<T>(self, problem: Problem) -> Option<T> {
        self.document.report(problem);
        None
    }

    /// Whether it was given on the command line.
    pub fn is_override(self) -> bool {
        self.tree.at.source > 0
    }

    /// Whether it was left empty.
    pub fn is_null(self) -> bool {
        self.tree.is_null()
    }

    /// Whether it is text with nothing in it.
    pub fn is_blank(self) -> bool {
        self.tree.text() == Some("")
    }

    /// Whether it is a list.
    pub fn is_list(self) -> bool {
        matches!(self.tree.value, Value::List(_))
    }

    /// Whether it is a mapping.
    pub fn is_map(self) -> bool {
        matches!(self.tree.value, Value::Map(_))
    }

    /// How many items or entries it has.
    pub fn count(self) -> usize {
        match &self.tree.value {
            Value::Scalar(..) => 0,
            Value::List(items) => items.len(),
            Value::Map(entries) => entries.len(),
        }
    }

    /// Its size in bytes, with aliases expanded.
    pub fn weight(self) -> usize {
        self.tree.measure().0
    }

    /// A single value that is not blank.
    pub fn text(self) -> Option<&'a str> {
        match self.tree.text() {
            Some(text) if text.trim().is_empty() || text == "~" => {
                self.reject(format!("{} needs a value", self.name()))
            }
            Some(text) => Some(text),
            None => self.reject(format!("{} takes a single value here", self.name())),
        }
    }

    fn name(self) -> String {
        if self.key.contains(' ') { self.key.into() } else { format!("`{}`", self.key) }
    }

    /// What `parse` makes of its text.
    pub fn parse<T>(self, parse: impl FnOnce(&'a str) -> Result<T, String>) -> Option<T> {
        parse(self.text()?).map_or_else(|message| self.reject(format!("{}: {message}", self.key)), Some)
    }

    /// The value that goes with its word.
    pub fn keyword<T: Clone>(self, choices: &[(&str, T)]) -> Option<T> {
        debug_assert!(choices.iter().all(|(word, _)| self.shape.has_word(word)), "the shape lacks a word");
        let text = self.text()?;
        let found = choices.iter().find(|(word, _)| same_word(word, text)).map(|(_, value)| value.clone());
        let words = choices.iter().map(|&(word, _)| word);
        found.or_else(|| self.reject(format!("unknown {} `{text}`; {}", self.key, suggestion(text, words))))
    }

    /// The items of a list. An empty value has none.
    pub fn list(self) -> Vec<Self> {
        match &self.tree.value {
            Value::List(items) => items.iter().map(|tree| self.element(tree)).collect(),
            _ if self.is_null() => Vec::new(),
            _ => self.reject(format!("{} must be a list", self.name())).unwrap_or_default(),
        }
    }

    fn element(self, tree: &'a Tree) -> Self {
        Self { tree, shape: self.shape.element(), ..self }
    }

    /// A list of two values, like `example`.
    pub fn pair<T>(self, example: &str, read: impl FnMut(Self) -> Option<T>) -> Option<[T; 2]> {
        match &self.tree.value {
            Value::List(items) if items.len() == 2 => {
                let [a, b] = [&items[0], &items[1]].map(|tree| self.element(tree)).map(read);
                Some([a?, b?])
            }
            _ => self.reject(format!("{} takes two values, as in {example}", self.name())),
        }
    }

    fn repeats<T>(self, key: &str, line: u32) -> Option<T> {
        self.reject(format!("`{key}` is given twice, here and on line {line}; keep one"))
    }

    /// A mapping's keys and values, whatever the keys are.
    pub fn entries(self) -> Vec<(Self, Self)> {
        self.each_entry().collect()
    }

    fn each_entry(self) -> impl Iterator<Item = (Self, Self)> {
        let entries = match &self.tree.value {
            Value::Map(entries) => &entries[..],
            _ if self.is_null() => &[],
            _ => self.reject(format!("{} needs `key: value` pairs here", self.name())).unwrap_or_default(),
        };
        let mut lines = HashMap::new();
        entries.iter().filter_map(move |(key, tree)| {
            let (text, item) = (key.text()?, Self { tree: key, ..self });
            match lines.insert(text, key.at.line) {
                Some(line) => item.repeats(text, line),
                None => Some((item, Self { tree, key: text, shape: self.shape.entry(), ..self })),
            }
        })
    }

    /// A mapping with the keys of its shape. Keys that start with `x-` are the user's own.
    pub fn fields(self) -> Fields<'a> {
        let allowed = self.shape.keys();
        let mut fields = Fields { owner: self, entries: Vec::new(), sound: self.is_map() || self.is_null() };
        let is_ours = |key: &str| !key.starts_with("x-") && !key.starts_with("X-");
        for (key, value) in self.each_entry().filter(|(_, value)| is_ours(value.key)) {
            if !fields.sound && self.document.has_had_enough() {
                break;
            }
            let known = match allowed.iter().find(|known| same_word(known.name, value.key)) {
                Some(known) => match fields.get(known.name) {
                    Some(first) => key.repeats(known.name, first.tree.at.line),
                    None => Some(known),
                },
                None => key.reject_with(|| {
                    let hint = suggestion(value.key, allowed.iter().map(|known| known.name));
                    format!("unknown key `{}` in {}; {hint}", value.key, self.name())
                }),
            };
            fields.sound &= known.is_some();
            fields.entries.extend(known.map(|known| Self { key: known.name, shape: &known.shape, ..value }));
        }
        for key in allowed.iter().filter(|key| key.is_required) {
            fields.require(key.name);
        }
        fields
    }
}

/// The values of a mapping with known keys.
pub struct Fields<'a> {
    owner: Item<'a>,
    entries: Vec<Item<'a>>,
    /// No key was misspelt. If one was, it is probably the one that seems to be missing.
    sound: bool,
}

impl<'a> Fields<'a> {
    /// The value of a key, if it is there.
    pub fn get(&self, key: &str) -> Option<Item<'a>> {
        self.entries.iter().find(|item| item.key == key).copied()
    }

    /// Each key that is there, with its value.
    pub fn iter(&self) -> impl Iterator<Item = (&'a str, Item<'a>)> {
        self.entries.iter().map(|&item| (item.key, item))
    }

    /// The value of an optional key.
    pub fn parse<T>(&self, key: &str, parse: impl FnOnce(&'a str) -> Result<T, String>) -> Option<T> {
        self.get(key)?.parse(parse)
    }

    /// The value of a key that must be there.
    pub fn require(&self, key: &str) -> Option<Item<'a>> {
        self.get(key).or_else(|| self.missing(&format!("`{key}`")))
    }

    /// The only one of `keys` that is there.
    pub fn one_of(&self, keys: &[&str]) -> Option<(&'a str, Item<'a>)> {
        let mut present = self.iter().filter(|(key, _)| keys.contains(key));
        match (present.next(), present.next()) {
            (Some((first, _)), Some((second, item))) => {
                item.reject(format!("give `{first}` or `{second}`, not both"))
            }
            (None, _) => self.missing(&format!("one of `{}`", keys.join("`, `"))),
            (only, None) => only,
        }
    }

    /// The only key that is there.
    pub fn only_one(&self) -> Option<(&'a str, Item<'a>)> {
        self.one_of(&self.owner.shape.keys().iter().map(|key| key.name).collect::<Vec<_>>())
    }

    /// Reports those of `keys` that are there, because they do not go with `other`.
    pub fn forbid(&self, keys: &[&str], other: &str) {
        for (key, item) in self.iter().filter(|(key, _)| keys.contains(key)) {
            item.reject::<()>(format!("`{key}` does not go with `{other}`"));
        }
    }

    /// Reports that the mapping needs `what`.
    pub fn missing<T>(&self, what: &str) -> Option<T> {
        if self.sound {
            let part = if self.owner.key.contains(' ') { "" } else { "this entry of " };
            self.owner.reject(format!("{part}{} needs {what}", self.owner.name()))
        } else {
            None
        }
    }
}
