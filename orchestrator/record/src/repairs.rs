//! How long the network took to get over each thing that was done to it.

use meshbed_model::{Observer, Unit};
use serde::{Deserialize, Serialize};

use crate::state::tidy;
use crate::{Reachability, State};

/// A restart or a command takes a moment to break routes. What breaks this soon is the latest action's doing.
const ATTRIBUTION_WINDOW_S: f64 = 1.0;

/// Something that was done to the lab.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ActionDone {
    /// When.
    pub at_s: f64,
    /// What.
    pub description: String,
    /// How long the network then took to converge; 0 if it never stopped being so.
    pub repair_s: Option<f64>,
}

impl ActionDone {
    /// Its repair time in words.
    pub fn repair(&self, observer: Observer) -> String {
        match self.repair_s {
            None if observer == Observer::Probes => "no repair seen".into(),
            Some(0.0) if observer == Observer::Probes => "no outage seen".into(),
            None => "never repaired".into(),
            Some(0.0) => "nothing broke".into(),
            Some(seconds) => format!("repaired in {}", Unit::Seconds.show(seconds)),
        }
    }
}

impl State {
    pub(crate) fn time_repairs(&mut self, at_s: f64, found: &Reachability) {
        // Probes tell nothing of an action that came after their round began.
        let began_s = found.probes.map_or(at_s, |round| round.began_s);
        let known = self.actions.partition_point(|action| action.at_s <= began_s);
        let actions = &mut self.actions[..known];
        let latest = actions
            .last()
            .map(|action| action.at_s)
            .filter(|latest| began_s - latest <= ATTRIBUTION_WINDOW_S);
        let actions = actions.iter_mut().rev();
        if found.is_converged() {
            for action in actions.take_while(|action| action.repair_s.is_none()) {
                let broke = found.probes.is_none() || self.last_unconverged_s >= Some(action.at_s);
                action.repair_s = Some(if broke { tidy(at_s - action.at_s) } else { 0.0 });
            }
        } else {
            self.last_unconverged_s = Some(at_s);
            actions
                .take_while(|action| Some(action.at_s) == latest)
                .for_each(|action| action.repair_s = None);
        }
    }

    /// Whether the last round of probes began before the last action, or there has been none.
    pub(crate) fn awaits_probes(&self) -> bool {
        let began_s = self.reachability.and_then(|found| Some(found.probes?.began_s));
        self.lab.observer == Observer::Probes
            && began_s.is_none_or(|began_s| self.actions.last().is_some_and(|action| action.at_s > began_s))
    }
}
