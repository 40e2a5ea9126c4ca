//! A containerlab topology: its nodes and wires, and nothing that runs.

use super::Importer;
use crate::Patch;
use crate::document::{Document, Item, Problem, Shape, Source};
use crate::graph::{MAX_LINKS, MAX_NODES, too_large};

/// What an end of a link names in place of a node, when it is on the host.
const OUTSIDE: [&str; 3] = ["host", "macvlan", "mgmt-net"];

pub(super) fn recognises(text: &str) -> bool {
    text.lines().any(|line| line.starts_with("topology:"))
}

fn get<'a>(item: Item<'a>, key: &str) -> Option<Item<'a>> {
    item.entries().into_iter().find(|(name, _)| name.text() == Some(key)).map(|(_, value)| value)
}

pub(super) fn read(source: &Source) -> Result<Importer, Problem> {
    let read = Document::parse(source.clone(), &[]).and_then(|document| {
        let topology = get(document.root(&Shape::Any), "topology");
        document.finish(topology.map(|topology| build(topology, Importer::new(source))).transpose()?)
    });
    read.map_err(|problems| {
        problems
            .0
            .into_iter()
            .next()
            .unwrap_or_else(|| source.problem(0, 0, "this is not a containerlab file"))
    })
}

fn build(topology: Item<'_>, mut importer: Importer) -> Result<Importer, Problem> {
    let entries = |key, most| {
        get(topology, key).filter(|item| item.ensure(item.count() <= most, &too_large()).is_some())
    };
    // Parallel links are merged, so there may be more entries than links.
    let (nodes, links) = (entries("nodes", MAX_NODES), entries("links", 2 * MAX_LINKS));
    for (name, _) in nodes.map(Item::entries).unwrap_or_default() {
        importer.node(name.text().unwrap_or_default(), None, None)?;
        importer.tally("nodes whose kind, image, files and commands were left out");
    }
    for link in links.map(Item::list).unwrap_or_default() {
        let is_inside = |name: &&str| importer.ids.contains_key(*name) || !OUTSIDE.contains(name);
        match get(link, "endpoints").and_then(|ends| ends.pair("[\"a:eth1\", \"b:eth1\"]", node)) {
            Some(names) if names.iter().all(is_inside) => {
                let ends = importer.ends(names)?;
                importer.link(ends, [Patch::default(); 2])?;
            }
            _ => importer.tally("links that lead out of the lab, left out"),
        }
    }
    Ok(importer)
}

/// An end is `NODE:INTERFACE`, or a mapping with those.
fn node(end: Item<'_>) -> Option<&str> {
    if end.is_map() {
        return get(end, "node").or_else(|| end.reject("this end needs a `node`"))?.text();
    }
    end.text()?.split(':').next()
}
