//! Keeps a run's schedule and writes its story, whatever drives it.

mod end;
mod probes;
mod routes;
mod steering;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use meshbed_medium::{Path, Tally};
use meshbed_model::{Action, LinkId, LinkState, NodeCommand, NodeId, Observer, Patch, Plan, Scheduled};
use meshbed_protocols::LinkReport;

pub use self::end::Conclusion;
use crate::expectations::Judge;
use crate::fib::Fib;
use crate::observer::RouteObserver;
use crate::pages::History;
use crate::probes::ProbeObserver;
use crate::radio_links::RadioLinks;
use crate::{Event, FORMAT, Kind, LinkSample, Meters, NodeState, State, Step};

const FLOW_SAMPLE_INTERVAL: Duration = Duration::from_secs(1);

/// Is shown each event, and the state with that event folded in.
pub type Sink = Box<dyn FnMut(&Event, &State)>;

/// When the observer looks, if not after every change.
struct Sampling {
    interval: Duration,
    next: Duration,
}

/// The source of a run's events.
pub struct Recorder {
    plan: Arc<Plan>,
    /// The plan with what was done by hand, once anything was.
    steered: Option<Plan>,
    state: State,
    observer: RouteObserver,
    probes: ProbeObserver,
    sampling: Option<Sampling>,
    radio_links: RadioLinks,
    judge: Judge,
    history: History,
    meters: Meters,
    next_flow_sample: Option<Duration>,
    /// When the flows were last counted as sending, once the run is over.
    flows_ended: Option<Duration>,
    fibs: Vec<Fib>,
    owners: BTreeMap<IpAddr, NodeId>,
    /// The time up to which the schedule has been carried out.
    reached: Duration,
    log: Box<dyn Write>,
    log_error: Option<io::Error>,
    sinks: Vec<Sink>,
}

impl Recorder {
    /// Starts the story of a lab that took `build` to build. Each event goes to `log` as a line of JSON.
    pub fn start(
        plan: Arc<Plan>,
        engine: &str,
        build: Duration,
        log: Box<dyn Write>,
        sinks: Vec<Sink>,
    ) -> Self {
        let addresses = plan
            .nodes
            .iter()
            .enumerate()
            .flat_map(|(id, node)| node.addresses().map(move |address| (address, id)));
        let mut recorder = Self {
            steered: None,
            state: State::default(),
            observer: RouteObserver::default(),
            probes: ProbeObserver::default(),
            sampling: None,
            radio_links: RadioLinks::new(&plan),
            judge: Judge::new(&plan),
            history: History::default(),
            meters: Meters::new(&plan.flows),
            next_flow_sample: (!plan.flows.is_empty()).then_some(FLOW_SAMPLE_INTERVAL),
            flows_ended: None,
            fibs: plan.nodes.iter().map(|_| Fib::default()).collect(),
            owners: addresses.collect(),
            reached: Duration::ZERO,
            log,
            log_error: None,
            sinks,
            plan,
        };
        let (lab, build_s) = (Box::new((&*recorder.plan).into()), build.as_micros() as f64 / 1e6);
        recorder.emit(Duration::ZERO, Kind::Start { format: FORMAT, engine: engine.into(), build_s, lab });
        recorder
    }

    /// From now on, routes are recorded and judged only at multiples of `interval`, and at the end.
    ///
    /// The driver must [`commit_routes`](Self::commit_routes) before every [`advance`](Self::advance).
    pub fn observe_every(&mut self, interval: Duration) {
        self.sampling = Some(Sampling { interval, next: Duration::ZERO });
    }

    fn is_observing(&self, now: Duration) -> bool {
        let is_due = |sampling: &Sampling| sampling.next <= now || self.plan.duration == Some(now);
        self.state.lab.observer == Observer::Routes && self.sampling.as_ref().is_none_or(is_due)
    }

    /// What the events so far add up to.
    pub fn state(&self) -> &State {
        &self.state
    }

    /// How each end of a radio link reaches the other.
    pub fn paths(&self, link: LinkId) -> [Option<Path>; 2] {
        self.radio_links.paths(link)
    }

    /// What the router at one end of a radio link is told about the other, unless it cannot hear that.
    pub fn radio_report(&self, link: LinkId, side: usize) -> Option<LinkReport> {
        let (pair, heard) = (self.plan.links[link].pair?, self.state.links[link].radio?);
        let incoming = heard[1 - side]?;
        Some(LinkReport {
            neighbour: Some(self.plan.radios[pair.radios[1 - side]].link_local().into()),
            bitrate_bps: Some(incoming.bitrate_bps),
            outgoing_bitrate_bps: heard[side].map(|outgoing| outgoing.bitrate_bps),
            signal_dbm: Some(incoming.signal_dbm),
            noise_dbm: Some(self.plan.channels[pair.channel].noise_dbm.round() as i8),
            ..LinkReport::default()
        })
    }

    /// What radio links carried, for [`sample`](Self::sample), given what they did in the time `elapsed`.
    pub fn measure_air(&mut self, tallies: &[[Tally; 2]], elapsed: Duration) -> Vec<LinkSample> {
        self.radio_links.measure(tallies, elapsed)
    }

    /// Where the driver reports its flows' packets.
    pub fn meters(&self) -> Meters {
        self.meters.clone()
    }

    /// How often to [`sample`](Self::sample). It grows with the lab, which keeps the recording's growth level.
    pub fn sample_interval(&self) -> Duration {
        Duration::from_secs(self.plan.links.len().div_ceil(200).max(1) as u64)
    }

    /// Records what links carried and what [daemons](Kind::daemon) said, where that is news.
    pub fn sample(
        &mut self,
        now: Duration,
        mut links: Vec<LinkSample>,
        daemons: impl IntoIterator<Item = Kind>,
    ) {
        links.retain(|sample| self.state.links[sample.link].measured != [sample.forward, sample.reverse]);
        if !links.is_empty() {
            self.emit(now, Kind::Traffic { links });
        }
        for event in daemons {
            if let Kind::Daemon { node, control_bytes, links, .. } = &event
                && (self.state.nodes[*node].control_bytes, &self.state.nodes[*node].links)
                    != (*control_bytes, links)
            {
                self.emit(now, event);
            } else if matches!(event, Kind::Uncounted { .. }) && !self.state.has_uncounted {
                self.emit(now, event);
            }
        }
    }

    fn sample_flows(&mut self, now: Duration) {
        for flow in 0..self.state.flows.len() {
            // A real run is a little late to end, and must not start a flow in that time.
            let in_time = self.plan.duration.is_none_or(|end| self.steered().flows[flow].start < end);
            let sample = self.meters.get(flow).sample(now).filter(|_| in_time);
            if let Some([interval, total]) = sample {
                self.emit(now, Kind::Flow { flow, interval, total });
            }
        }
    }

    /// Records an event. A failure to write it shows in the next [`flush`](Self::flush).
    pub fn emit(&mut self, now: Duration, kind: Kind) {
        let event = Event { t: Duration::from_micros(now.as_micros() as u64).max(self.state.t), kind };
        self.observer.handle_event(&event.kind);
        self.state.apply(&event);
        self.history.apply(&event);
        if self.log_error.is_none() {
            let written = serde_json::to_writer(&mut self.log, &event).map_err(io::Error::from);
            self.log_error = written.and_then(|()| self.log.write_all(b"\n")).err();
        }
        self.sinks.iter_mut().for_each(|sink| sink(&event, &self.state));
    }

    /// Makes sure that the log holds every event so far.
    pub fn flush(&mut self) -> io::Result<()> {
        self.log_error.take().map_or_else(|| self.log.flush(), Err)
    }

    /// The command of an expectation has ended; `seen` says how.
    pub fn command_ended(&mut self, now: Duration, expectation: usize, passed: bool, seen: String) {
        if let Some(verdict) = self.judge.command_ended(now, expectation, passed, seen) {
            self.emit(now, verdict);
        }
    }

    /// Whether an expectation's command is still running.
    pub fn is_waiting_for_commands(&self) -> bool {
        self.judge.is_waiting_for_commands()
    }

    /// When [`advance`](Self::advance) is next due, even if no route changes.
    pub fn next_deadline(&self) -> Option<Duration> {
        self.next_event()
            .into_iter()
            .chain(self.judge.next_deadline(self.reached))
            .chain(self.next_flow_sample)
            .chain(self.sampling.as_ref().map(|sampling| sampling.next))
            .chain(self.radio_links.next_deadline())
            .chain(self.plan.duration)
            .min()
    }

    fn next_event(&self) -> Option<Duration> {
        self.plan.events.get(self.judge.events_done).map(|event| event.at)
    }

    /// Looks at the routes, and carries the schedule out up to `now` or the end of the run.
    pub fn advance(&mut self, now: Duration) -> Vec<Step> {
        let over = self.plan.duration.filter(|&end| end <= now);
        let until = over.unwrap_or(now);
        let mut steps = Vec::new();
        self.update_radios(now, self.next_event().map_or(until, |at| at.min(until)), &mut steps);
        self.observe(now, false);
        if over.is_some() {
            self.end_flows(now);
        } else if self.next_flow_sample.is_some_and(|due| due <= now) {
            self.sample_flows(now);
            self.next_flow_sample = Some(Duration::from_secs(now.as_secs()) + FLOW_SAMPLE_INTERVAL);
        }
        // A driver that is late must still judge each expectation before the events that follow it.
        while let Some(at) = self.next_event().filter(|&at| at <= until) {
            self.review(now, at, &mut steps);
            let plan = Arc::clone(&self.plan);
            for event in plan.events[self.judge.events_done..].iter().take_while(|event| event.at == at) {
                self.apply_action(now, event, &mut steps);
                self.judge.events_done += 1;
            }
            self.update_radios(now, self.next_event().map_or(until, |at| at.min(until)), &mut steps);
            self.observe(now, true);
        }
        self.review(now, until, &mut steps);
        if let Some(sampling) = self.sampling.as_mut().filter(|sampling| sampling.next <= now) {
            sampling.next += sampling.interval;
        }
        steps
    }

    /// Moves the nodes on to the time `scheduled`, and works out what their radios hear.
    fn update_radios(&mut self, now: Duration, scheduled: Duration, steps: &mut Vec<Step>) {
        let (events, changed) = self.radio_links.update_radios(&self.plan, &self.state, scheduled);
        events.into_iter().for_each(|event| self.emit(now, event));
        steps.extend((!changed.is_empty()).then_some(Step::Air(changed)));
    }

    fn review(&mut self, now: Duration, scheduled: Duration, steps: &mut Vec<Step>) {
        self.reached = scheduled;
        for verdict in self.judge.review(scheduled, &self.state, &self.observer, steps) {
            self.emit(now, verdict);
        }
    }

    /// After an action the result is recorded even if it is the same, as that ends its repair time.
    fn observe(&mut self, now: Duration, acted: bool) {
        if !self.is_observing(now) {
            return;
        }
        let reachability = self.observer.observe(&self.state);
        if acted || self.sampling.is_some() || self.state.reachability != Some(reachability) {
            self.emit(now, Kind::Reachability(reachability));
        }
    }

    fn apply_action(&mut self, now: Duration, Scheduled { at, action }: &Scheduled, steps: &mut Vec<Step>) {
        let plan = Arc::clone(&self.plan);
        self.emit(now, Kind::Action { text: action.describe(&plan) });
        match action {
            Action::Link { ends, state, set } => {
                for (id, link) in plan.links.iter().enumerate().filter(|(_, link)| link.joins(*ends)) {
                    let flipped = usize::from(link.ends != *ends);
                    steps.extend(self.change_link(now, id, *state, [0, 1].map(|side| set[side ^ flipped])));
                }
            }
            Action::Partition(nodes, state) => {
                let crosses = |[a, b]: [NodeId; 2]| nodes.contains(&a) != nodes.contains(&b);
                for id in (0..plan.links.len()).filter(|&id| crosses(plan.links[id].ends)) {
                    steps.extend(self.change_link(now, id, Some(*state), Default::default()));
                }
            }
            &Action::Node(node, command) => {
                let state = match (command, self.state.nodes[node].state) {
                    (NodeCommand::Start, NodeState::Running) => return,
                    (NodeCommand::Start, _) => NodeState::Running,
                    (_, NodeState::Stopped | NodeState::Killed) => return,
                    (NodeCommand::Stop, _) => NodeState::Stopped,
                    (NodeCommand::Kill, _) => NodeState::Killed,
                };
                self.emit(now, Kind::Node { node, state });
                steps.push(Step::Node(node, command));
            }
            &Action::Move(node, to, speed) => self.radio_links.move_node(*at, node, to, speed),
            Action::Run(node, command) => {
                steps.push(Step::Run { node: *node, command: command.clone(), expectation: None })
            }
        }
    }

    fn change_link(
        &mut self,
        now: Duration,
        link: LinkId,
        state: Option<LinkState>,
        set: [Patch; 2],
    ) -> Option<Step> {
        let old = self.state.links[link];
        let is_radio = old.radio.is_some();
        let [forward, reverse] =
            [0, 1].map(|side| set[side].restricted(is_radio).applied_to(&old.impairments()[side]));
        self.emit(now, Kind::Link { link, state: state.unwrap_or(old.state), forward, reverse });
        if is_radio {
            self.radio_links.link_changed(link);
        }
        (!is_radio).then_some(Step::Link(link))
    }
}
