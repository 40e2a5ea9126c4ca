//! The key `churn`: random failures, drawn from the seed and turned into ordinary events.

use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::graph::Graph;
use super::schedule::Reader;
use crate::document::{Fields, Item, Shape, key};
use crate::units::Quantity::{Incidence, Time};
use crate::{Action, LinkState, NodeCommand, NodeId, Purpose, Scheduled, units};

/// Bounds the plan's size. A partition weighs as much as the nodes it names.
const MAX_WEIGHT: f64 = 200_000.0;
const KINDS: &[&str] = &["links", "nodes", "partitions"];

/// The actions that break something and mend it.
type Failure = [Action; 2];

pub(super) fn shape() -> Shape {
    let states = Shape::keyword(&LinkState::WORDS[1..]).or(Shape::keyword(&NodeCommand::WORDS[..2]));
    let entry = Shape::fields([
        key("links", Incidence, "How often a link fails, in the whole network"),
        key("nodes", Incidence, "How often a node fails, in the whole network"),
        key("partitions", Incidence, "How often half of the nodes are cut off"),
        key("downtime", Time, "How long a failure lasts. Default: 10s"),
        key("state", states, "What failing means. Default: cut, or kill for nodes"),
        key("start", Time, "When failures begin"),
        key("stop", Time, "When everything is mended. Default: the end of the run"),
        key("except", Shape::list(Shape::Text), "Nodes that never fail, or whose links never do"),
    ])
    .shared("churn");
    Shape::list(entry.clone()).or(entry)
}

pub(super) fn read(
    lab: &Fields<'_>,
    reader: &Reader<'_>,
    duration: Option<Duration>,
    seed: u64,
) -> Vec<Scheduled> {
    let entries =
        lab.get("churn").map(|item| if item.is_map() { vec![item] } else { item.list() }).unwrap_or_default();
    let mut budget = MAX_WEIGHT;
    let events = entries.into_iter().enumerate().filter_map(|(index, item)| {
        entry(item, reader, duration, &mut budget, Pcg64Mcg::seed_from_u64(Purpose::Churn(index).seed(seed)))
    });
    events.flatten().collect()
}

fn entry(
    item: Item<'_>,
    reader: &Reader<'_>,
    duration: Option<Duration>,
    budget: &mut f64,
    mut rng: Pcg64Mcg,
) -> Option<Vec<Scheduled>> {
    let (fields, graph) = (item.fields(), reader.graph);
    let (start, stop) = reader.period(&fields);
    let downtime = fields.parse("downtime", |text| {
        units::duration_in(text, Duration::from_millis(1)..=Duration::from_secs(86_400))
    });
    let (kind, rate) = fields.one_of(KINDS)?;
    let per_second = rate.parse(units::frequency)?;
    let stop = stop.or(duration).or_else(|| fields.missing("a `stop`, or the lab a `duration`"))?;
    let weight = if kind == "partitions" { graph.nodes.len() as f64 } else { 1.0 };
    let cost = per_second * stop.saturating_sub(start).as_secs_f64() * weight;
    rate.ensure(cost <= *budget, "this is too many failures for one run; lower the rate or shorten it")?;
    *budget -= cost;

    let failures = candidates(kind, &fields, graph)?;
    rate.ensure(!failures.is_empty(), "there is nothing here that could fail")?;
    let (mut events, mut clock) = (Vec::new(), start.as_secs_f64());
    let mut mended_at = vec![Duration::ZERO; failures.len()];
    loop {
        clock += -(1.0 - rng.random::<f64>()).ln() / per_second;
        // Whole milliseconds read better, and a rate of zero gives a time that is not a number or infinite.
        let at = Duration::try_from_secs_f64((clock * 1e3).ceil() / 1e3).ok().filter(|&at| at < stop);
        let Some(at) = at else { return Some(events) };
        let working: Vec<_> = (0..failures.len()).filter(|&index| mended_at[index] <= at).collect();
        let Some(&index) = working.choose(&mut rng) else { continue };
        mended_at[index] = stop.min(at + downtime.unwrap_or(Duration::from_secs(10)));
        let mut failure = failures[index].clone();
        if let [Action::Partition(broken, _), Action::Partition(mended, _)] = &mut failure {
            *broken = half(graph, rng.random_range(0..graph.nodes.len()));
            mended.clone_from(broken);
        }
        events.extend(
            [at, mended_at[index]].into_iter().zip(failure).map(|(at, action)| Scheduled { at, action }),
        );
    }
}

/// Everything that may fail. There is one partition at a time, whose side is drawn when it happens.
fn candidates(kind: &str, fields: &Fields<'_>, graph: &Graph) -> Option<Vec<Failure>> {
    let spared = fields.get("except").map(Item::list).unwrap_or_default();
    let spared: Vec<_> = spared.into_iter().filter_map(|node| graph.find(node)).collect();
    if kind == "nodes" {
        let how = fields
            .get("state")
            .map_or(Some(NodeCommand::Kill), |item| item.keyword(&NodeCommand::WORDS[..2]))?;
        let nodes = (0..graph.nodes.len()).filter(|node| !spared.contains(node));
        return Some(
            nodes.map(|node| [how, NodeCommand::Start].map(|command| Action::Node(node, command))).collect(),
        );
    }
    let how =
        fields.get("state").map_or(Some(LinkState::Cut), |item| item.keyword(&LinkState::WORDS[1..]))?;
    let states = [how, LinkState::Up];
    if kind == "partitions" {
        fields.forbid(&["except"], kind);
        return Some(
            (graph.nodes.len() > 1)
                .then(|| states.map(|state| Action::Partition(Vec::new(), state)))
                .into_iter()
                .collect(),
        );
    }
    let pairs = graph
        .links
        .iter()
        .enumerate()
        .filter(|&(index, link)| link.near && graph.between(link.ends) == Some(index));
    let pairs = pairs.map(|(_, link)| link.ends).filter(|ends| !ends.iter().any(|end| spared.contains(end)));
    Some(
        pairs
            .map(|ends| states.map(|state| Action::Link { ends, state: Some(state), set: Box::default() }))
            .collect(),
    )
}

/// The half of the nodes that is nearest to `centre`.
fn half(graph: &Graph, centre: NodeId) -> Vec<NodeId> {
    let ends = graph.links.iter().filter(|link| link.near).map(|link| (link.ends[0], link.ends[1]));
    let mut network = petgraph::Graph::<(), (), petgraph::Undirected, usize>::from_edges(ends);
    while network.node_count() < graph.nodes.len() {
        network.add_node(());
    }
    let mut search = petgraph::visit::Bfs::new(&network, centre.into());
    let mut nodes: Vec<_> = std::iter::from_fn(|| search.next(&network))
        .map(|node| node.index())
        .take(graph.nodes.len() / 2)
        .collect();
    nodes.sort_unstable();
    nodes
}
