//! The keys `mobility` and `waypoints`.

use std::path::Path;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::graph::Graph;
use crate::units::Quantity::{Number, Speed, Time};
use crate::{Motion, Node, NodeId, Purpose, Waypoint, units};
use meshbed_config::document::{Fields, Item, Key, Shape, Source, key, same_word};
use meshbed_import::trace::{self, Trace};

const MODELS: &[(&str, bool)] = &[("random-waypoint", false), ("gauss-markov", true)];

fn model_keys() -> [Key; 5] {
    [
        key("model", Shape::keyword(MODELS), "How places are chosen"),
        key("area", Shape::pair(Number), "Metres east and north of [0, 0]"),
        key("speed", Shape::pair(Speed).or(Speed), "A speed, or for random-waypoint a range"),
        key("pause", Time, "random-waypoint: the wait at each place. Default: 0"),
        key("alpha", Number, "gauss-markov: the share of speed and heading that is kept. Default: 0.85"),
    ]
}

pub(super) fn of_lab() -> Shape {
    let trace = key("trace", Shape::Text, "An ns-2 or BonnMotion trace, as a path from this file's folder");
    Shape::unless("none", Shape::fields(model_keys().into_iter().chain([trace])))
}

pub(super) fn node_keys() -> [Key; 2] {
    let waypoint = Shape::fields([
        key("at", Time, "When it is there").required(),
        key("position", Shape::pair(Number), "Metres east and north").required(),
    ]);
    [
        key("mobility", Shape::unless("none", Shape::fields(model_keys())), "Overrides the lab's"),
        key("waypoints", Shape::list(waypoint), "Places that it goes through in straight lines"),
    ]
}

/// What the lab says about every node that has no word of its own.
pub(super) enum Mobility<'a> {
    Still,
    /// It has a mistake.
    Unknown,
    Random(Motion),
    Traced(Trace, Item<'a>),
}

impl<'a> Mobility<'a> {
    pub(super) fn read(lab: &Fields<'a>, path: &Path) -> Option<Self> {
        let Some(item) = lab.get("mobility").filter(|&item| !says_none(item)) else {
            return Some(Self::Still);
        };
        let fields = item.fields();
        let ("trace", file) = fields.one_of(&["model", "trace"])? else {
            return random(&fields).map(Self::Random);
        };
        fields.forbid(&model_keys().map(|key| key.name), "trace");
        let path = path.parent().unwrap_or(path).join(file.text()?);
        file.ensure(path.extension().is_none_or(|end| end != "gz"), "unpack this trace with gunzip first")?;
        match Source::read(&path).map(|source| trace::read(&source)) {
            Ok(Ok(trace)) => Some(Self::Traced(trace, file)),
            Ok(Err(problem)) => file.reject_elsewhere(problem),
            Err(problem) => file.reject(problem.to_string()),
        }
    }

    /// A trace's own nodes, for a lab that names none.
    pub(super) fn nodes(&self) -> Option<Graph> {
        let Self::Traced(trace, _) = self else { return matches!(self, Self::Unknown).then(Graph::partial) };
        let mut graph = Graph::default();
        for number in trace.keys() {
            graph.node(&format!("n{number}"));
        }
        Some(graph)
    }

    pub(super) fn apply(self, graph: &mut Graph) {
        match self {
            Self::Still => {}
            Self::Unknown => graph.lacks_positions = true,
            Self::Random(motion) => {
                graph.nodes.iter_mut().for_each(|node| node.motion = Some(motion.clone()))
            }
            Self::Traced(trace, item) => {
                let named: Option<Vec<_>> =
                    trace.keys().map(|number| graph.id(&format!("n{number}"))).collect();
                let (needed, found) = (trace.len(), graph.nodes.len());
                item.ensure(
                    needed <= found || graph.is_partial,
                    &format!("the trace moves {needed} nodes, and the lab has {found}"),
                );
                if named.is_none() {
                    graph.notes.push(format!("the trace moves the lab's first {needed} nodes, in order"));
                }
                let nodes: Vec<NodeId> = named.unwrap_or_else(|| (0..found).collect());
                for (node, waypoints) in nodes.into_iter().zip(trace.into_values()) {
                    graph.nodes[node].position = Some(waypoints[0].position);
                    follow(&mut graph.nodes[node], waypoints[1..].into());
                }
            }
        }
    }
}

fn says_none(item: Item<'_>) -> bool {
    item.is_null() || (!item.is_map() && !item.is_list() && item.text().is_some_and(|t| same_word(t, "none")))
}

fn follow(node: &mut Node, waypoints: Vec<Waypoint>) {
    node.position = node.position.or(waypoints.first().map(|first| first.position));
    node.motion = (!waypoints.is_empty()).then_some(Motion::Waypoints(waypoints));
}

pub(super) fn position(item: Item<'_>) -> Option<[f64; 2]> {
    item.pair("[900, 0]", |axis| axis.parse(units::metres))
}

/// A node's own `mobility` or `waypoints`.
pub(super) fn read_node(fields: &Fields<'_>, node: &mut Node) {
    if let Some(item) = fields.get("mobility") {
        fields.forbid(&["waypoints"], "mobility");
        node.motion = if says_none(item) { None } else { random(&item.fields()) };
    } else if let Some(list) = fields.get("waypoints") {
        let mut latest = Duration::ZERO;
        let waypoints = list.list().into_iter().filter_map(|item| {
            let fields = item.fields();
            let (time, position) = (fields.get("at"), fields.get("position").and_then(position));
            let at = time?.parse(units::duration)?;
            time?.ensure(at >= latest, "this is earlier than the waypoint before it")?;
            latest = at;
            Some(Waypoint { at, position: position? })
        });
        follow(node, waypoints.collect());
    }
}

fn random(fields: &Fields<'_>) -> Option<Motion> {
    let side = |item: Item<'_>| item.parse(|text| units::number_in(text, 1.0..=1e9));
    let area = fields.require("area").and_then(|area| area.pair("[500, 500]", side));
    let speed = fields.require("speed");
    if fields.require("model")?.keyword(MODELS)? {
        fields.forbid(&["pause"], "gauss-markov");
        let alpha = fields.parse("alpha", |text| units::number_in(text, 0.0..=1.0)).unwrap_or(0.85);
        return Some(Motion::GaussMarkov { speed: speed?.parse(units::speed)?, area: area?, alpha });
    }
    fields.forbid(&["alpha"], "random-waypoint");
    let (item, pause) = (speed?, fields.parse("pause", units::duration).unwrap_or_default());
    let speed = match item.is_list() {
        true => item.pair("[1m/s, 5m/s]", |bound| bound.parse(units::speed))?,
        false => [item.parse(units::speed)?; 2],
    };
    item.ensure(speed[0] <= speed[1], "put the lower speed first")?;
    Some(Motion::RandomWaypoint { area: area?, speed, pause })
}

/// Gives each roaming node that has no position a random one.
pub(super) fn scatter(nodes: &mut [Node], seed: u64) {
    for (id, node) in nodes.iter_mut().enumerate() {
        if let Some(Motion::RandomWaypoint { area, .. } | Motion::GaussMarkov { area, .. }) = node.motion {
            let mut rng = Pcg64Mcg::seed_from_u64(Purpose::Position(id).seed(seed));
            node.position.get_or_insert_with(|| area.map(|side| (rng.random::<f64>() * side).floor()));
        }
    }
}
