//! The end of a run.
//!
//! A driver calls [`Recorder::reach_the_end`], lets commands finish, waits for the flows' last packets, checks the
//! routes with pings if it can, and calls [`Recorder::conclude`]. The lab's clock stands still for the last two.

use std::cell::LazyCell;
use std::time::Duration;

use meshbed_model::{Observer, Plan, Traffic};

use super::Recorder;
use crate::pages::History;
use crate::{Ending, Kind, Ping, PingResult, Report, State, Step, packet_check};

/// How long the flows' last packets are waited for, at most.
const MAX_DRAIN: Duration = Duration::from_secs(120);

/// All that is known about a run that has ended.
pub struct Conclusion {
    /// Its figures and verdicts.
    pub report: Report,
    /// Its final state.
    pub state: State,
    /// Its time series.
    pub history: History,
    /// If it was steered, the plan that repeats it.
    pub steered: Option<Plan>,
}

impl Recorder {
    /// Takes the last look at the network, and starts the commands that wait for the end.
    pub fn reach_the_end(&mut self, now: Duration) -> Vec<Step> {
        let mut steps = Vec::new();
        self.observe(now, false);
        self.record_last_probes(now);
        self.end_flows(now);
        self.suggest_families(now);
        self.judge.reach_the_end();
        self.review(now, self.reached, &mut steps);
        steps
    }

    /// What flows send from now on does not count, and what still arrives was in flight.
    pub fn end_flows(&mut self, now: Duration) {
        self.next_flow_sample = None;
        self.flows_ended.get_or_insert(now);
        (0..self.state.flows.len()).for_each(|flow| self.meters.get(flow).close());
    }

    /// Until when packets of the ended flows may still arrive, for all that has arrived so far.
    pub fn packets_awaited_until(&self) -> Option<Duration> {
        let held = LazyCell::new(|| self.state.stragglers_until());
        let awaited = self.steered().flows.iter().enumerate().filter_map(|(id, flow)| {
            self.meters.get(id).awaited_until(
                || *held,
                || {
                    let there = self.state.links_between(flow.from, flow.to, flow.family);
                    let is_echoed = matches!(flow.traffic, Traffic::Ping { .. });
                    let back = is_echoed.then(|| self.state.links_between(flow.to, flow.from, flow.family));
                    self.state.longest_transit(&[there, back.unwrap_or_default()].concat())
                },
            )
        });
        Some(awaited.max()?.min(self.flows_ended? + MAX_DRAIN))
    }

    /// Records the last figures of the ended flows. What has not arrived by now is lost.
    pub fn settle_flows(&mut self) {
        if let Some(ended) = self.flows_ended {
            self.sample_flows(ended);
        }
    }

    /// The pings that check the routes, and the least mean time between two of their packets.
    pub fn packet_check(&self) -> (Vec<Ping>, Duration) {
        if self.state.lab.observer == Observer::Probes {
            return Default::default();
        }
        let flows = self.state.lab.flows.iter().map(|flow| (flow.from, flow.to));
        packet_check::plan(&self.state, self.judge.path_ends().chain(flows))
    }

    /// Gives the verdicts that wait for the end. The routes must not have changed while the `pings` were sent.
    pub fn conclude(&mut self, pings: &[PingResult]) {
        let now = self.state.t;
        for text in packet_check::warnings(&self.state, pings) {
            self.emit(now, Kind::Warning { text });
        }
        let contradicted = pings.iter().filter(|result| result.disagrees());
        self.judge.conclude(contradicted.map(|result| result.ping.probe).collect());
        self.review(now, self.reached, &mut Vec::new());
    }

    /// Records the `end` event, and draws the conclusions. A recording with a gap is a broken run.
    pub fn finish(mut self, now: Duration, end: Kind) -> Conclusion {
        self.emit(now, end);
        let report = Report::from(&self.state);
        let report = match self.flush() {
            Ok(()) => report,
            Err(error) => {
                let error = report.error.clone().or(Some(format!("cannot write events.jsonl: {error}")));
                Report { passed: false, ending: Ending::Broken, error, ..report }
            }
        };
        Conclusion { report, state: self.state, history: self.history, steered: self.steered }
    }
}
