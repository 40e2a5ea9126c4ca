//! What the observer finds, counted in pairs of nodes. This is part of a stored format.

use meshbed_model::{Family, NodeId};
use serde::{Deserialize, Serialize};

/// Where routes lead, counted in ordered pairs of nodes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Reachability {
    /// The pairs that the true graph connects.
    pub pairs: u64,
    /// Those of them whose packets arrive, in each address family and by every next hop.
    pub delivered: u64,
    /// Those of them whose packets leave the source and are dropped on the way.
    pub black_holes: u64,
    /// Those of them whose packets may or may not arrive, for all that the observer can tell.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub unknown: u64,
    /// The pairs, connected or not, whose packets go round in a circle.
    pub loops: u64,
    /// Those of the looping pairs that are not connected.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub unconnected_loops: u64,
    /// The mean of the hops taken over the fewest possible, for the delivered pairs.
    pub stretch: Option<f64>,
    /// How often a route has changed, not counting its first appearance.
    pub route_changes: u64,
    /// If probes found this, how. They know only `pairs` and `delivered`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub probes: Option<ProbeRound>,
}

/// A round of probes that has ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ProbeRound {
    /// When it began.
    pub began_s: f64,
    /// The longest that a change may so far have taken to be noticed.
    pub resolution_s: f64,
    /// How many probes all rounds have sent.
    pub packets: u64,
    /// Their size, with IP and UDP headers.
    pub bytes: u64,
    /// A source, destination and family whose probes did not arrive.
    pub failing: Option<(NodeId, NodeId, Family)>,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl Reachability {
    /// Whether every connected pair is delivered, and nothing loops.
    pub fn is_converged(&self) -> bool {
        self.delivered == self.pairs && self.loops == 0
    }

    /// The connected pairs whose packets go round in a circle.
    pub fn connected_loops(&self) -> u64 {
        self.loops.saturating_sub(self.unconnected_loops)
    }

    /// The connected pairs that are in no other count. Their source has no route, or their probes were lost.
    pub fn unrouted(&self) -> u64 {
        let others = [self.delivered, self.black_holes, self.connected_loops(), self.unknown];
        others.into_iter().fold(self.pairs, u64::saturating_sub)
    }

    /// What is wrong, in words whose numbers add up.
    pub fn trouble(&self) -> String {
        let kinds = [
            (self.unrouted(), "without a route"),
            (self.black_holes, "in black holes"),
            (self.connected_loops(), "looping"),
            (self.unknown, "unknown"),
        ];
        let kinds = kinds.into_iter().filter(|&(count, _)| count > 0 && self.probes.is_none());
        let kinds: Vec<_> = kinds.map(|(count, kind)| format!("{count} {kind}")).collect();
        let mut text =
            format!("{} of {} pairs unreachable", self.pairs.saturating_sub(self.delivered), self.pairs);
        text.extend((!kinds.is_empty()).then(|| format!(": {}", kinds.join(", "))));
        text.extend(
            (self.unconnected_loops > 0)
                .then(|| format!("; {} looping that no links connect", self.unconnected_loops)),
        );
        text
    }
}
