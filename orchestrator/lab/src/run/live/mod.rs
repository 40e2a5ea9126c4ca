//! A built lab's main loop: it tells the recorder what happens, and does what the recorder asks.

mod end;
mod requests;

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use meshbed_docker::Role;
use meshbed_medium::Tally;
use meshbed_model::{LinkId, Medium, NodeCommand, NodeId, Observer, Plan};
use meshbed_record::{Conclusion, Ending, Kind, NodeState, OBSERVE_DELAY, Probe, Recorder, Step};
use nix::sys::signal::Signal;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::Built;
use super::stop::StopRequests;
use crate::control::Requests;
use crate::host::saturation::Saturation;
use crate::links::{Counters, Links};
use crate::node::{Containers, Ended, Namespace, Process, command};
use crate::observe::{Prober, RouteMonitor};
use crate::radios::Radios;
use crate::routing::{Daemons, StatusSample};
use crate::traffic::Flows;

/// How long the command of an expectation may take.
const COMMAND_LIMIT: Duration = Duration::from_secs(60);
/// An observation that seems to call for more was itself kept waiting.
const MAX_REST: Duration = Duration::from_secs(2);
const STARTS_AT_ONCE: usize = 32;
/// The least time from one round of probes to the next, unless the lab sets one.
const PROBE_INTERVAL: Duration = Duration::from_millis(100);

enum Message {
    DaemonEnded(NodeId, Ended),
    CommandEnded { node: NodeId, command: String, expectation: Option<usize>, ended: Ended },
    Sample(anyhow::Result<Sample>),
    Probed { prober: Prober, began: Instant, outcomes: Vec<(Probe, u32, bool)> },
}

struct Sample {
    at: Instant,
    counters: Vec<Counters>,
    tallies: Vec<[Tally; 2]>,
    statuses: Vec<StatusSample>,
}

pub(super) struct Live {
    plan: Arc<Plan>,
    namespaces: Vec<Namespace>,
    links: Links,
    radios: Radios,
    containers: Option<Containers>,
    requests: Requests,
    daemons: Daemons,
    route_monitor: RouteMonitor,
    /// When the next round of probes is due. `None` during a round, and in a lab that is judged by its routes.
    prober: Option<(Instant, Prober)>,
    flows: Flows,
    commands: Vec<Process>,
    recorder: Recorder,
    logs: PathBuf,
    tasks: JoinSet<()>,
    sender: mpsc::UnboundedSender<Message>,
    messages: mpsc::UnboundedReceiver<Message>,
    /// Time 0.
    start: Instant,
    unstarted: VecDeque<(Duration, NodeId)>,
    last_sample: Instant,
    /// `None` while a sample is being taken.
    next_sample: Option<Instant>,
    saturation: Saturation,
    first_crash: Option<String>,
}

impl Live {
    pub(super) fn new(
        plan: Arc<Plan>,
        Built { namespaces, links, radios, containers }: Built,
        requests: Requests,
        recorder: Recorder,
        logs: PathBuf,
    ) -> anyhow::Result<Self> {
        let (daemons, (sender, messages)) =
            (Daemons::new(Arc::clone(&plan), &logs), mpsc::unbounded_channel());
        let route_monitor = RouteMonitor::new(Arc::clone(&plan), &namespaces, radios.indices())?;
        let start = Instant::now();
        let prober = (plan.observer() == Observer::Probes).then(|| Prober::new(&plan, &namespaces, start));
        Ok(Self {
            prober: prober.transpose().context("cannot set up the probes")?.map(|prober| (start, prober)),
            flows: Flows::start(&plan, &namespaces, &recorder.meters(), start)?,
            unstarted: plan.starts().into(),
            last_sample: start,
            next_sample: Some(start + Duration::from_secs(1)),
            commands: Vec::new(),
            saturation: Saturation::new(),
            first_crash: None,
            plan,
            namespaces,
            links,
            radios,
            containers,
            requests,
            daemons,
            recorder,
            logs,
            tasks: JoinSet::new(),
            route_monitor,
            sender,
            messages,
            start,
        })
    }

    fn now(&self) -> Duration {
        self.start.elapsed()
    }

    pub(super) async fn run(mut self, stop: &mut StopRequests) -> Conclusion {
        crate::host::priority::raise(-10);
        let ending = self.follow_schedule(stop).await;
        self.end(ending, stop).await
    }

    async fn follow_schedule(&mut self, stop: &mut StopRequests) -> anyhow::Result<Ending> {
        let mut read_until = Instant::now();
        loop {
            let settled = self.route_monitor.catch_up(&self.namespaces, &mut self.recorder, read_until).await;
            self.route_monitor
                .take_interface_changes()
                .into_iter()
                .for_each(|node| self.daemons.notify_interface_change(node));
            let began = Instant::now();
            let (settled, now) = (settled.context("cannot read a routing table")?, self.now());
            if settled {
                self.recorder.commit_routes(now);
            }
            let steps = self.recorder.advance(now);
            // Observing a large lab is costly, and must leave most of the time to the lab.
            let rested = Instant::now() + (began.elapsed() * 3).min(MAX_REST);
            self.apply_steps(steps).await?;
            if self.plan.duration.is_some_and(|duration| now >= duration) {
                return Ok(Ending::Finished);
            }

            self.start_due_daemons(now)?;
            if self.next_sample.take_if(|at| *at <= began).is_some() {
                let (sample, sender) = (self.sample(), self.sender.clone());
                while self.tasks.try_join_next().is_some() {}
                self.tasks.spawn(async move { drop(sender.send(Message::Sample(sample.await))) });
            }

            self.start_due_probes();

            let due =
                self.unstarted.front().map(|&(at, _)| at).into_iter().chain(self.recorder.next_deadline());
            let wake = due.map(|due| self.start + due).chain(self.next_sample);
            let wake = wake.chain(self.prober.as_ref().map(|&(due, _)| due)).min();
            // Notifications that have piled up are read during the rest, and not after it.
            read_until = wake.map_or(rested, |wake| wake.min(rested));
            let rested = if self.route_monitor.is_behind { Instant::now() } else { rested };
            tokio::select! {
                () = stop.next() => {
                    return Ok(if self.plan.duration.is_some() { Ending::Interrupted } else { Ending::Finished });
                }
                waited = self.wait(wake, rested) => waited?,
            }
        }
    }

    /// Starts only a few, so that the schedule is kept while a large lab starts.
    fn start_due_daemons(&mut self, now: Duration) -> anyhow::Result<()> {
        let due = self.unstarted.partition_point(|&(at, _)| at <= now);
        if due > STARTS_AT_ONCE {
            self.daemons.hold();
        }
        for (_, node) in self.unstarted.drain(..due.min(STARTS_AT_ONCE)).collect::<Vec<_>>() {
            self.start_daemon(node)?;
        }
        if due <= STARTS_AT_ONCE {
            self.daemons.release();
        }
        Ok(())
    }

    fn start_due_probes(&mut self) {
        let began = Instant::now();
        if let Some((_, mut prober)) = self.prober.take_if(|(due, _)| *due <= began) {
            let (round, sender) = (self.recorder.probe_round(), self.sender.clone());
            self.tasks.spawn(async move {
                let outcomes = prober.probe(round).await;
                sender.send(Message::Probed { prober, began, outcomes }).ok();
            });
        }
    }

    /// Handles messages until `wake`, or until a little after any came, though not before `rested`.
    async fn wait(&mut self, mut wake: Option<Instant>, rested: Instant) -> anyhow::Result<()> {
        let mut routes_changed = false;
        loop {
            tokio::select! {
                () = sleep_until(wake.unwrap_or(rested)), if wake.is_some() => return Ok(()),
                changed = self.route_monitor.changed(), if !routes_changed => routes_changed = changed.map(|()| true)?,
                Some(messages) = self.messages.recv() => self.handle_message(messages).await?,
                Some(request) = self.requests.receiver.recv() => self.handle_request(request).await?,
            }
            let soon = rested.max(Instant::now() + OBSERVE_DELAY);
            wake = Some(wake.map_or(soon, |wake| wake.min(soon)));
        }
    }

    async fn apply_steps(&mut self, steps: Vec<Step>) -> anyhow::Result<()> {
        for step in steps {
            match step {
                Step::Link(link) => self.update_link(link).await?,
                Step::Air(links) => self.update_paths(&links),
                Step::Node(node, command) => {
                    match command {
                        NodeCommand::Stop => self.daemons.end(node, Signal::SIGTERM),
                        NodeCommand::Kill => self.daemons.end(node, Signal::SIGKILL),
                        NodeCommand::Start => {}
                    }
                    self.update_node(node).await?;
                }
                Step::Run { node, command, expectation } => self.start_command(node, command, expectation)?,
            }
        }
        self.links.restart_meters().await?;
        ensure!(self.links.is_alive(), "the link engine stopped");
        ensure!(self.radios.is_alive(), "the radio medium stopped");
        self.recorder.flush().context("cannot write events.jsonl")
    }

    async fn update_node(&mut self, node: NodeId) -> anyhow::Result<()> {
        for link in self.daemons.wires(node) {
            self.update_link(link).await?;
        }
        self.radios.switch(node, !self.recorder.state().is_silent(node, self.daemons.is_running(node)))?;
        self.start_daemon(node)
    }

    fn update_paths(&mut self, links: &[LinkId]) {
        self.radios.set_paths(links.iter().map(|&link| (link, self.recorder.paths(link))));
        for (id, link) in links.iter().map(|&id| (id, &self.plan.links[id])) {
            // On hwsim, a daemon asks its own radio.
            if link.pair.is_some_and(|pair| self.plan.channels[pair.channel].medium == Medium::Builtin) {
                for (side, report) in
                    (0..2).filter_map(|side| Some((side, self.recorder.radio_report(id, side)?)))
                {
                    self.daemons.report(link.ends[side], link.interface(side), report);
                }
            }
        }
    }

    async fn update_link(&mut self, id: LinkId) -> anyhow::Result<()> {
        let (state, ends) = (self.recorder.state(), self.plan.links[id].ends);
        let (link, state) =
            (state.links[id], state.effective_link_state(id, |node| self.daemons.is_running(node)));
        self.daemons.report_link(id, &link.impairments());
        let [a, b] = ends.map(|node| &self.plan.nodes[node].name);
        let changed = self.links.set(id, state, link.impairments(), &self.namespaces).await;
        if changed.with_context(|| format!("cannot change the link between {a} and {b}"))? {
            // The route monitor would get to it only after every notification that is queued.
            ends.into_iter().for_each(|node| self.daemons.notify_interface_change(node));
        }
        Ok(())
    }

    /// Starts the node's daemon if it should be running and is not.
    fn start_daemon(&mut self, node: NodeId) -> anyhow::Result<()> {
        if self.recorder.state().nodes[node].state != NodeState::Running {
            return Ok(());
        }
        let sender = self.sender.clone();
        self.daemons.start(node, &self.namespaces[node], move |ended| {
            drop(sender.send(Message::DaemonEnded(node, ended)))
        })
    }

    fn start_command(
        &mut self,
        node: NodeId,
        command: String,
        expectation: Option<usize>,
    ) -> anyhow::Result<()> {
        let name = &self.plan.nodes[node].name;
        let mut shell = command::in_node(name, Role::Command, "/bin/sh");
        shell.args(["-c", "--", &command]);
        let purpose = expectation.map_or("events".into(), |index| format!("expect-{index}"));
        let (log, sender) = (self.logs.join(format!("{name}@{purpose}.log")), self.sender.clone());
        let report =
            move |ended| drop(sender.send(Message::CommandEnded { node, command, expectation, ended }));
        let process =
            Process::start(shell, &self.namespaces[node], &log, expectation.map(|_| COMMAND_LIMIT), report);
        self.commands.push(process.with_context(|| format!("cannot run a command on {name}"))?);
        Ok(())
    }

    fn sample(&self) -> impl Future<Output = anyhow::Result<Sample>> + use<> {
        let (at, counters, statuses) = (Instant::now(), self.links.count(), self.daemons.read_statuses());
        let tallies = self.radios.count(&self.namespaces);
        async move {
            Ok(Sample { at, counters: counters.await?, tallies: tallies.await?, statuses: statuses.await })
        }
    }

    async fn handle_message(&mut self, messages: Message) -> anyhow::Result<()> {
        let now = self.now();
        match messages {
            Message::DaemonEnded(node, _) if self.daemons.reap(node) => {
                self.update_node(node).await?;
                self.links.restart_meters().await?;
            }
            Message::DaemonEnded(node, ended) => {
                let text =
                    format!("the daemon of {} ended unasked, with {ended}", self.plan.nodes[node].name);
                self.recorder.emit(now, Kind::Node { node, state: NodeState::Crashed });
                self.recorder.emit(now, Kind::Warning { text: text.clone() });
                self.first_crash.get_or_insert(text);
            }
            Message::CommandEnded { expectation: Some(index), ended, .. } => {
                self.recorder.command_ended(now, index, ended.succeeded(), ended.to_string());
            }
            Message::CommandEnded { node, command, ended, .. } if !ended.succeeded() => {
                let text =
                    format!("`{}` on {} ended with {ended}", command.trim(), self.plan.nodes[node].name);
                self.recorder.emit(now, Kind::Warning { text });
            }
            Message::CommandEnded { .. } => {}
            Message::Sample(sample) => self.record(sample?),
            Message::Probed { prober, began, outcomes } => {
                self.recorder.probes_ended(began - self.start, now, &outcomes);
                self.prober = Some((began + self.plan.observe_interval.unwrap_or(PROBE_INTERVAL), prober));
            }
        }
        Ok(())
    }

    fn record(&mut self, Sample { at, counters, tallies, statuses }: Sample) {
        let (now, elapsed) = (self.now(), at - std::mem::replace(&mut self.last_sample, at));
        let daemons = statuses.into_iter().filter_map(|answer| self.daemons.accept(answer));
        let mut links = self.links.measure(&counters, elapsed.as_secs_f64());
        links.extend(self.recorder.measure_air(&tallies, elapsed));
        self.recorder.sample(now, links, daemons);
        if let Some(text) = self.saturation.check() {
            self.recorder.emit(now, Kind::Warning { text });
        }
        self.next_sample = Some(at + self.recorder.sample_interval());
    }
}
