//! What may stand at each place in a document.
//!
//! An [`Item`](super::Item) learns its keys from its shape and from nowhere else, and the JSON Schema is the same
//! shape written out. So a key that the reader takes is a key that editors know.

use std::borrow::Cow;

use crate::units::Quantity;

/// The forms that a value may take.
#[derive(Clone)]
pub enum Shape {
    /// A part of another tool's file.
    Any,
    /// Any single value.
    Text,
    /// A key with nothing after it.
    Blank,
    /// A value with a unit.
    Quantity(Quantity),
    /// The number 0, which needs no unit.
    Zero,
    /// One of these words.
    Words(Vec<&'static str>),
    /// Whichever quantities and words this parser takes. It is tried on the usual words, and on these.
    Parsed(fn(&str) -> bool, Vec<&'static str>),
    /// A list of any length.
    List(Box<Self>),
    /// A list of two.
    Pair(Box<Self>),
    /// A mapping with known keys.
    Fields(Vec<Key>),
    /// A mapping whose keys are the user's.
    Entries(Box<Self>),
    /// Any of these.
    Either(Vec<Self>),
    /// One that stands in several places, and that the schema states once under this name.
    Shared(&'static str, Box<Self>),
}

/// A key of a mapping.
#[derive(Clone)]
pub struct Key {
    /// How it is spelt.
    pub name: &'static str,
    /// What an editor says about it.
    pub about: Cow<'static, str>,
    /// What its value may be.
    pub shape: Shape,
    /// Whether leaving it out is a mistake.
    pub is_required: bool,
}

/// An optional key.
pub fn key(name: &'static str, shape: impl Into<Shape>, about: impl Into<Cow<'static, str>>) -> Key {
    Key { name, about: about.into(), shape: shape.into(), is_required: false }
}

impl Key {
    /// The same key, which may not be left out.
    pub fn required(self) -> Self {
        Self { is_required: true, ..self }
    }
}

impl From<Quantity> for Shape {
    fn from(quantity: Quantity) -> Self {
        Self::Quantity(quantity)
    }
}

/// The words of a table of keywords.
pub fn words_of<T>(table: &[(&'static str, T)]) -> Vec<&'static str> {
    table.iter().map(|&(word, _)| word).collect()
}

/// The word that a lab file uses for `value`.
pub fn word<T: PartialEq>(words: &[(&'static str, T)], value: &T) -> &'static str {
    words.iter().find(|(_, other)| other == value).map_or("", |&(word, _)| word)
}

/// Whether `parse` takes `text`, for a value of the same type as the first argument.
pub fn takes<'a, T>(_: &T, text: &'a str, parse: impl FnOnce(&'a str) -> Result<T, String>) -> bool {
    parse(text).is_ok()
}

impl Shape {
    /// One of the words of a table.
    pub fn keyword<T>(table: &[(&'static str, T)]) -> Self {
        Self::Words(words_of(table))
    }

    /// A list of such values.
    pub fn list(of: impl Into<Self>) -> Self {
        Self::List(Box::new(of.into()))
    }

    /// A list of two such values.
    pub fn pair(of: impl Into<Self>) -> Self {
        Self::Pair(Box::new(of.into()))
    }

    /// A mapping from the user's keys to such values.
    pub fn entries(of: impl Into<Self>) -> Self {
        Self::Entries(Box::new(of.into()))
    }

    /// A mapping with these keys.
    pub fn fields(keys: impl IntoIterator<Item = Key>) -> Self {
        Self::Fields(keys.into_iter().collect())
    }

    /// `shape`, or a word for none of it.
    pub fn unless(word: &'static str, shape: impl Into<Self>) -> Self {
        shape.into().or(Self::Words(vec![word]))
    }

    /// This shape or another.
    pub fn or(self, other: impl Into<Self>) -> Self {
        Self::Either(vec![self, other.into()])
    }

    /// Has the schema state it once, under `name`.
    pub fn shared(self, name: &'static str) -> Self {
        Self::Shared(name, Box::new(self))
    }

    /// The first of its forms that `pick` has a use for.
    fn find<'a, T>(&'a self, pick: &impl Fn(&'a Self) -> Option<T>) -> Option<T> {
        match self {
            Self::Either(forms) => forms.iter().find_map(|form| form.find(pick)),
            Self::Shared(_, shape) => shape.find(pick),
            _ => pick(self),
        }
    }

    /// The shape of a part. A reader that looks for parts which its shape lacks is at fault.
    fn part<'a>(&'a self, pick: impl Fn(&'a Self) -> Option<&'a Self>) -> &'a Self {
        let part = self.find(&pick);
        debug_assert!(part.is_some() || matches!(self, Self::Any), "the shape lacks a form that is read");
        part.unwrap_or(&Self::Any)
    }

    pub(super) fn element(&self) -> &Self {
        self.part(|form| if let Self::List(of) | Self::Pair(of) = form { Some(of) } else { None })
    }

    pub(super) fn entry(&self) -> &Self {
        self.part(|form| match form {
            Self::Entries(of) => Some(of),
            Self::Fields(_) => Some(&Self::Any),
            _ => None,
        })
    }

    /// Its keys, if it can be a mapping with known ones.
    pub fn keys(&self) -> &[Key] {
        self.find(&|form| if let Self::Fields(keys) = form { Some(&keys[..]) } else { None })
            .unwrap_or_default()
    }

    pub(super) fn has_word(&self, word: &str) -> bool {
        self.find(&|form| matches!(form, Self::Words(words) if words.contains(&word)).then_some(())).is_some()
    }
}
