//! What a running lab does for those who ask.

use std::sync::Arc;
use std::time::Duration;

use meshbed_daemon::status;
use meshbed_model::{Action, Flow, FlowId, NodeId, Problems};
use meshbed_record::{AdvertisedLink, Kind};

use super::Live;
use crate::control::{self, Question, Request};
use crate::observe::Capture;
use crate::sandbox::mounts::node_file;

enum Change {
    Action(Action),
    Flow(FlowId, Flow),
}

impl Live {
    /// Fails only where the lab breaks. Whoever asked may have gone, which is no concern of the lab.
    pub(super) async fn handle_request(&mut self, request: Request) -> anyhow::Result<()> {
        let (plan, refusal) = (Arc::clone(&self.plan), |error: anyhow::Error| format!("{error:#}"));
        match request {
            Request::Ask(Question::Describe, reply) => {
                let (state, up_s) = (self.recorder.state(), self.now().as_secs_f64());
                reply.send(Ok(control::describe(&plan, state, up_s, &self.requests.about))).ok();
            }
            Request::Ask(Question::Routes(node), reply) => {
                let routes = async {
                    let node = control::find_node(&plan, &node)?;
                    control::routes(&plan, node, &self.namespaces[node]).map_err(refusal)
                };
                reply.send(routes.await).ok();
            }
            Request::Ask(Question::Act(text), reply) => {
                drop(reply.send(self.apply_action(&text).await?.map(Into::into)))
            }
            Request::Plan(reply) => drop(reply.send(Ok(self.recorder.steered().clone()))),
            Request::Topology(node, reply) => {
                if let Some(name) =
                    plan.nodes.get(node).filter(|node| node.routing.is_ours()).map(|node| &node.name)
                {
                    let socket = node_file(name, "sock");
                    self.tasks.spawn(async move {
                        let status = status::full(&socket).await.map_err(refusal);
                        reply.send(status.map(|status| AdvertisedLink::all(&plan, &status))).ok();
                    });
                } else {
                    reply.send(Err("its daemon cannot be asked".into())).ok();
                }
            }
            Request::Capture { node, interface, reply } => {
                let open =
                    |node: NodeId| self.namespaces[node].within(|| Capture::open(interface.as_deref()));
                reply
                    .send(control::find_node(&plan, &node).and_then(|node| open(node).map_err(refusal)?))
                    .ok();
            }
        }
        Ok(())
    }

    /// The inner result is what was done, or why nothing was.
    async fn apply_action(&mut self, text: &str) -> anyhow::Result<Result<String, String>> {
        // The lab file that repeats this is for people to read, too.
        let now = Duration::from_millis(self.now().as_micros().div_ceil(1000) as u64);
        let (done, steps) = match self.read(text, now) {
            Ok(Change::Action(action)) => {
                (Ok(action.describe(&self.plan)), self.recorder.apply_action_now(now, action))
            }
            Ok(Change::Flow(id, flow)) => (self.change_flow(now, id, flow), Vec::new()),
            Err(refusal) => (Err(refusal), Vec::new()),
        };
        self.apply_steps(steps).await.map(|()| done)
    }

    fn read(&self, text: &str, now: Duration) -> Result<Change, String> {
        let words = |problems: Problems| {
            problems.0.into_iter().map(|problem| problem.message).collect::<Vec<_>>().join("\n")
        };
        let plan = self.recorder.steered();
        if plan.duration.is_some_and(|end| now >= end) {
            return Err("the run is over".into());
        }
        if let Some((id, flow)) = plan.flow_action(text, now).map_err(words)? {
            return Ok(Change::Flow(id, flow));
        }
        let action = plan.action(text).map_err(words)?;
        if let Action::Move(node, to, _) = action
            && let Some(other) = self.recorder.unplanned_neighbour(node, to)
        {
            let [node, other] = [node, other].map(|node| &plan.nodes[node].name);
            return Err(format!(
                "`{node}` would hear `{other}` there, but the lab was built with them far apart for good; \
                 a node with `mobility` or a `move` event in the lab file can go anywhere"
            ));
        }
        Ok(Change::Action(action))
    }

    fn change_flow(&mut self, now: Duration, id: FlowId, flow: Flow) -> Result<String, String> {
        let stops = flow.stop.is_some();
        let done = self.recorder.set_flow(now, id, flow);
        if stops {
            self.flows.halt(id);
        } else if let Err(error) =
            self.flows.add(self.recorder.steered(), id, &self.namespaces, &self.recorder.meters())
        {
            self.recorder.emit(now, Kind::Warning { text: format!("{error:#}") });
            return Err(format!("{error:#}"));
        }
        Ok(done)
    }
}
