//! `--set KEY=VALUE`: a change to the tree before anything reads it.

use std::str::FromStr;

use super::item::same_word;
use super::place::Place;
use super::tree::{self, Tree, Value};

/// A value given on the command line, which replaces the file's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Override {
    /// How the user wrote it, for messages.
    pub(super) origin: String,
    key: String,
    value: String,
}

impl Override {
    /// Sets the dotted `key` to the YAML `value`, on behalf of the flag written as `origin`.
    pub fn new(origin: String, key: &str, value: &str) -> Self {
        Self { origin, key: key.into(), value: value.into() }
    }

    pub(super) fn apply(&self, root: &mut Tree, source: u32) -> Result<(), String> {
        let at = Place { source, ..Place::default() };
        let value = tree::parse(&self.value, source).map_err(|(_, message)| message)?;
        let steps: Vec<_> = self.key.split(['.', '[', ']']).filter(|step| !step.is_empty()).collect();
        if !(1..=8).contains(&steps.len()) {
            return Err("the key must be a path such as routing.metric or links.0.loss".into());
        }
        let (mut tree, mut above, mut parent) = (root, "", "");
        for step in steps {
            // `links.0.1` is an end of the short form, and `links.0.loss` a key of the long one.
            if same_word(above, "links")
                && matches!(tree.value, Value::List(_))
                && step.parse::<usize>().is_err()
            {
                tree.value = Value::Map([(Tree::scalar("endpoints", tree.at), tree.clone())].into());
            }
            expand(tree, parent, at);
            tree = child(tree, parent, step, at)?;
            (above, parent) = (parent, step);
        }
        *tree = value;
        Ok(())
    }
}

impl FromStr for Override {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (key, value) = text.split_once('=').ok_or("write KEY=VALUE, such as routing.metric=etx")?;
        Ok(Self::new(format!("--set {text}"), key.trim(), value))
    }
}

/// Rewrites a value given in its short form as the mapping it stands for.
fn expand(tree: &mut Tree, key: &str, at: Place) {
    let null = Tree::scalar("", at);
    tree.value = match &tree.value {
        _ if tree.is_null() => return *tree = Tree::empty_map(if key.is_empty() { tree.at } else { at }),
        Value::Scalar(..) if same_word(key, "routing") => {
            Value::Map([(Tree::scalar("protocol", tree.at), tree.clone())].into())
        }
        Value::Scalar(..) if same_word(key, "propagation") => {
            Value::Map([(Tree::scalar("model", tree.at), tree.clone())].into())
        }
        Value::List(names) if same_word(key, "nodes") && names.iter().all(|name| name.text().is_some()) => {
            Value::Map(names.iter().map(|name| (name.clone(), null.clone())).collect())
        }
        _ => return,
    };
}

fn child<'a>(tree: &'a mut Tree, parent: &str, step: &str, at: Place) -> Result<&'a mut Tree, String> {
    match &mut tree.value {
        Value::Map(entries) => {
            let holds_names = same_word(parent, "nodes") || same_word(parent, "env");
            let same = |key: &str| key == step || (!holds_names && same_word(key, step));
            let index =
                entries.iter().position(|(key, _)| key.text().is_some_and(same)).unwrap_or_else(|| {
                    let new = (Tree::scalar(step, at), Tree::scalar("", at));
                    *entries = std::mem::take(entries).into_iter().chain([new]).collect();
                    entries.len() - 1
                });
            Ok(&mut entries[index].1)
        }
        Value::List(items) => {
            let problem =
                format!("`{parent}` is a list of {}, numbered from 0; it has no `{step}`", items.len());
            step.parse().ok().and_then(|index: usize| items.get_mut(index)).ok_or(problem)
        }
        Value::Scalar(..) => Err(format!("`{parent}` is a single value, so it has no `{step}`")),
    }
}
