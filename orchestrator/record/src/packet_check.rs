//! The check, at the end of a run, that real packets do what the routes say. The driver sends them.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use meshbed_model::{Family, NodeId};

use crate::transit::tries;
use crate::true_graph::TrueGraph;
use crate::{Outcome, Probe, State};

const MAX_PAIRS: usize = 64;
/// Pings a second, in the whole lab.
const MAX_RATE: f64 = 2000.0;
/// How seldom mere loss may pass for a disagreement.
const RISK: f64 = 1e-4;
/// For how many seconds a pair is tried. One whose links are too lossy for the most is left out.
const SECONDS: std::ops::RangeInclusive<u32> = 3..=10;
const TRIES_A_SECOND: u32 = 4;
const RETRY: Duration = Duration::from_millis(1000 / TRIES_A_SECOND as u64);
const MAX_TRANSIT: Duration = Duration::from_secs(10);

/// Echo requests from one node to another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ping {
    /// The ends, and how to pace them.
    pub probe: Probe,
    /// Whether the routes say that a reply comes. The kernel should then pick the source address, as it does for
    /// most programs. Otherwise the source is the node's own address, which is what the routes were followed for.
    pub is_routed: bool,
}

/// What came of a [`Ping`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PingResult {
    /// What was asked for.
    pub ping: Ping,
    /// The source address of the requests, if they could be sent.
    pub source: Option<IpAddr>,
    /// Whether a reply came.
    pub answered: bool,
}

/// The pings, and the least mean time between two packets. The `wanted` pairs come first.
pub(crate) fn plan(state: &State, wanted: impl Iterator<Item = (NodeId, NodeId)>) -> (Vec<Ping>, Duration) {
    let (graph, count) = (TrueGraph::of(state), state.nodes.len());
    let rate = state.packet_rate(0.5).clamp(1.0, MAX_RATE);
    let room = ((rate * RETRY.as_secs_f64() / 2.0) as usize).clamp(1, MAX_PAIRS);
    // Steps of a large prime visit every pair once, and spread the first few over the lab.
    let all = (count * count) as u64;
    let spread = (0..all).map(|turn| (turn * 2_654_435_761 % all) as usize).map(|n| (n / count, n % count));
    let mut seen = BTreeSet::new();
    let pairs = wanted.chain(spread).filter(|&(from, to)| from != to && graph.connects(from, to));
    let pairs = pairs.filter(|&pair| seen.insert(pair)).take(room);
    let pings = pairs.flat_map(|(from, to)| {
        state.lab.families().iter().filter_map(move |&family| ping(state, from, to, family))
    });
    (pings.collect(), Duration::from_secs_f64(rate.recip()))
}

/// `None` if a reply, or the lack of one, would prove nothing.
fn ping(state: &State, from: NodeId, to: NodeId, family: Family) -> Option<Ping> {
    let [there, back] = [(from, to), (to, from)].map(|(from, to)| state.trace(from, to, family));
    let probe = Probe { from, to, family, tries: 1, patience: RETRY, retry: RETRY };
    match (there.outcome, back.outcome) {
        (Outcome::Delivered, Outcome::Delivered) => {}
        (Outcome::Delivered | Outcome::Unknown, _) => return None,
        // A radio link that is dead to full frames may carry short ones.
        (Outcome::DeadLink, _)
            if there.links.last().is_some_and(|&link| state.links[link].radio.is_some()) =>
        {
            return None;
        }
        _ => return there.other_links.is_empty().then_some(Ping { probe, is_routed: false }),
    }
    let links: BTreeSet<_> =
        [there.links, there.other_links, back.links, back.other_links].into_iter().flatten().collect();
    let links = Vec::from_iter(links);
    // Within a second, each link must carry a neighbour's address and then the packet, in both directions.
    let chance = links.iter().map(|&link| (state.chance(link, 0) * state.chance(link, 1)).powi(2)).product();
    let (seconds, transit) = (tries(chance, RISK).max(*SECONDS.start()), 4 * state.longest_transit(&links));
    let held_up = state.old_packets_until.saturating_sub(state.t);
    let patience = transit.min(MAX_TRANSIT).max(RETRY) + held_up;
    let is_slow = links.iter().map(|&link| state.latency(link, 0) + state.latency(link, 1)).sum::<Duration>()
        * 3
        > MAX_TRANSIT;
    (SECONDS.contains(&seconds) && !is_slow && held_up < MAX_TRANSIT).then(|| Ping {
        probe: Probe { tries: seconds * TRIES_A_SECOND, patience, ..probe },
        is_routed: true,
    })
}

impl PingResult {
    pub(crate) fn disagrees(&self) -> bool {
        self.answered != self.ping.is_routed
    }

    fn foreign_source(&self, state: &State) -> Option<IpAddr> {
        let Probe { from, family, .. } = self.ping.probe;
        self.source
            .filter(|&source| !source.is_unspecified() && source != state.lab.nodes[from].address(family))
    }
}

/// One warning for each kind of disagreement.
pub(crate) fn warnings(state: &State, results: &[PingResult]) -> Vec<String> {
    let kind = |result: &PingResult| (result.answered, result.foreign_source(state).is_some());
    let mut wrong: Vec<_> = results.iter().filter(|result| result.disagrees()).collect();
    wrong.sort_by_key(|result| (kind(result), result.ping.probe.from, result.ping.probe.to));
    let warning = |alike: &[&PingResult]| {
        let Probe { from, to, family, .. } = alike[0].ping.probe;
        let [from, to] = [from, to].map(|node| &state.lab.nodes[node].name);
        let what = match (alike[0].answered, alike[0].foreign_source(state)) {
            (true, _) => {
                "is answered, though no routes lead there; for bridges and overlays, use `observe: probes`".into()
            }
            (false, Some(source)) => {
                format!("gets no reply, though routes lead there and back; its source address is {source}, not that of {from}")
            }
            (false, None) => {
                "gets no reply, though routes lead there and back; a firewall, or a missing address or neighbour, can cause that"
                    .into()
            }
        };
        format!(
            "packets disagree with the routes in {} of {} checks: an {family} ping from {from} to {to} {what}",
            alike.len(),
            results.len()
        )
    };
    wrong.chunk_by(|a, b| kind(a) == kind(b)).map(warning).collect()
}
