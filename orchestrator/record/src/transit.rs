//! What a small packet can expect of the links as they are now: how long it takes, and whether it gets there.

use std::time::Duration;

use meshbed_medium::queue_limit;
use meshbed_model::{Family, Link, LinkId, NodeId, Observer};

use crate::State;

/// What a busy host may add to a packet's delay.
pub(crate) const SLACK: Duration = Duration::from_millis(50);
/// Queues are seldom all full, and waiting for that would hold up the end of many runs.
const MAX_QUEUEING: Duration = Duration::from_secs(3);
/// A recording can hold any settings, and no sum of them may overflow.
const MAX_LATENCY: Duration = Duration::from_secs(24 * 3600);
/// What a radio's queue and its retries are taken to need.
const RADIO_QUEUEING: Duration = Duration::from_millis(500);
const SLOW_LINKS_OF_A_PATH: usize = 8;
/// The frame of a probe or a ping, at most.
const SMALL_FRAME_BITS: f64 = 8.0 * 74.0;

impl State {
    /// Which end of a link a node is.
    pub fn side(&self, node: NodeId, link: LinkId) -> usize {
        usize::from(self.lab.links[link].ends[0] != node)
    }

    /// The longest that one end's packets are delayed by a link whose queue is empty.
    pub(crate) fn latency(&self, link: LinkId, side: usize) -> Duration {
        let settings = self.links[link].impairments()[side];
        let sending = SMALL_FRAME_BITS / settings.nominal_rate().0 as f64;
        settings.delay.saturating_add(settings.jitter).saturating_add(time(sending)).min(MAX_LATENCY)
    }

    /// The chance that one end's packet crosses a link at the first try, even if the one before it was lost.
    pub(crate) fn chance(&self, link: LinkId, side: usize) -> f64 {
        let (now, from) = (&self.links[link], self.lab.links[link].ends[side]);
        let (settings, measured) = (now.impairments()[side], now.measured[side]);
        let by_settings = self.crossing(from, link).unwrap_or_default().0;
        let after_a_loss = settings.burst.filter(|_| settings.loss.get() > 0.0).map_or(1.0, f64::recip);
        // This has the losses of a full queue too.
        let seen = 1.0 - measured.lost as f64 / measured.packets.max(1) as f64;
        by_settings.min(after_a_loss).min(seen).max(0.0)
    }

    /// The links that packets from one node to another may be on.
    pub(crate) fn links_between(&self, from: NodeId, to: NodeId, family: Family) -> Vec<LinkId> {
        if self.lab.observer == Observer::Probes {
            return (0..self.links.len()).collect();
        }
        let trace = self.trace(from, to, family);
        [trace.links, trace.other_links].concat()
    }

    /// How long a packet may take to cross these links, either way.
    pub(crate) fn longest_transit(&self, links: &[LinkId]) -> Duration {
        let slower = |takes: &dyn Fn(LinkId, usize) -> Duration| -> Duration {
            links.iter().map(|&link| takes(link, 0).max(takes(link, 1))).sum()
        };
        let queueing = |link: LinkId, side: usize| {
            let settings = self.links[link].impairments()[side];
            let bits = f64::from(queue_limit(&settings).unwrap_or(0)) * f64::from(8 * Link::DEFAULT_MTU);
            let on_a_wire = time(bits / settings.nominal_rate().0 as f64);
            if self.links[link].radio.is_some() { RADIO_QUEUEING } else { on_a_wire }
        };
        slower(&|link, side| self.latency(link, side)) + slower(&queueing).min(MAX_QUEUEING)
    }

    /// Until when packets may be on a path, or under settings, that are no longer in use.
    pub(crate) fn stragglers_until(&self) -> Duration {
        // The old path is not known, so it is taken to have the links that are slowest.
        let mut links: Vec<_> = (0..self.links.len()).collect();
        links.sort_by_cached_key(|&link| std::cmp::Reverse(self.longest_transit(&[link])));
        links.truncate(SLOW_LINKS_OF_A_PATH);
        self.old_packets_until.max(self.last_route_change + self.longest_transit(&links))
    }

    /// How many small packets a second take this share of the slowest wire.
    pub(crate) fn packet_rate(&self, share: f64) -> f64 {
        let wires = self.links.iter().filter(|link| link.radio.is_none());
        let slowest =
            wires.flat_map(|link| link.impairments()).map(|settings| settings.nominal_rate().0).min();
        slowest.map_or(f64::INFINITY, |rate| share * rate as f64 / SMALL_FRAME_BITS)
    }
}

fn time(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds).unwrap_or(MAX_LATENCY).min(MAX_LATENCY)
}

/// How many tries, each with this `chance`, all fail less often than `risk`.
pub(crate) fn tries(chance: f64, risk: f64) -> u32 {
    if chance > 0.0 { ((risk.ln() / (-chance).ln_1p()).ceil() as u32).max(1) } else { u32::MAX }
}
