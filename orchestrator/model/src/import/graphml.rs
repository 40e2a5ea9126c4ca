//! GraphML as the Internet Topology Zoo writes it. Distance becomes delay.

use std::collections::HashMap;

use roxmltree::{Document, Node};

use super::Importer;
use crate::Patch;
use crate::document::{Problem, Source};

pub(super) fn read(source: &Source) -> Result<Importer, Problem> {
    let document = Document::parse(source.text.trim_end()).map_err(|error| {
        source.problem(error.pos().row as usize, error.pos().col as usize, format!("not valid XML: {error}"))
    })?;
    let reject = |element: Node<'_, '_>, message: String| {
        let at = document.text_pos_at(element.range().start);
        source.problem(at.row as usize, at.col as usize, message)
    };
    let root = document.root_element();
    if root.tag_name().name() != "graphml" {
        return Err(reject(root, "this is XML, but not GraphML".into()));
    }
    let elements =
        |name: &'static str| root.descendants().filter(move |element| element.tag_name().name() == name);
    let attribute = |element, name: &str| {
        Node::attribute(&element, name).ok_or_else(|| reject(element, format!("this element needs `{name}`")))
    };

    // Key ids differ from file to file; only `attr.name` has a meaning.
    let keys: HashMap<_, _> =
        elements("key").filter_map(|key| key.attribute("id").zip(key.attribute("attr.name"))).collect();
    let mut importer = Importer::default();
    for node in elements("node") {
        let data = |name: &str| {
            let is_named = |data: &Node<'_, '_>| {
                keys.get(data.attribute("key").unwrap_or("")).is_some_and(|n| n.eq_ignore_ascii_case(name))
            };
            node.children().find(is_named).and_then(|data| Some((data, data.text()?.trim())))
        };
        let degrees = |name| {
            let parse = |(data, text): (_, &str)| {
                text.parse().map_err(|_| reject(data, format!("{name} `{text}` is not a number")))
            };
            data(name).map(parse).transpose()
        };
        let location = degrees("Latitude")?.zip(degrees("Longitude")?).map(<[f64; 2]>::from);
        importer.node(attribute(node, "id")?, data("label").map(|(_, text)| text), location);
    }

    for edge in elements("edge") {
        let ends = importer.ends([attribute(edge, "source")?, attribute(edge, "target")?]);
        let delay = importer.delay(ends);
        importer.link(ends, [Patch { delay, ..Patch::default() }; 2]);
    }
    Ok(importer)
}
