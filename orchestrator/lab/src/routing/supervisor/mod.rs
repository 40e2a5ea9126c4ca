//! Each node's routing daemon: starting it, ending it, and reading its status.

mod control_traffic;
mod launch;
mod link_reports;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use futures_util::StreamExt;
use meshbed_config::Protocol;
use meshbed_daemon::status;
use meshbed_model::{Impairment, Link, LinkId, NodeId, Plan};
use meshbed_protocols::LinkReport;
use meshbed_record::Kind;
use nix::sys::signal::Signal;

use self::control_traffic::Counter;
use self::link_reports::LinkReporter;
use super::{ControlTraffic, meshbed_node};
use crate::node::{Ended, Namespace, Process};
use crate::sandbox::mounts::node_file;

/// How long reading every status may take.
const TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct Daemons {
    plan: Arc<Plan>,
    logs: PathBuf,
    slots: Vec<Slot>,
    /// The daemons that wait for the rest to be started, while any are to.
    held: Option<Vec<NodeId>>,
}

struct Slot {
    /// The node's links, and which end of each it is.
    ports: Arc<[(LinkId, usize)]>,
    process: Option<Process>,
    /// Whether we asked the process to end.
    stop_requested: bool,
    starts: usize,
    link_reporter: LinkReporter,
    /// `None` until a daemon has been started.
    source: Option<Source>,
}

/// Where the figures of a node's daemon come from.
enum Source {
    StatusSocket,
    Counter(Counter),
}

/// What a daemon said, and which of the node's daemons it was.
pub(crate) struct StatusSample {
    node: NodeId,
    starts: usize,
    event: Kind,
}

impl Daemons {
    pub(crate) fn new(plan: Arc<Plan>, logs: &Path) -> Self {
        let slots = plan.ports().into_iter().map(|ports| Slot {
            ports: ports.into(),
            process: None,
            stop_requested: false,
            starts: 0,
            link_reporter: LinkReporter::default(),
            source: None,
        });
        let mut daemons =
            Self { slots: slots.collect(), held: None, logs: logs.into(), plan: Arc::clone(&plan) };
        plan.wires().iter().enumerate().for_each(|(id, link)| daemons.report_link(id, &link.impairments));
        daemons
    }

    /// Tells the daemons at both ends of a link what its rates are.
    pub(crate) fn report_link(&mut self, id: LinkId, impairments: &[Impairment; 2]) {
        for side in 0..2 {
            let link = &self.plan.links[id];
            self.report(link.ends[side], link.interface(side), Link::report(impairments, side));
        }
    }

    /// Tells the node's daemon, and any that it starts later, what the link layer knows.
    pub(crate) fn report(&mut self, node: NodeId, interface: String, report: LinkReport) {
        if takes_link_reports(&self.plan, node) {
            self.slots[node].link_reporter.set(interface, report);
        }
    }

    pub(crate) fn is_running(&self, node: NodeId) -> bool {
        self.slots[node].process.is_some()
    }

    pub(crate) fn wires(&self, node: NodeId) -> Vec<LinkId> {
        self.plan.wires_among(&self.slots[node].ports)
    }

    /// Starts the node's daemon, unless it has none or that is running. Pass its end on to [`Self::reap`].
    pub(crate) fn start(
        &mut self,
        node: NodeId,
        namespace: &Namespace,
        ended: impl FnOnce(Ended) + Send + 'static,
    ) -> anyhow::Result<()> {
        let Some(daemon) = super::daemon(&self.plan.nodes[node].routing).filter(|_| !self.is_running(node))
        else {
            return Ok(());
        };
        let name = &self.plan.nodes[node].name;
        let log = self.logs.join(format!("{name}.log"));
        let start = |command| Process::start(command, namespace, &log, None, ended);
        let command = launch::prepare(&*daemon, &self.plan, node, self.slots[node].starts);
        let counting = || format!("cannot count the control traffic of {name}");
        let source = match (daemon.control_traffic(), self.slots[node].source.take()) {
            // That may not have been sampled yet.
            (_, Some(Source::Counter(counter))) if counter.bytes().is_err() => Source::Counter(counter),
            (ControlTraffic::Reported, _) => Source::StatusSocket,
            (ControlTraffic::UdpPort(port), _) => {
                Source::Counter(Counter::of_udp_port(namespace, port).with_context(counting)?)
            }
            (ControlTraffic::AnyProtocol, _) => {
                Source::Counter(Counter::of_any_protocol(namespace, &self.plan, node).with_context(counting)?)
            }
        };
        self.slots[node].source = Some(source);
        let process = command.and_then(|command| command.map(start).transpose());
        let slot = &mut self.slots[node];
        slot.process = process.with_context(|| format!("cannot start the daemon of {name}"))?;
        if let Some((process, held)) = slot.process.as_ref().zip(self.held.as_mut()) {
            process.hold();
            held.push(node);
        }
        (slot.stop_requested, slot.starts) = (false, slot.starts + 1);
        if slot.process.is_some() && takes_link_reports(&self.plan, node) {
            slot.link_reporter.connect(node_file(name, "sock"));
        }
        Ok(())
    }

    /// Daemons that are started from now on wait for [`Self::release`]. If hundreds ran as they came, each would
    /// be news to all before it, and those would leave no time to start the rest.
    pub(crate) fn hold(&mut self) {
        self.held.get_or_insert_default();
    }

    pub(crate) fn release(&mut self) {
        let held = self.held.take().unwrap_or_default();
        held.into_iter().filter_map(|node| self.slots[node].process.as_ref()).for_each(Process::release);
    }

    /// Says that the node's interfaces may have changed, if its daemon does not listen for that itself.
    pub(crate) fn notify_interface_change(&self, node: NodeId) {
        let process =
            self.slots[node].process.iter().filter(|_| meshbed_node::is_in_large_lab(&self.plan, node));
        process.for_each(|process| process.signal(meshbed_daemon::INTERFACE_CHANGE));
    }

    pub(crate) fn end(&mut self, node: NodeId, signal: Signal) {
        let slot = &mut self.slots[node];
        slot.stop_requested = true;
        slot.process.iter().for_each(|process| process.signal(signal));
    }

    /// Notes that a daemon has ended, and returns whether it was asked to.
    pub(crate) fn reap(&mut self, node: NodeId) -> bool {
        self.slots[node].process = None;
        self.slots[node].link_reporter.disconnect();
        self.slots[node].stop_requested
    }

    /// Nothing is worth withdrawing from a network that is about to vanish, so they are killed.
    pub(crate) async fn end_all(self) {
        let processes = || self.slots.iter().filter_map(|slot| slot.process.as_ref());
        processes().for_each(|process| process.signal(Signal::SIGKILL));
        futures_util::future::join_all(processes().map(Process::ended)).await;
    }

    /// Reads the counters, and asks the daemons that report, a few at a time. One that is slow is left out.
    pub(crate) fn read_statuses(&self) -> impl Future<Output = Vec<StatusSample>> + use<> {
        let (mut requests, mut counted) = (Vec::new(), Vec::new());
        for (node, slot) in self.slots.iter().enumerate() {
            match &slot.source {
                Some(Source::StatusSocket) if slot.process.is_some() => {
                    let (plan, ports) = (Arc::clone(&self.plan), Arc::clone(&slot.ports));
                    requests.push(read_status(plan, node, slot.starts, ports));
                }
                Some(Source::Counter(counter)) => {
                    let event = match counter.bytes() {
                        Ok(control_bytes) => {
                            Kind::Daemon { node, control_bytes, links: Vec::new(), queues: Vec::new() }
                        }
                        Err(reason) => Kind::Uncounted { node, reason: reason.into() },
                    };
                    counted.push(StatusSample { node, starts: slot.starts, event });
                }
                Some(Source::StatusSocket) | None => {}
            }
        }
        let requests = futures_util::stream::iter(requests);
        let statuses = requests.buffer_unordered(32).take_until(tokio::time::sleep(TIMEOUT));
        futures_util::stream::iter(counted).chain(statuses.filter_map(std::future::ready)).collect()
    }

    /// The sample as an event, unless it holds the figures of a daemon that has since been ended.
    pub(crate) fn accept(&self, sample: StatusSample) -> Option<Kind> {
        let slot = &self.slots[sample.node];
        let is_current = slot.starts == sample.starts && slot.process.is_some() && !slot.stop_requested;
        (is_current || matches!(sample.event, Kind::Uncounted { .. })).then_some(sample.event)
    }
}

fn takes_link_reports(plan: &Plan, node: NodeId) -> bool {
    plan.nodes[node].routing.own().is_some_and(Protocol::takes_link_reports)
}

async fn read_status(
    plan: Arc<Plan>,
    node: NodeId,
    starts: usize,
    ports: Arc<[(LinkId, usize)]>,
) -> Option<StatusSample> {
    let status = status::neighbours(&node_file(&plan.nodes[node].name, "sock")).await.ok()?;
    Some(StatusSample { node, starts, event: Kind::daemon(&plan, node, &status, &ports) })
}
