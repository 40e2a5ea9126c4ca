//! The key `churn`: random failures, drawn from the seed and turned into ordinary events.

use std::cell::LazyCell;
use std::collections::VecDeque;
use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::schedule::Reader;
use crate::units::Quantity::{Incidence, Time};
use crate::{Action, LinkState, NodeCommand, NodeId, Purpose, Scheduled, units};
use meshbed_config::document::{Fields, Item, Shape, key};

/// Bounds the plan's size. A partition weighs as much as the nodes it names.
const MAX_WEIGHT: f64 = 200_000.0;
/// Each looks at every link or node.
const MAX_ENTRIES: usize = 10_000;
const KINDS: &[&str] = &["links", "nodes", "partitions"];

type Network = petgraph::Graph<(), (), petgraph::Undirected, usize>;

/// What fails, and how.
#[derive(Clone, Copy)]
enum Kind {
    Links(LinkState),
    Nodes(NodeCommand),
    /// There is one at a time, whose side is drawn when it happens.
    Partitions(LinkState),
}

struct Entry<'a> {
    kind: Kind,
    rate: Item<'a>,
    per_second: f64,
    start: Duration,
    stop: Duration,
    downtime: Duration,
    spared: Vec<NodeId>,
}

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
    let Some(all) = lab.get("churn") else { return Vec::new() };
    if all.is_list() && all.count() > MAX_ENTRIES {
        return all.reject(format!("`churn` has at most {MAX_ENTRIES} entries")).unwrap_or_default();
    }
    let (items, graph) = (if all.is_map() { vec![all] } else { all.list() }, reader.graph);
    let entries: Vec<_> = items.into_iter().map(|item| entry(item, reader, duration)).collect();
    let mut weight = 0.0;
    for entry in entries.iter().flatten() {
        let each = if let Kind::Partitions(_) = entry.kind { graph.nodes.len() } else { 1 };
        weight += entry.expected() * each as f64;
        if weight > MAX_WEIGHT {
            let message = "this is too many failures for one run; lower the rate or shorten it";
            return entry.rate.reject(message).unwrap_or_default();
        }
    }
    if graph.is_partial || graph.is_too_large() {
        return Vec::new();
    }

    let near = || graph.links.iter().enumerate().filter(|(_, link)| link.near);
    let pairs = near().filter(|&(index, link)| graph.between(link.ends) == Some(index));
    let pairs: Vec<_> = pairs.map(|(_, link)| link.ends).collect();
    let network = LazyCell::new(|| {
        let mut network = Network::from_edges(near().map(|(_, link)| (link.ends[0], link.ends[1])));
        while network.node_count() < graph.nodes.len() {
            network.add_node(());
        }
        network
    });
    let mut events = Vec::new();
    for (index, entry) in
        entries.iter().enumerate().filter_map(|(index, entry)| Some((index, entry.as_ref()?)))
    {
        let candidates = entry.candidates(graph.nodes.len(), &pairs);
        entry.rate.ensure(!candidates.is_empty(), "there is nothing here that could fail");
        let rng = Pcg64Mcg::seed_from_u64(Purpose::Churn(index).seed(seed));
        entry.draw(candidates, rng, |times, failed, rng| {
            let actions = match entry.kind {
                Kind::Links(how) => [how, LinkState::Up].map(|state| Action::Link {
                    ends: pairs[failed],
                    state: Some(state),
                    set: Box::default(),
                }),
                Kind::Nodes(how) => [how, NodeCommand::Start].map(|command| Action::Node(failed, command)),
                Kind::Partitions(how) => {
                    let side = half(&network, rng.random_range(0..graph.nodes.len()));
                    [how, LinkState::Up].map(|state| Action::Partition(side.clone(), state))
                }
            };
            events.extend(times.into_iter().zip(actions).map(|(at, action)| Scheduled { at, action }));
        });
    }
    events
}

fn entry<'a>(item: Item<'a>, reader: &Reader<'_>, duration: Option<Duration>) -> Option<Entry<'a>> {
    let fields = item.fields();
    let (start, stop) = reader.period(&fields);
    let downtime = fields.parse("downtime", |text| {
        units::duration_in(text, Duration::from_millis(1)..=Duration::from_secs(86_400))
    });
    let spared = fields.get("except").map(Item::list).unwrap_or_default();
    let spared = spared.into_iter().filter_map(|node| reader.graph.find(node)).collect();
    let (key, rate) = fields.one_of(KINDS)?;
    let (per_second, state) = (rate.parse(units::frequency), fields.get("state"));
    let of_links = || state.map_or(Some(LinkState::Cut), |item| item.keyword(&LinkState::WORDS[1..]));
    let kind = match key {
        "links" => of_links().map(Kind::Links),
        "nodes" => state
            .map_or(Some(NodeCommand::Kill), |item| item.keyword(&NodeCommand::WORDS[..2]))
            .map(Kind::Nodes),
        _ => {
            fields.forbid(&["except"], key);
            of_links().map(Kind::Partitions)
        }
    };
    let stop = stop.or(duration).or_else(|| fields.missing("a `stop`, or the lab a `duration`"))?;
    let downtime = downtime.unwrap_or(Duration::from_secs(10));
    Some(Entry { kind: kind?, rate, per_second: per_second?, start, stop, downtime, spared })
}

impl Entry<'_> {
    /// The mean number of its failures.
    fn expected(&self) -> f64 {
        self.per_second * self.stop.saturating_sub(self.start).as_secs_f64()
    }

    /// What may fail, as numbers of nodes or of `pairs`, in order.
    fn candidates(&self, nodes: usize, pairs: &[[NodeId; 2]]) -> Vec<usize> {
        let mut may_fail = vec![true; nodes];
        self.spared.iter().for_each(|&node| may_fail[node] = false);
        match self.kind {
            Kind::Links(_) => {
                (0..pairs.len()).filter(|&pair| pairs[pair].iter().all(|&end| may_fail[end])).collect()
            }
            Kind::Nodes(_) => (0..nodes).filter(|&node| may_fail[node]).collect(),
            Kind::Partitions(_) => (nodes > 1).then_some(0).into_iter().collect(),
        }
    }

    /// Tells `fail` when each failure starts and ends, and which of `working` it strikes.
    fn draw(
        &self,
        mut working: Vec<usize>,
        mut rng: Pcg64Mcg,
        mut fail: impl FnMut([Duration; 2], usize, &mut Pcg64Mcg),
    ) {
        let (mut clock, mut broken) = (self.start.as_secs_f64(), VecDeque::<(Duration, usize)>::new());
        // Chance never gets this far. A step that is too small to move the clock would.
        for _ in 0..2 * self.expected() as usize + 100 {
            clock += -(1.0 - rng.random::<f64>()).ln() / self.per_second;
            // Whole milliseconds read better, and a rate of zero gives a time that is not a number or infinite.
            let at =
                Duration::try_from_secs_f64((clock * 1e3).ceil() / 1e3).ok().filter(|&at| at < self.stop);
            let Some(at) = at else { return };
            while let Some(&(_, mended)) = broken.front().filter(|&&(until, _)| until <= at) {
                working.insert(working.partition_point(|&other| other < mended), mended);
                broken.pop_front();
            }
            let Some(&failed) = working.choose(&mut rng) else { continue };
            working.remove(working.partition_point(|&other| other < failed));
            let until = self.stop.min(at + self.downtime);
            broken.push_back((until, failed));
            fail([at, until], failed, &mut rng);
        }
    }
}

/// The half of the nodes that is nearest to `centre`.
fn half(network: &Network, centre: NodeId) -> Vec<NodeId> {
    let mut search = petgraph::visit::Bfs::new(network, centre.into());
    let nodes = std::iter::from_fn(|| search.next(network)).map(|node| node.index());
    let mut nodes: Vec<_> = nodes.take(network.node_count() / 2).collect();
    nodes.sort_unstable();
    nodes
}
