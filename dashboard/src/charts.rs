//! Which figures are charted, and how events give them.

use std::collections::VecDeque;
use std::time::Duration;

use meshbed_model::{FlowId, Impairment, LinkId, NodeId};
use meshbed_record::{Estimate, Event, Kind, LabLink};
use serde_json::Value;

use crate::series::{Rule, Series};

/// The first flows of the lab are charted, and each that is added takes the place of the oldest.
const MAX_FLOWS: usize = 4;
const SIDES: [&str; 2] = ["forward", "reverse"];

/// The charts of the whole run.
#[derive(Default)]
pub(crate) struct RunCharts {
    series: Series,
    charted: VecDeque<FlowId>,
    flows: usize,
    route_changes: u64,
    daemons: Vec<ControlRate>,
    control_bps: f64,
}

/// A daemon's last count of bytes, when it gave that, and the rate since the one before.
#[derive(Clone, Copy, Default)]
struct ControlRate {
    bytes: u64,
    at: Duration,
    bps: f64,
}

impl RunCharts {
    pub(crate) fn apply(&mut self, &Event { t, ref kind }: &Event) {
        self.series.advance(t);
        match *kind {
            Kind::Start { ref lab, .. } => {
                (self.daemons, self.flows) = (vec![ControlRate::default(); lab.nodes.len()], lab.flows.len());
                (0..self.flows.min(MAX_FLOWS)).for_each(|flow| self.chart(flow));
            }
            Kind::FlowSet { flow, .. } if flow == self.flows => {
                self.flows += 1;
                self.chart(flow);
            }
            Kind::Flow { flow, interval, .. } if self.charted.contains(&flow) => {
                self.add_flow(flow, Some(interval.goodput_bps), interval.delay_s);
            }
            Kind::Reachability(now) => {
                let share = (now.pairs > 0).then(|| now.delivered as f64 / now.pairs as f64);
                self.series.add("reachable", Rule::Lowest, share);
                let before = std::mem::replace(&mut self.route_changes, now.route_changes);
                let changes = now.route_changes.saturating_sub(before);
                self.series.add(
                    "route_changes_per_s",
                    Rule::Rate,
                    now.probes.is_none().then_some(changes as f64),
                );
            }
            Kind::Daemon { node, control_bytes: bytes, .. } => {
                // The last sample of a run can follow the one before it at once.
                let last = self.daemons.get(node).filter(|last| t.saturating_sub(last.at).as_millis() >= 500);
                if let Some(last) = last {
                    let bps = bytes.saturating_sub(last.bytes) as f64 * 8.0 / (t - last.at).as_secs_f64();
                    self.add_control_bytes(node, ControlRate { bytes, at: t, bps });
                }
            }
            Kind::Node { node, .. } if node < self.daemons.len() => {
                self.add_control_bytes(node, ControlRate { at: t, ..ControlRate::default() });
            }
            _ => {}
        }
    }

    fn chart(&mut self, flow: FlowId) {
        self.charted.push_back(flow);
        if self.charted.len() > MAX_FLOWS {
            self.charted.pop_front().into_iter().for_each(|old| self.series.remove(&format!("flow.{old}.")));
        }
        self.add_flow(flow, None, None);
    }

    fn add_flow(&mut self, flow: FlowId, goodput_bps: Option<f64>, delay_s: Option<f64>) {
        self.series.add(&format!("flow.{flow}.goodput_bps"), Rule::Sampled, goodput_bps);
        self.series.add(&format!("flow.{flow}.delay_s"), Rule::Sampled, delay_s);
    }

    fn add_control_bytes(&mut self, node: NodeId, now: ControlRate) {
        self.control_bps += now.bps - std::mem::replace(&mut self.daemons[node], now).bps;
        self.series.add("control_bps", Rule::Held, Some(self.control_bps.max(0.0).round()));
    }

    pub(crate) fn to_json(&self) -> Value {
        self.series.to_json()
    }
}

/// The charts of one link, for what each end sends.
pub(crate) struct LinkCharts {
    id: LinkId,
    ends: [NodeId; 2],
    is_wire: bool,
    /// Every line of the recording that is about this link holds one of these.
    clues: [String; 3],
    series: Series,
}

impl LinkCharts {
    pub(crate) fn new(id: LinkId, link: &LabLink) -> Self {
        let [a, b] = link.ends.map(|node| format!(r#""node":{node},"#));
        let (clues, is_wire) = ([format!(r#""link":{id},"#), a, b], link.channel.is_none());
        let mut charts = Self { id, ends: link.ends, is_wire, clues, series: Series::default() };
        charts.set([link.forward, link.reverse]);
        charts
    }

    /// Much faster than parsing the line.
    pub(crate) fn may_concern(&self, line: &[u8]) -> bool {
        str::from_utf8(line).is_ok_and(|line| self.clues.iter().any(|clue| line.contains(clue)))
    }

    pub(crate) fn apply(&mut self, event: &Event) {
        self.series.advance(event.t);
        let id = self.id;
        match &event.kind {
            &Kind::Link { link, forward, reverse, .. } if link == id => self.set([forward, reverse]),
            Kind::Radio { links } => {
                for sample in links.iter().filter(|sample| sample.link == id) {
                    for (side, heard) in [sample.forward, sample.reverse].into_iter().enumerate() {
                        self.add(side, "loss", Some(1.0 - heard.map_or(0.0, |heard| heard.delivery)));
                    }
                }
            }
            Kind::Traffic { links } => {
                for sample in links.iter().filter(|sample| sample.link == id) {
                    for (side, measured) in [sample.forward, sample.reverse].into_iter().enumerate() {
                        self.add(side, "throughput_bps", Some(measured.throughput_bps as f64));
                    }
                }
            }
            Kind::Daemon { node, links, .. } => {
                self.set_estimate(*node, links.iter().find(|one| one.link == id))
            }
            Kind::Node { node, .. } => self.set_estimate(*node, None),
            _ => {}
        }
    }

    fn set(&mut self, settings: [Impairment; 2]) {
        if self.is_wire {
            (0..2).for_each(|side| self.add(side, "loss", Some(settings[side].loss.get())));
        }
    }

    fn set_estimate(&mut self, node: NodeId, estimate: Option<&Estimate>) {
        let Some(side) = self.ends.iter().position(|&end| end == node) else { return };
        self.add(side, "cost", estimate.and_then(|estimate| estimate.cost).map(f64::from));
        self.add(side, "etx", estimate.and_then(|estimate| estimate.etx));
        self.add(side, "rtt_s", estimate.and_then(|estimate| estimate.rtt_s));
        self.add(side, "rtt_sample_s", estimate.and_then(|estimate| estimate.rtt_sample_s));
        // A node judges these of what the other end sends.
        self.add(1 - side, "believed_loss", estimate.map(|estimate| 1.0 - estimate.delivery));
        let bitrate = estimate.and_then(|estimate| estimate.dat?.bitrate_bps);
        self.add(1 - side, "bitrate_bps", bitrate.map(|bps| bps as f64));
    }

    fn add(&mut self, side: usize, name: &str, value: Option<f64>) {
        self.series.add(&format!("{}.{name}", SIDES[side]), Rule::Held, value);
    }

    pub(crate) fn until(&mut self, now: Duration) -> Value {
        self.series.advance(now);
        self.series.to_json()
    }
}
