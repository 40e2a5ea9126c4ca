//! The fold of the event stream.

use std::time::Duration;

use meshbed_model::units::seconds;
use meshbed_model::{Impairment, LinkId, LinkState, NodeId};
use serde::Serialize;

use crate::availability::Availability;
use crate::repairs::ActionDone;
use crate::routes::Routes;
use crate::{
    Ending, Estimate, Event, Family, FlowFigures, Kind, Lab, Measured, NodeState, Reachability, Reception,
};

/// Everything that the events so far add up to.
#[derive(Clone, Debug, Default, Serialize)]
pub struct State {
    /// The stream's version.
    pub format: u32,
    /// The time of the last event.
    #[serde(with = "seconds")]
    pub t: Duration,
    /// What carries impaired links.
    pub engine: String,
    /// How long the lab took to build.
    pub build_s: f64,
    /// The lab as it was built.
    pub lab: Lab,
    /// Each node as it is now.
    pub nodes: Vec<NodeNow>,
    /// Each link as it is now.
    pub links: Vec<LinkNow>,
    /// What each flow has achieved so far; `None` until it has started.
    pub flows: Vec<Option<FlowFigures>>,
    /// Where routes lead; `None` until the observer has looked.
    pub reachability: Option<Reachability>,
    /// When the network first converged.
    pub converged_s: Option<f64>,
    /// For how long there was a loop.
    pub loop_s: f64,
    /// For how long there was a black hole.
    pub black_hole_s: f64,
    /// What was done to the lab.
    pub actions: Vec<ActionDone>,
    /// Each expectation's verdict, once it has one.
    pub verdicts: Vec<Option<Verdict>>,
    /// What makes the figures less trustworthy.
    pub warnings: Vec<String>,
    /// How the run ended.
    pub end: Option<End>,
    #[serde(skip)]
    pub(crate) routes: Routes,
    /// Whether the observer has ever been unable to tell where some pair's packets go.
    #[serde(skip)]
    pub(crate) had_unknown_pairs: bool,
    /// Since it first converged, or since the start until it has.
    #[serde(skip)]
    pub(crate) availability: Availability,
    /// Until when links may hold packets that they took before their settings changed.
    #[serde(skip)]
    pub(crate) old_packets_until: Duration,
    #[serde(skip)]
    pub(crate) last_route_change: Duration,
    #[serde(skip)]
    pub(crate) last_unconverged_s: Option<f64>,
    /// Whether some node's control traffic went uncounted, so that a sum would pass a part for the whole.
    #[serde(skip)]
    pub(crate) has_uncounted: bool,
}

/// A node as it is now.
#[derive(Clone, Debug, Default, Serialize)]
pub struct NodeNow {
    /// Whether it is on.
    pub state: NodeState,
    /// Where it is, if it has moved.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<[f64; 2]>,
    /// What its daemon believes about its links.
    pub links: Vec<Estimate>,
    /// Its backpressure queues.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub queues: Vec<crate::Queue>,
    /// What its present daemon has sent.
    pub control_bytes: u64,
    /// What its earlier daemons sent.
    #[serde(skip)]
    pub(crate) earlier_control_bytes: u64,
}

/// A link as it is now.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct LinkNow {
    /// Whether it carries packets, if its nodes are on.
    pub state: LinkState,
    /// The settings for what its first end sends.
    pub forward: Impairment,
    /// The settings for what its second end sends.
    pub reverse: Impairment,
    /// What each end has sent over it.
    pub measured: [Measured; 2],
    /// Between radios, how what each end sends is heard.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub radio: Option<[Option<Reception>; 2]>,
}

impl LinkNow {
    /// The settings for what each end sends.
    pub fn impairments(&self) -> [Impairment; 2] {
        [self.forward, self.reverse]
    }
}

/// The decision on an expectation.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Verdict {
    /// When it was made.
    pub at_s: f64,
    /// Whether the expectation held.
    pub passed: bool,
    /// What was found.
    pub seen: String,
}

/// How a run ended. See [`Kind::End`].
#[derive(Clone, Debug, Serialize)]
pub struct End {
    pub ending: Ending,
    pub error: Option<String>,
    pub teardown_s: f64,
    pub lateness_p99_s: Option<f64>,
}

/// Adds or subtracts times without leaving float noise in the output.
pub(crate) fn tidy(seconds: f64) -> f64 {
    (seconds * 1e6).round() / 1e6
}

impl State {
    /// Folds in one event. One that names a node or link which does not exist is skipped.
    pub fn apply(&mut self, event: &Event) {
        // The observer does not look while the last commands finish.
        let end = self.lab.duration_s.and_then(|end| Duration::try_from_secs_f64(end).ok());
        let until = end.map_or(event.t, |end| event.t.min(end));
        let elapsed = seconds::of(until.saturating_sub(self.t));
        if let Some(reachability) = self.reachability {
            self.loop_s = tidy(self.loop_s + if reachability.loops > 0 { elapsed } else { 0.0 });
            self.black_hole_s =
                tidy(self.black_hole_s + if reachability.black_holes > 0 { elapsed } else { 0.0 });
            self.availability.add(elapsed, &reachability, self.awaits_probes());
        }
        self.t = event.t;
        self.fold(seconds::of(event.t), &event.kind);
    }

    /// Whether a node sends and receives nothing. One that is being stopped keeps its links for as long as it
    /// `has_daemon`, so that the daemon can say goodbye.
    pub fn is_silent(&self, node: NodeId, has_daemon: bool) -> bool {
        match self.nodes[node].state {
            NodeState::Stopped => !has_daemon,
            other => !other.is_on(),
        }
    }

    /// The state that a driver gives a wire: one that is up is cut while either end [is silent](Self::is_silent).
    pub fn effective_link_state(&self, link: LinkId, has_daemon: impl Fn(NodeId) -> bool) -> LinkState {
        let is_silent = |&node: &NodeId| self.is_silent(node, has_daemon(node));
        match self.links[link].state {
            LinkState::Up if self.lab.links[link].ends.iter().any(is_silent) => LinkState::Cut,
            state => state,
        }
    }

    fn fold(&mut self, at_s: f64, kind: &Kind) -> Option<()> {
        match kind {
            Kind::Start { format, engine, build_s, lab } => {
                *self = Self { format: *format, engine: engine.clone(), build_s: *build_s, ..Self::of(lab) };
            }
            Kind::Action { text } => {
                self.actions.push(ActionDone { at_s, description: text.clone(), repair_s: None })
            }
            &Kind::Link { link, state, forward, reverse } => {
                self.links.get(link)?;
                self.old_packets_until =
                    self.old_packets_until.max(self.t.saturating_add(self.longest_transit(&[link])));
                let link = &mut self.links[link];
                *link = LinkNow { state, forward, reverse, measured: Default::default(), radio: link.radio };
            }
            Kind::Positions { nodes } => {
                for &(node, position) in nodes {
                    self.nodes.get_mut(node)?.position = Some(position);
                }
            }
            Kind::Radio { links } => {
                for sample in links {
                    self.links.get_mut(sample.link)?.radio = Some([sample.forward, sample.reverse]);
                }
            }
            &Kind::Node { node, state } => {
                let node = self.nodes.get_mut(node)?;
                let earlier_control_bytes = node.earlier_control_bytes + node.control_bytes;
                *node =
                    NodeNow { state, position: node.position, earlier_control_bytes, ..NodeNow::default() };
            }
            Kind::Routes { node, ipv4, ipv6, policies } => {
                for (family, routes) in Family::BOTH.into_iter().zip([ipv4, ipv6]) {
                    for &(to, link) in routes {
                        self.routes.set(*node, to, family, link);
                    }
                }
                self.last_route_change = self.t;
                policies.iter().for_each(|policy| self.routes.set_policy(*node, policy));
            }
            Kind::Reachability(reachability) => {
                self.had_unknown_pairs |= reachability.unknown > 0;
                self.reachability = Some(*reachability);
                self.time_repairs(at_s, reachability);
                // A network whose links are all out of use has not shown that it can route.
                let has_shown = reachability.pairs > 0 || self.links.is_empty();
                if self.converged_s.is_none() && reachability.is_converged() && has_shown {
                    (self.converged_s, self.availability) = (Some(at_s), Availability::default());
                }
            }
            Kind::Traffic { links } => {
                for sample in links {
                    self.links.get_mut(sample.link)?.measured = [sample.forward, sample.reverse];
                }
            }
            Kind::Daemon { node, control_bytes, links, queues } => {
                let node = self.nodes.get_mut(*node)?;
                node.control_bytes = *control_bytes;
                node.links.clone_from(links);
                node.queues.clone_from(queues);
            }
            Kind::Uncounted { node, reason } => {
                let name = &self.lab.nodes.get(*node)?.name;
                self.warnings.push(format!("control traffic is not counted, because {name} {reason}"));
                self.has_uncounted = true;
            }
            Kind::FlowSet { flow, settings } if *flow == self.flows.len() => {
                self.lab.flows.push(settings.clone());
                self.flows.push(None);
            }
            Kind::FlowSet { flow, settings } => self.lab.flows.get_mut(*flow)?.clone_from(settings),
            Kind::Flow { flow, total, .. } => *self.flows.get_mut(*flow)? = Some(*total),
            Kind::Verdict { expectation, passed, seen } => {
                *self.verdicts.get_mut(*expectation)? =
                    Some(Verdict { at_s, passed: *passed, seen: seen.clone() });
            }
            Kind::Draining => {}
            Kind::Warning { text } => self.warnings.push(text.clone()),
            &Kind::End { ending, ref error, teardown_s, lateness_p99_s } => {
                self.end = Some(End { ending, error: error.clone(), teardown_s, lateness_p99_s });
            }
        }
        Some(())
    }

    fn of(lab: &Lab) -> Self {
        let links = lab.links.iter().map(|link| LinkNow {
            state: LinkState::Up,
            forward: link.forward,
            reverse: link.reverse,
            measured: Default::default(),
            radio: link.channel.map(|_| [None; 2]),
        });
        Self {
            lab: lab.clone(),
            nodes: vec![NodeNow::default(); lab.nodes.len()],
            links: links.collect(),
            flows: vec![None; lab.flows.len()],
            verdicts: vec![None; lab.expectations.len()],
            routes: Routes::new(lab.nodes.len()),
            has_uncounted: !lab.counts_commands && lab.nodes.iter().any(|node| node.protocol == "command"),
            ..Self::default()
        }
    }

    /// The lab, with its nodes where they are now.
    pub(crate) fn lab_now(&self) -> Lab {
        let mut lab = self.lab.clone();
        for (node, now) in lab.nodes.iter_mut().zip(&self.nodes) {
            node.position = now.position.or(node.position);
        }
        lab
    }

    /// The share of packets that get from `from` over `link`, and the node that they get to.
    pub(crate) fn crossing(&self, from: NodeId, link: LinkId) -> Option<(f64, NodeId)> {
        let (ends, now) = (self.lab.links.get(link)?.ends, &self.links[link]);
        let side = self.side(from, link);
        let delivery = match now.radio {
            Some(radio) => radio[side].map_or(0.0, |reception| reception.delivery),
            None => now.impairments()[side].delivery(),
        };
        let alive = now.state == LinkState::Up && ends.iter().all(|&end| self.nodes[end].state.is_on());
        Some((if alive { delivery } else { 0.0 }, ends[1 - side]))
    }
}
