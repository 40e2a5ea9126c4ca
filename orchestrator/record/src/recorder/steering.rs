//! What is done to a lab by hand, and the plan that repeats it.

use std::time::Duration;

use meshbed_model::{Action, Flow, FlowId, NodeId, Plan, Scheduled};

use super::{FLOW_SAMPLE_INTERVAL, Recorder, Step};
use crate::Kind;
use crate::radio_range::delivery;

impl Recorder {
    /// The plan, with everything that was done by hand in its `events` and `flows`.
    pub fn steered(&self) -> &Plan {
        self.steered.as_ref().unwrap_or(&self.plan)
    }

    fn amend(&mut self) -> &mut Plan {
        self.steered.get_or_insert_with(|| Plan::clone(&self.plan))
    }

    /// Carries out an action that is not in the schedule, after all that is due before it.
    pub fn apply_action_now(&mut self, now: Duration, action: Action) -> Vec<Step> {
        let mut steps = self.advance(now);
        let events = &mut self.amend().events;
        events.insert(
            events.partition_point(|event| event.at <= now),
            Scheduled { at: now, action: action.clone() },
        );
        self.apply_action(now, &Scheduled { at: now, action }, &mut steps);
        self.update_radios(now, self.reached, &mut steps);
        self.observe(now, true);
        steps
    }

    /// Records that a flow was started or stopped, as [`Plan::flow_action`] gives it. Fetch the
    /// [`meters`](Self::meters) anew for a new flow. Returns what was done, in words.
    pub fn set_flow(&mut self, now: Duration, id: FlowId, flow: Flow) -> String {
        let is_new = id == self.state.flows.len();
        let text = format!("flow {}: {}", flow.name, if is_new { "start" } else { "stop" });
        self.meters.set(id, &flow);
        self.next_flow_sample.get_or_insert(now + FLOW_SAMPLE_INTERVAL);
        self.emit(now, Kind::Action { text: text.clone() });
        self.emit(now, Kind::FlowSet { flow: id, settings: (&flow).into() });
        self.observe(now, true);
        match self.amend().flows.get_mut(id) {
            Some(old) => *old = flow,
            None => self.amend().flows.push(flow),
        }
        text
    }

    /// A node that `node` would hear at the place `to`, though the lab was built without a link between them.
    /// It has none between radios that are far apart and were not planned to move.
    pub fn unplanned_neighbour(&self, node: NodeId, to: [f64; 2]) -> Option<NodeId> {
        let plan = &self.plan;
        let pairs: Vec<_> =
            plan.links.iter().filter(|link| link.ends.contains(&node)).filter_map(|link| link.pair).collect();
        plan.radios_of(node).find_map(|own| {
            let channel = plan.radios[own].channel;
            let strangers = plan.radios.iter().enumerate().filter(|&(id, radio)| {
                id != own && radio.channel == channel && !pairs.iter().any(|pair| pair.radios.contains(&id))
            });
            strangers.map(|(_, radio)| radio.node).find(|&other| {
                let place = self.state.nodes[other].position.or(plan.nodes[other].position);
                place.is_some_and(|place| delivery(&plan.channels[channel], [to, place]) >= 0.005)
            })
        })
    }
}
