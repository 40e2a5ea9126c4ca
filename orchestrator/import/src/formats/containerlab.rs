//! A containerlab topology: its nodes and wires, and nothing that runs.

use super::Format;
use crate::Direction;
use crate::builder::Builder;
use crate::{MAX_LINKS, MAX_NODES, too_large};
use meshbed_config::document::{Document, Item, Problem, Shape, Source};

/// What an end of a link names in place of a node, when it is on the host.
const OUTSIDE: [&str; 3] = ["host", "macvlan", "mgmt-net"];

pub(super) struct Containerlab;

impl Format for Containerlab {
    fn name(&self) -> &'static str {
        "containerlab"
    }

    fn recognises(&self, text: &str) -> bool {
        text.lines().any(|line| line.starts_with("topology:"))
    }

    fn read(&self, source: &Source, builder: &mut Builder) -> Result<(), Problem> {
        let read = Document::parse(source.clone(), &[]).and_then(|document| {
            let topology = get(document.root(&Shape::Any), "topology");
            document.finish(topology.map(|topology| build(topology, builder)).transpose()?)
        });
        read.map_err(|problems| {
            problems
                .0
                .into_iter()
                .next()
                .unwrap_or_else(|| source.problem(0, 0, "this is not a containerlab file"))
        })
    }
}

fn get<'a>(item: Item<'a>, key: &str) -> Option<Item<'a>> {
    item.entries().into_iter().find(|(name, _)| name.text() == Some(key)).map(|(_, value)| value)
}

fn build(topology: Item<'_>, builder: &mut Builder) -> Result<(), Problem> {
    let entries = |key, most| {
        get(topology, key).filter(|item| item.ensure(item.count() <= most, &too_large()).is_some())
    };
    // Parallel links are merged, so there may be more entries than links.
    let (nodes, links) = (entries("nodes", MAX_NODES), entries("links", 2 * MAX_LINKS));
    for (name, _) in nodes.map(Item::entries).unwrap_or_default() {
        builder.node(name.text().unwrap_or_default(), None, None)?;
        builder.tally("nodes whose kind, image, files and commands were left out");
    }
    for link in links.map(Item::list).unwrap_or_default() {
        let is_inside = |name: &&str| builder.has_node(name) || !OUTSIDE.contains(name);
        match get(link, "endpoints").and_then(|ends| ends.pair("[\"a:eth1\", \"b:eth1\"]", node)) {
            Some(names) if names.iter().all(is_inside) => {
                let ends = builder.ends(names)?;
                builder.link(ends, [Direction::default(); 2])?;
            }
            _ => builder.tally("links that lead out of the lab, left out"),
        }
    }
    Ok(())
}

/// An end is `NODE:INTERFACE`, or a mapping with those.
fn node(end: Item<'_>) -> Option<&str> {
    if end.is_map() {
        return get(end, "node").or_else(|| end.reject("this end needs a `node`"))?.text();
    }
    end.text()?.split(':').next()
}
