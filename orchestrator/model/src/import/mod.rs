//! Other tools' topologies, recognised by their content.
//!
//! Whatever such a file calls a node is a name, even where it looks like an address.

mod containerlab;
mod edges;
mod freifunk;
mod graphml;
mod json;
mod netjson;
mod olsrd;
pub(crate) mod trace;
mod xml;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

pub(crate) use self::netjson::UNUSABLE;
use crate::document::{Key, Problem, Source};
use crate::graph::{Graph, too_large};
use crate::name::composed;
use crate::units::Probability;
use crate::{NodeId, Patch, slug};

const REPEATED_NODES: &str = "repeated nodes, merged";
const UNUSABLE_LINKS: &str = "links marked unusable, given 100% loss";
const EARTH_RADIUS_KM: f64 = 6371.0;
/// Light in glass.
const KM_PER_MS: f64 = 200.0;

/// The topology in `source`, or `None` if it is in none of the formats.
pub(crate) fn read(source: &Source, lab_keys: &[Key]) -> Option<Result<Graph, Problem>> {
    let start = source.text.trim_start();
    let importer = if start.starts_with('<') && !start.starts_with("<<") {
        graphml::read(source)
    } else if netjson::recognises(start) {
        netjson::read(source)
    } else if olsrd::recognises_json(start) {
        olsrd::read_json(source)
    } else if freifunk::recognises(start) {
        freifunk::read(source)
    } else if olsrd::recognises_text(&source.text) {
        olsrd::read_text(source)
    } else if containerlab::recognises(&source.text) {
        containerlab::read(source)
    } else if let Some(table) = edges::find(&source.text, lab_keys) {
        edges::read(source, table)
    } else {
        return None;
    };
    Some(importer.and_then(Importer::finish))
}

/// Builds a graph from ids and labels that may be anything, and counts what it had to decide.
///
/// It fails as soon as the graph is past the limits.
struct Importer {
    source: Source,
    graph: Graph,
    ids: HashMap<String, NodeId>,
    /// In lower case, because host names ignore case.
    names: HashSet<String>,
    /// The last number added to each name that was wanted more than once.
    suffixes: HashMap<String, usize>,
    tallies: BTreeMap<&'static str, usize>,
}

impl Importer {
    fn new(source: &Source) -> Self {
        let (graph, ids, names, suffixes, tallies) = Default::default();
        Self { source: source.clone(), graph, ids, names, suffixes, tallies }
    }

    fn check_size(&self) -> Result<(), Problem> {
        if self.graph.is_too_large() { Err(self.source.problem(0, 0, too_large())) } else { Ok(()) }
    }

    fn tally(&mut self, what: &'static str) {
        *self.tallies.entry(what).or_default() += 1;
    }

    /// Adds a node, unless its id has been seen. It is named after its label, or else its id.
    fn node(&mut self, id: &str, label: Option<&str>, location: Option<[f64; 2]>) -> Result<NodeId, Problem> {
        if let Some(&node) = self.ids.get(id) {
            self.tally(REPEATED_NODES);
            return Ok(node);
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
        self.check_size().map(|()| node)
    }

    /// The nodes with these ids, which are added if they are new.
    fn find_or_add(&mut self, ids: [&str; 2]) -> Result<[NodeId; 2], Problem> {
        let [a, b] = ids.map(|id| self.ids.get(id).copied().map_or_else(|| self.node(id, None, None), Ok));
        Ok([a?, b?])
    }

    /// The same, in a format that should have listed them.
    fn ends(&mut self, ids: [&str; 2]) -> Result<[NodeId; 2], Problem> {
        let (known, ends) = (self.ids.len(), self.find_or_add(ids)?);
        (known..self.ids.len()).for_each(|_| self.tally("nodes that only links name, added"));
        Ok(ends)
    }

    /// How long light takes between two nodes, if both have a location.
    fn delay(&mut self, ends: [NodeId; 2]) -> Option<Duration> {
        let [Some(a), Some(b)] = ends.map(|node| self.graph.nodes[node].location) else {
            self.tally("links to a node without a location, given no delay");
            return None;
        };
        Some(Duration::from_micros((distance_km(a, b) / KM_PER_MS * 1e3).round() as u64))
    }

    /// Adds a link, with the settings for what each end sends. Of several between one pair, the one with
    /// the least loss stays.
    fn link(&mut self, ends: [NodeId; 2], mut patches: [Patch; 2]) -> Result<(), Problem> {
        if ends[0] == ends[1] {
            self.tally("links from a node to itself, left out");
            return Ok(());
        }
        let delivery = |patches: &[Patch; 2]| {
            patches.iter().map(|patch| 1.0 - patch.loss.unwrap_or_default().get()).product::<f64>()
        };
        let link = match self.graph.between(ends) {
            Some(index) => {
                self.tally("parallel or repeated links, merged");
                Some(&mut self.graph.links[index])
                    .filter(|link| delivery(&patches) > delivery(&link.settings.patches))
            }
            None => {
                self.graph.link(ends, Patch::default());
                self.graph.links.last_mut()
            }
        };
        if let Some(link) = link {
            patches.rotate_left(usize::from(link.ends != ends));
            link.settings.patches = patches;
        }
        self.check_size()
    }

    fn finish(mut self) -> Result<Graph, Problem> {
        if self.graph.nodes.is_empty() {
            return Err(self.source.problem(0, 0, "the topology has no nodes"));
        }
        self.graph.notes.extend(self.tallies.iter().map(|(what, count)| format!("{what}: {count}")));
        Ok(self.graph)
    }
}

/// The settings of a direction that delivers this share of its packets.
fn delivering(share: f64) -> Patch {
    Patch { loss: (share < 1.0).then(|| Probability::new(1.0 - share)), ..Patch::default() }
}

/// The great-circle distance between two latitudes and longitudes.
fn distance_km(a: [f64; 2], b: [f64; 2]) -> f64 {
    let ([lat_a, lon_a], [lat_b, lon_b]) = (a.map(f64::to_radians), b.map(f64::to_radians));
    let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
    let h = haversine(lat_b - lat_a) + lat_a.cos() * lat_b.cos() * haversine(lon_b - lon_a);
    2.0 * EARTH_RADIUS_KM * h.sqrt().min(1.0).asin()
}
