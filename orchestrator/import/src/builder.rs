//! The rules that every format shares: names, repeated nodes and links, limits, and notes.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use meshbed_config::document::{Problem, Source};
use meshbed_config::name::{composed, slug};

use crate::{Direction, Link, MAX_LINKS, MAX_NODES, Node, Topology, too_large};

pub(crate) const REPEATED_NODES: &str = "repeated nodes, merged";
pub(crate) const UNUSABLE_LINKS: &str = "links marked unusable, given 100% loss";
const EARTH_RADIUS_KM: f64 = 6371.0;
/// Light in glass.
const KM_PER_MS: f64 = 200.0;

/// A node's place in the topology.
type NodeId = usize;

/// Builds a topology from ids and labels that may be anything, and counts what it had to decide.
///
/// It fails as soon as the topology is past the limits.
pub(crate) struct Builder {
    source: Source,
    topology: Topology,
    ids: HashMap<String, NodeId>,
    /// The link between each pair, with the lower node first.
    pairs: HashMap<[NodeId; 2], usize>,
    /// In lower case, because host names ignore case.
    names: HashSet<String>,
    /// The last number added to each name that was wanted more than once.
    suffixes: HashMap<String, usize>,
    tallies: BTreeMap<&'static str, usize>,
}

impl Builder {
    pub(crate) fn new(source: &Source) -> Self {
        let (topology, ids, pairs, names, suffixes, tallies) = Default::default();
        Self { source: source.clone(), topology, ids, pairs, names, suffixes, tallies }
    }

    fn check_size(&self) -> Result<(), Problem> {
        let fits = self.topology.nodes.len() <= MAX_NODES && self.topology.links.len() <= MAX_LINKS;
        if fits { Ok(()) } else { Err(self.source.problem(0, 0, too_large())) }
    }

    /// Counts one more of something, for a note.
    pub(crate) fn tally(&mut self, what: &'static str) {
        *self.tallies.entry(what).or_default() += 1;
    }

    pub(crate) fn note(&mut self, text: &str) {
        self.topology.notes.push(text.into());
    }

    pub(crate) fn has_node(&self, id: &str) -> bool {
        self.ids.contains_key(id)
    }

    /// Adds a node, unless its id has been seen. It is named after its label, or else its id.
    pub(crate) fn node(
        &mut self,
        id: &str,
        label: Option<&str>,
        location: Option<[f64; 2]>,
    ) -> Result<NodeId, Problem> {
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
        let node = self.topology.nodes.len();
        self.ids.insert(id.into(), node);
        self.topology.nodes.push(Node {
            label: (label != name && !label.trim().is_empty()).then_some(label),
            location: location.filter(|[lat, lon]| lat.abs() <= 90.0 && lon.abs() <= 180.0),
            name,
        });
        self.check_size().map(|()| node)
    }

    /// The nodes with these ids, which are added if they are new.
    pub(crate) fn find_or_add(&mut self, ids: [&str; 2]) -> Result<[NodeId; 2], Problem> {
        let [a, b] = ids.map(|id| self.ids.get(id).copied().map_or_else(|| self.node(id, None, None), Ok));
        Ok([a?, b?])
    }

    /// The same, in a format that should have listed them.
    pub(crate) fn ends(&mut self, ids: [&str; 2]) -> Result<[NodeId; 2], Problem> {
        let (known, ends) = (self.ids.len(), self.find_or_add(ids)?);
        (known..self.ids.len()).for_each(|_| self.tally("nodes that only links name, added"));
        Ok(ends)
    }

    /// How long light takes between two nodes, if both have a location.
    pub(crate) fn delay(&mut self, ends: [NodeId; 2]) -> Option<Duration> {
        let [Some(a), Some(b)] = ends.map(|node| self.topology.nodes[node].location) else {
            self.tally("links to a node without a location, given no delay");
            return None;
        };
        Some(Duration::from_micros((distance_km(a, b) / KM_PER_MS * 1e3).round() as u64))
    }

    /// Adds a link, with the settings for what each end sends. Of several between one pair, the one with
    /// the least loss stays.
    pub(crate) fn link(&mut self, ends: [NodeId; 2], mut directions: [Direction; 2]) -> Result<(), Problem> {
        if ends[0] == ends[1] {
            self.tally("links from a node to itself, left out");
            return Ok(());
        }
        let delivery = |directions: &[Direction; 2]| {
            directions.iter().map(|direction| 1.0 - direction.loss.unwrap_or_default().get()).product::<f64>()
        };
        let ([a, b], links) = (ends, &mut self.topology.links);
        let index = *self.pairs.entry([a.min(b), a.max(b)]).or_insert(links.len());
        match links.get_mut(index) {
            None => links.push(Link { ends, directions }),
            Some(link) => {
                if delivery(&directions) > delivery(&link.directions) {
                    directions.rotate_left(usize::from(link.ends != ends));
                    link.directions = directions;
                }
                self.tally("parallel or repeated links, merged");
            }
        }
        self.check_size()
    }

    pub(crate) fn finish(mut self) -> Result<Topology, Problem> {
        if self.topology.nodes.is_empty() {
            return Err(self.source.problem(0, 0, "the topology has no nodes"));
        }
        self.topology.notes.extend(self.tallies.iter().map(|(what, count)| format!("{what}: {count}")));
        Ok(self.topology)
    }
}

/// The great-circle distance between two latitudes and longitudes.
fn distance_km(a: [f64; 2], b: [f64; 2]) -> f64 {
    let ([lat_a, lon_a], [lat_b, lon_b]) = (a.map(f64::to_radians), b.map(f64::to_radians));
    let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
    let h = haversine(lat_b - lat_a) + lat_a.cos() * lat_b.cos() * haversine(lon_b - lon_a);
    2.0 * EARTH_RADIUS_KM * h.sqrt().min(1.0).asin()
}
