//! `report.json`: the conclusions of a run. This is a stored format, described in `docs/output.md`.

use std::collections::BTreeMap;

use meshbed_model::units::seconds;
use meshbed_model::{Figure, Observer};
use serde::{Deserialize, Serialize};

use crate::event::LabChannel;
use crate::repairs::ActionDone;
use crate::{Ending, FORMAT, FlowFigures, State};

/// The conclusions of a run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "docs/output.md describes each field")]
pub struct Report {
    pub format: u32,
    pub name: String,
    pub seed: u64,
    pub passed: bool,
    pub ending: Ending,
    pub error: Option<String>,
    pub engine: String,
    #[serde(default)]
    pub observer: Observer,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub probes: Option<Probes>,
    pub nodes: usize,
    pub links: usize,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub channels: Vec<LabChannel>,
    pub timing: Timing,
    pub expectations: Vec<ExpectationResult>,
    pub events: Vec<ActionDone>,
    pub flows: BTreeMap<String, FlowFigures>,
    pub routing: Routing,
    pub skipped: Vec<String>,
    pub warnings: Vec<String>,
}

/// How long things took.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Timing {
    pub build_s: f64,
    pub converged_s: Option<f64>,
    pub run_s: f64,
    pub teardown_s: Option<f64>,
    pub lateness_p99_s: Option<f64>,
}

/// What judging by probes cost, and how late its times may be.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Probes {
    pub resolution_s: f64,
    pub packets: u64,
    pub bytes: u64,
}

/// An expectation and its verdict. One that was never decided has no time, and has not passed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ExpectationResult {
    pub description: String,
    pub passed: bool,
    pub at_s: Option<f64>,
    pub seen: String,
}

/// How well routing did.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Routing {
    pub converged: bool,
    pub pairs: u64,
    pub delivered: u64,
    pub control_bytes: Option<u64>,
    pub route_changes: Option<u64>,
    pub route_changes_per_min: Option<f64>,
    pub loop_s: Option<f64>,
    pub black_hole_s: Option<f64>,
    pub stretch: Option<f64>,
    pub availability: Option<f64>,
    pub converged_share: Option<f64>,
    pub airtime_stretch: Option<f64>,
}

impl From<&State> for Report {
    fn from(state: &State) -> Self {
        let (end, reachability) = (state.end.as_ref(), state.reachability.unwrap_or_default());
        let ending = end.map_or(Ending::Broken, |end| end.ending);
        let expectations =
            state.lab.expectations.iter().zip(&state.verdicts).map(|(description, verdict)| {
                ExpectationResult {
                    description: description.clone(),
                    passed: verdict.as_ref().is_some_and(|verdict| verdict.passed),
                    at_s: verdict.as_ref().map(|verdict| verdict.at_s),
                    seen: verdict
                        .as_ref()
                        .map_or("the run ended before this was decided".into(), |v| v.seen.clone()),
                }
            });
        let expectations: Vec<_> = expectations.collect();
        let flows = state.lab.flows.iter().zip(&state.flows);
        let run_s = seconds::of(state.t);
        let control_bytes = state.nodes.iter().map(|node| node.control_bytes + node.earlier_control_bytes);
        let by_routes = state.lab.observer == Observer::Routes;
        let per_minute = (reachability.route_changes as f64 * 6e4 / run_s.max(1e-3)).round() / 1e3;
        let shares = state.availability.shares(&reachability).filter(|_| !state.had_unknown_pairs);
        Self {
            format: FORMAT,
            name: state.lab.name.clone(),
            seed: state.lab.seed,
            passed: ending != Ending::Broken && expectations.iter().all(|expectation| expectation.passed),
            ending,
            error: end.and_then(|end| end.error.clone()),
            engine: state.engine.clone(),
            observer: state.lab.observer,
            probes: reachability.probes.map(|round| Probes {
                resolution_s: round.resolution_s,
                packets: round.packets,
                bytes: round.bytes,
            }),
            nodes: state.nodes.len(),
            links: state.lab.wires(),
            channels: state.lab.channels.clone(),
            timing: Timing {
                build_s: state.build_s,
                converged_s: state.converged_s,
                run_s,
                teardown_s: end.map(|end| end.teardown_s),
                lateness_p99_s: end.and_then(|end| end.lateness_p99_s),
            },
            expectations,
            events: state.actions.clone(),
            flows: flows.filter_map(|(flow, figures)| Some((flow.name.clone(), (*figures)?))).collect(),
            skipped: state.lab.skipped.clone(),
            routing: Routing {
                converged: state.reachability.is_some_and(|reachability| reachability.is_converged()),
                pairs: reachability.pairs,
                delivered: reachability.delivered,
                control_bytes: (!state.has_uncounted).then(|| control_bytes.sum()),
                route_changes: by_routes.then_some(reachability.route_changes),
                route_changes_per_min: by_routes.then_some(per_minute),
                loop_s: by_routes.then_some(state.loop_s),
                black_hole_s: by_routes.then_some(state.black_hole_s),
                stretch: reachability.stretch,
                availability: shares.map(|[delivered, _]| delivered),
                converged_share: shares.map(|[_, converged]| converged),
                airtime_stretch: reachability.stretch.and_then(|_| state.airtime_stretch()),
            },
            warnings: state.warnings.clone(),
        }
    }
}

impl Report {
    /// How the run went, in a word or two.
    pub fn verdict(&self) -> &'static str {
        match (self.ending, self.passed) {
            (Ending::Broken, _) => "broke",
            (Ending::Interrupted, _) => "was interrupted",
            (_, true) => "passed",
            (_, false) => "failed",
        }
    }

    /// A figure of the named flow, or of the network. `None` if the run did not yield it.
    pub fn figure(&self, flow: Option<&str>, figure: Figure) -> Option<f64> {
        let routing = &self.routing;
        match figure {
            Figure::Converged => self.timing.converged_s,
            Figure::Repair => {
                let longest =
                    self.events.iter().try_fold(0.0, |longest, event| event.repair_s.map(|s| s.max(longest)));
                longest.filter(|_| !self.events.is_empty())
            }
            Figure::Loop => routing.loop_s,
            Figure::BlackHole => routing.black_hole_s,
            Figure::Stretch => routing.stretch,
            Figure::RouteChanges => routing.route_changes.map(|changes| changes as f64),
            Figure::RouteChangesPerMinute => routing.route_changes_per_min,
            Figure::ControlBytes => routing.control_bytes.map(|bytes| bytes as f64),
            Figure::Availability => routing.availability,
            Figure::ConvergedShare => routing.converged_share,
            Figure::AirtimeStretch => routing.airtime_stretch,
            _ => self.flows.get(flow?)?.get(figure),
        }
    }
}
