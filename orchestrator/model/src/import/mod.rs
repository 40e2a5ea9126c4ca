//! Other tools' topologies, recognised by their content.
//!
//! Whatever such a file calls a node is a name, even where it looks like an address.

mod graphml;
mod netjson;
pub(crate) mod trace;

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::document::{Problem, Source};
use crate::lab::{Graph, MAX_LINKS, MAX_NODES};
use crate::name::composed;
use crate::{NodeId, Patch, slug};

/// The topology in `source`, or `None` if it is in none of the formats.
pub(crate) fn read(source: &Source) -> Option<Result<Graph, Problem>> {
    let start = source.text.trim_start();
    let importer = if start.starts_with('<') && !start.starts_with("<<") {
        graphml::read(source)
    } else if netjson::recognises(start) {
        netjson::read(source)
    } else {
        return None;
    };
    Some(importer.and_then(|importer| importer.finish().map_err(|message| source.problem(0, 0, message))))
}

/// Builds a graph from ids and labels that may be anything, and counts what it had to decide.
#[derive(Default)]
struct Importer {
    graph: Graph,
    ids: HashMap<String, NodeId>,
    /// In lower case, because host names ignore case.
    names: HashSet<String>,
    /// The last number added to each name that was wanted more than once.
    suffixes: HashMap<String, usize>,
    tallies: BTreeMap<&'static str, usize>,
}

impl Importer {
    fn tally(&mut self, what: &'static str) {
        *self.tallies.entry(what).or_default() += 1;
    }

    /// Adds a node, unless its id has been seen. It is named after its label, or else its id.
    fn node(&mut self, id: &str, label: Option<&str>, location: Option<[f64; 2]>) -> NodeId {
        if let Some(&node) = self.ids.get(id) {
            self.tally("repeated nodes, merged");
            return node;
        }
        let label = composed(label.map(str::trim).filter(|label| !label.is_empty()).unwrap_or(id));
        let wanted = slug(&label);
        let mut name = wanted.clone();
        while name.eq_ignore_ascii_case("localhost") || !self.names.insert(name.to_lowercase()) {
            let suffix = self.suffixes.entry(wanted.to_lowercase()).or_insert(1);
            *suffix += 1;
            name = format!("{wanted}-{suffix}");
        }
        if name != wanted {
            self.tally("nodes whose name was taken, numbered");
        }
        let node = self.graph.node(&name);
        self.ids.insert(id.into(), node);
        self.graph.nodes[node].label = (label != name && !label.trim().is_empty()).then_some(label);
        self.graph.nodes[node].location =
            location.filter(|[lat, lon]| lat.abs() <= 90.0 && lon.abs() <= 180.0);
        node
    }

    fn ends(&mut self, ids: [&str; 2]) -> [NodeId; 2] {
        ids.map(|id| {
            self.ids.get(id).copied().unwrap_or_else(|| {
                self.tally("nodes that only links name, added");
                self.node(id, None, None)
            })
        })
    }

    /// Adds a link. Of several between one pair, the one with the least loss stays.
    fn link(&mut self, ends: [NodeId; 2], patch: Patch) {
        if ends[0] == ends[1] {
            return self.tally("links from a node to itself, left out");
        }
        let Some(index) = self.graph.between(ends) else { return self.graph.link(ends, patch) };
        self.tally("parallel or repeated links, merged");
        let patches = &mut self.graph.links[index].settings.patches;
        if patch.loss.unwrap_or_default() < patches[0].loss.unwrap_or_default() {
            *patches = [patch; 2];
        }
    }

    fn finish(mut self) -> Result<Graph, String> {
        if self.graph.nodes.is_empty() {
            return Err("the topology has no nodes".into());
        }
        if self.graph.nodes.len() > MAX_NODES || self.graph.links.len() > MAX_LINKS {
            return Err(format!("a lab has at most {MAX_NODES} nodes and {MAX_LINKS} links"));
        }
        self.graph.notes.extend(self.tallies.iter().map(|(what, count)| format!("{what}: {count}")));
        Ok(self.graph)
    }
}
