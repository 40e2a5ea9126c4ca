//! What a driver asks the recorder, and tells it, in a lab that is judged by probes.

use std::time::Duration;

use meshbed_model::Observer;

use super::Recorder;
use crate::{Kind, Probe, Reachability, Round};

/// A round that finds nothing new is recorded only this often.
const REPEAT_INTERVAL_S: f64 = 1.0;

impl Recorder {
    /// The probes to send now.
    pub fn probe_round(&self) -> Round {
        self.probes.next_round(&self.state)
    }

    /// A round has ended. Each of its probes comes with the number of packets sent, and whether one arrived.
    pub fn probes_ended(&mut self, began: Duration, now: Duration, outcomes: &[(Probe, u32, bool)]) {
        if self.flows_ended.is_some() {
            return;
        }
        let found = self.probes.conclude(&self.state, [began, now], outcomes);
        let gist = |found: Reachability| Some((found.pairs, found.delivered, found.probes?.failing));
        let recorded = self.state.reachability;
        let is_recent = recorded
            .and_then(|recorded| recorded.probes)
            .is_some_and(|round| began.as_secs_f64() < round.began_s + REPEAT_INTERVAL_S);
        if recorded.and_then(gist) != gist(found) || !is_recent || self.state.awaits_probes() {
            self.emit(now, Kind::Reachability(found));
        }
    }

    pub(super) fn record_last_probes(&mut self, now: Duration) {
        if self.state.lab.observer == Observer::Probes && self.probes.latest.is_none() {
            let text =
                "the run ended before its first round of probes, so nothing is known of convergence".into();
            self.emit(now, Kind::Warning { text });
        }
        if let Some(mut found) = self.probes.latest {
            // What has changed since the last round began is never noticed.
            found.probes.iter_mut().for_each(|round| round.resolution_s = round.resolution_until(now));
            self.emit(now, Kind::Reachability(found));
        }
    }
}
