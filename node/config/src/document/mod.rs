//! YAML that remembers where each value came from, so that every mistake can be pointed at.
//!
//! serde stops at the first error and has lost the line by the time a name turns out to be unknown,
//! so documents are parsed into a tree of their own and read through [`Item`].

mod events;
mod item;
mod overrides;
mod place;
mod problem;
mod schema;
mod shape;
mod source;
mod tree;

use std::cell::RefCell;

pub use self::item::{Fields, Item, same_word};
pub use self::overrides::Override;
use self::place::Place;
pub use self::problem::{Problem, Problems};
pub use self::shape::{Key, Shape, key, takes, word, words_of};
pub use self::source::Source;
use self::tree::Tree;

/// A file with its overrides applied, and the mistakes found in it so far.
pub struct Document {
    /// The file, and then each override.
    sources: Vec<Source>,
    root: Tree,
    problems: RefCell<Vec<Problem>>,
    /// The places of the mistakes whose messages took work to write.
    explained: RefCell<Vec<Place>>,
}

impl Document {
    /// Parses the text as YAML.
    pub fn parse(source: Source, overrides: &[Override]) -> Result<Self, Problems> {
        let root = tree::parse(&source.text, 0)
            .map_err(|(at, message)| source.problem(at.line as usize, at.column as usize, message))?;
        Self::with_root(source, root, overrides)
    }

    /// A document that holds only `overrides`, whatever the text of `source` is.
    pub fn empty(source: Source, overrides: &[Override]) -> Result<Self, Problems> {
        Self::with_root(source, Tree::empty_map(Place::default()), overrides)
    }

    fn with_root(source: Source, mut root: Tree, overrides: &[Override]) -> Result<Self, Problems> {
        let (mut sources, mut problems) = (vec![source], Vec::new());
        for change in overrides {
            let source = Source { name: change.origin.clone(), text: "".into() };
            if let Err(message) = change.apply(&mut root, sources.len() as u32) {
                problems.push(source.problem(0, 0, message));
            }
            sources.push(source);
        }
        if problems.is_empty() {
            Ok(Self { sources, root, problems: RefCell::default(), explained: RefCell::default() })
        } else {
            Err(Problems(problems))
        }
    }

    /// The whole document, which is to have this shape.
    pub fn root<'a>(&'a self, shape: &'a Shape) -> Item<'a> {
        Item::new(self, &self.root, shape, "the file")
    }

    fn report(&self, problem: Problem) {
        if !self.has_had_enough() && !self.problems.borrow().contains(&problem) {
            self.problems.borrow_mut().push(problem);
        }
    }

    fn report_at(&self, at: Place, message: String) {
        let (source, message) = (&self.sources[at.source as usize], problem::shortened(message));
        let (line, column) = if at.source > 0 { (0, 0) } else { (at.line as usize, at.column as usize) };
        // A value that many nodes inherit, or an alias repeats, is read many times, and its line is far to seek.
        let is_this = |old: &Problem| {
            line > 0 && (old.line, old.column, &old.message) == (Some(line), Some(column), &message)
        };
        if !self.has_had_enough() && !self.problems.borrow().iter().any(is_this) {
            self.report(source.problem(line, column, message));
        }
    }

    fn explain_at(&self, at: Place, message: impl FnOnce() -> String) {
        if !self.has_had_enough() && !self.explained.borrow().contains(&at) {
            self.explained.borrow_mut().push(at);
            self.report_at(at, message());
        }
    }

    fn has_had_enough(&self) -> bool {
        self.problems.borrow().len() >= Problems::LIMIT
    }

    /// `value`, unless a mistake was found on the way to it.
    pub fn finish<T>(&self, value: Option<T>) -> Result<T, Problems> {
        let mut problems = self.problems.take();
        problems.sort_by_key(|problem| (problem.file != self.sources[0].name, problem.line, problem.column));
        value.filter(|_| problems.is_empty()).ok_or(Problems(problems))
    }
}
