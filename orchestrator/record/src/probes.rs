//! Judging by real packets: which probes to send, and what their fate means. The driver sends them.

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use meshbed_model::units::seconds;
use meshbed_model::{Family, NodeId};

use crate::transit::{SLACK, tries};
use crate::true_graph::{CONNECTING, TrueGraph};
use crate::{ProbeRound, Reachability, State};

/// Probes a second, in the whole lab.
const MAX_RATE: f64 = 2000.0;
const MAX_RATE_WITH_RADIOS: f64 = 100.0;
const MIN_RATE: f64 = 5.0;
/// Of the slowest wire.
const MAX_SHARE: f64 = 0.05;
const RETRY: Duration = Duration::from_millis(20);
/// A pair that was delivered is given at least so many tries, for a queue that has just filled.
const MIN_TRIES: u32 = 8;
const MAX_TRIES: u32 = 64;

/// Packets from one node's address to another's, of which one must arrive.
#[derive(Clone, Copy, Debug, PartialEq)]
#[expect(missing_docs, reason = "the ends need no words")]
pub struct Probe {
    pub from: NodeId,
    pub to: NodeId,
    pub family: Family,
    /// How many to send at most.
    pub tries: u32,
    /// How long to wait after the first of them, and after the last.
    pub patience: Duration,
    /// The time between the others.
    pub retry: Duration,
}

impl Probe {
    /// The bytes of its payload.
    pub const SIZE: usize = 12;

    fn key(&self) -> (NodeId, NodeId, Family) {
        (self.from, self.to, self.family)
    }
}

/// Probes that are sent together.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Round {
    /// In the order in which to send them.
    pub probes: Vec<Probe>,
    /// The mean time between two packets, at least.
    pub gap: Duration,
}

impl ProbeRound {
    /// The resolution, if nothing more is known after this round until `next`.
    pub(crate) fn resolution_until(&self, next: Duration) -> f64 {
        self.resolution_s.max(((seconds::of(next) - self.began_s) * 1e3).ceil() / 1e3)
    }
}

#[derive(Default)]
pub(crate) struct ProbeObserver {
    /// What arrived in the last round. The `usize` is a family.
    delivered: HashSet<(NodeId, NodeId, usize)>,
    pub latest: Option<Reachability>,
}

/// What a packet can expect on one of the shortest ways to some node.
#[derive(Clone, Copy)]
struct Way {
    hops: u32,
    chance: f64,
    latency: Duration,
}

impl ProbeObserver {
    /// One probe for each connected pair and family.
    pub(crate) fn next_round(&self, state: &State) -> Round {
        let (graph, count) = (TrueGraph::of(state), state.nodes.len());
        let ways = shortest_ways(state);
        // Neither a source nor a destination has all its turns at once.
        let pairs = (1..count).flat_map(|step| (0..count).map(move |from| (from, (from + step) % count)));
        let probes = pairs.filter(|&(from, to)| graph.connects(from, to)).flat_map(|(from, to)| {
            let way = ways[to][from].unwrap_or(Way { hops: 0, chance: 1.0, latency: Duration::ZERO });
            state.lab.families().iter().map(move |&family| {
                // One arrival proves a pair, and it takes many losses to disprove it.
                let tries = match self.delivered.contains(&(from, to, family as usize)) {
                    true => tries(way.chance, 1e-6).clamp(MIN_TRIES, MAX_TRIES),
                    false => tries(way.chance, 1e-2).min(MAX_TRIES),
                };
                // Each hop may have to ask for its neighbour's address first.
                Probe { from, to, family, tries, patience: 3 * way.latency + SLACK, retry: RETRY }
            })
        });
        let limit = if state.lab.channels.is_empty() { MAX_RATE } else { MAX_RATE_WITH_RADIOS };
        let rate = state.packet_rate(MAX_SHARE).clamp(MIN_RATE, limit);
        Round { probes: probes.collect(), gap: Duration::from_secs_f64(rate.recip()) }
    }

    /// How many pairs the last round found to be delivered in one family.
    pub(crate) fn delivered_in(&self, family: Family) -> u64 {
        self.delivered.iter().filter(|&&(.., its)| its == family as usize).count() as u64
    }

    /// Takes the outcome of a round: for each probe, how many packets were sent and whether one arrived.
    pub(crate) fn conclude(
        &mut self,
        state: &State,
        [began, ended]: [Duration; 2],
        outcomes: &[(Probe, u32, bool)],
    ) -> Reachability {
        let before = self.latest.and_then(|latest| latest.probes).unwrap_or_default();
        let mut round = ProbeRound {
            began_s: seconds::of(began),
            // A change may come just after a pair's turn in one round, and is known when the next has ended.
            resolution_s: before.resolution_until(ended),
            failing: None,
            ..before
        };
        let (graph, mut found) = (TrueGraph::of(state), Reachability::default());
        self.delivered.clear();
        for pair in outcomes.chunk_by(|(a, ..), (b, ..)| (a.from, a.to) == (b.from, b.to)) {
            for &(Probe { from, to, family, .. }, sent, arrived) in pair {
                round.packets += u64::from(sent);
                round.bytes += u64::from(sent) * (family.headers() + Probe::SIZE) as u64;
                self.delivered.extend(arrived.then_some((from, to, family as usize)));
            }
            if graph.connects(pair[0].0.from, pair[0].0.to) {
                let lost = pair.iter().find(|&&(.., arrived)| !arrived).map(|(probe, ..)| probe.key());
                found.pairs += 1;
                found.delivered += u64::from(lost.is_none());
                round.failing = round.failing.or(lost);
            }
        }
        *self.latest.insert(Reachability { probes: Some(round), ..found })
    }
}

/// By destination and source. Of ways with equally few hops, the worst chance and the worst latency count.
fn shortest_ways(state: &State) -> Vec<Vec<Option<Way>>> {
    let count = state.nodes.len();
    let mut senders = vec![Vec::new(); count];
    for (id, link) in state.lab.links.iter().enumerate() {
        for (side, from) in link.ends.into_iter().enumerate() {
            if let Some((CONNECTING.., to)) = state.crossing(from, id) {
                senders[to].push((from, state.chance(id, side), state.latency(id, side)));
            }
        }
    }
    let towards = |to: NodeId| {
        let mut ways = vec![None; count];
        ways[to] = Some(Way { hops: 0, chance: 1.0, latency: Duration::ZERO });
        let mut queue = VecDeque::from([to]);
        while let Some((node, rest)) = queue.pop_front().and_then(|node| Some((node, ways[node]?))) {
            for &(sender, chance, latency) in &senders[node] {
                let new = Way {
                    hops: rest.hops + 1,
                    chance: rest.chance * chance,
                    latency: rest.latency + latency,
                };
                queue.extend(ways[sender].is_none().then_some(sender));
                let way: &mut Way = ways[sender].get_or_insert(new);
                if way.hops == new.hops {
                    (way.chance, way.latency) = (way.chance.min(new.chance), way.latency.max(new.latency));
                }
            }
        }
        ways
    };
    (0..count).map(towards).collect()
}
