//! GraphML as the Internet Topology Zoo writes it. Distance becomes delay.

use std::collections::{HashMap, HashSet};

use super::Format;
use crate::Direction;
use crate::builder::{Builder, REPEATED_NODES};
use crate::xml::{self, Element};
use crate::{MAX_NODES, too_large};
use meshbed_config::document::{Problem, Source};

/// The data of a node that has a meaning here.
const NAMES: [&str; 3] = ["label", "Latitude", "Longitude"];

/// For each key's id, its place in [`NAMES`].
type Keys = HashMap<Box<str>, usize>;

#[derive(Default)]
struct Node {
    id: String,
    label: Option<String>,
    degrees: [Option<f64>; 2],
}

pub(super) struct GraphMl;

impl Format for GraphMl {
    fn name(&self) -> &'static str {
        "GraphML"
    }

    fn recognises(&self, text: &str) -> bool {
        let start = text.trim_start();
        start.starts_with('<') && !start.starts_with("<<")
    }

    fn read(&self, source: &Source, builder: &mut Builder) -> Result<(), Problem> {
        for Node { id, label, degrees: [latitude, longitude] } in nodes(source, &keys(source)?, builder)? {
            builder.node(&id, label.as_deref(), latitude.zip(longitude).map(Into::into))?;
        }
        xml::walk(source, |element| {
            if element.name() != "edge" {
                return Ok(());
            }
            let ends = builder.ends([&element.require("source")?, &element.require("target")?])?;
            let delay = builder.delay(ends);
            builder.link(ends, [Direction { delay, ..Direction::default() }; 2])
        })
    }
}

/// Key ids differ from file to file; only `attr.name` has a meaning.
fn keys(source: &Source) -> Result<Keys, Problem> {
    let mut keys = Keys::new();
    xml::walk(source, |element| {
        if element.depth == 0 && element.name() != "graphml" {
            return Err(element.problem("this is XML, but not GraphML"));
        }
        if element.name() == "key"
            && let Some((id, name)) = element.attribute("id")?.zip(element.attribute("attr.name")?)
            && let Some(place) = NAMES.iter().position(|known| known.eq_ignore_ascii_case(&name))
        {
            keys.insert(id.into(), place);
        }
        Ok(())
    })?;
    Ok(keys)
}

fn nodes(source: &Source, keys: &Keys, builder: &mut Builder) -> Result<Vec<Node>, Problem> {
    let (mut nodes, mut ids) = (Vec::<Node>::new(), HashSet::new());
    // For each element that is open, the node that it is. A node can hold a graph with more.
    let mut open: Vec<Option<usize>> = Vec::new();
    xml::walk(source, |element| {
        open.resize(element.depth, None);
        if element.name() == "node" {
            let id = element.require("id")?.into_owned();
            if !ids.insert(id.clone()) {
                builder.tally(REPEATED_NODES);
            } else if nodes.len() == MAX_NODES {
                return Err(element.problem(too_large()));
            } else {
                open.push(Some(nodes.len()));
                nodes.push(Node { id, ..Node::default() });
            }
        } else if let Some(&Some(node)) = open.last()
            && let Some(&place) = element.attribute("key")?.and_then(|key| keys.get(&*key))
        {
            nodes[node].set(place, &element)?;
        }
        Ok(())
    })?;
    Ok(nodes)
}

impl Node {
    /// Takes the value of one of [`NAMES`], unless it has one.
    fn set(&mut self, place: usize, data: &Element<'_>) -> Result<(), Problem> {
        let text = data.text.trim();
        match place.checked_sub(1) {
            _ if text.is_empty() => {}
            None => _ = self.label.get_or_insert_with(|| text.into()),
            Some(axis) if self.degrees[axis].is_none() => {
                let refusal = |_| data.problem(format!("{} `{text}` is not a number", NAMES[place]));
                self.degrees[axis] = Some(text.parse().map_err(refusal)?);
            }
            Some(_) => {}
        }
        Ok(())
    }
}
