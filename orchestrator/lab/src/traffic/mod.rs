//! The lab's flows. Their sockets are inside the nodes, and the orchestrator's threads drive them.

mod datagram;
mod stream;

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Context, anyhow};
use futures_util::future::try_join_all;
use meshbed_model::{Flow, FlowId, Plan, Purpose, Traffic, Unit};
use meshbed_record::Meters;
use tokio::sync::{Notify, watch};
use tokio::time::Instant;

use crate::node::Namespace;

/// A run is flagged if a sender fell further behind its schedule than this.
const MAX_LAG: Duration = Duration::from_millis(250);

type Job = Pin<Box<dyn Future<Output = anyhow::Result<()>> + Send>>;

/// What the tasks of one flow share.
struct Task {
    id: FlowId,
    flow: Flow,
    meters: Meters,
    /// Time 0.
    origin: Instant,
    /// The furthest that any sender has been behind.
    lag: watch::Sender<Duration>,
    /// Stops the sender before its time.
    halt: Notify,
}

impl Task {
    fn now(&self) -> Duration {
        self.origin.elapsed()
    }
}

pub(crate) struct Flows {
    origin: Instant,
    stop: watch::Sender<()>,
    lag: watch::Sender<Duration>,
    tasks: BTreeMap<FlowId, Arc<Task>>,
    threads: Vec<JoinHandle<anyhow::Result<()>>>,
}

impl Flows {
    pub(crate) fn start(
        plan: &Plan,
        namespaces: &[Namespace],
        meters: &Meters,
        origin: Instant,
    ) -> anyhow::Result<Self> {
        let (stop, lag) = (watch::Sender::new(()), watch::Sender::new(Duration::ZERO));
        let mut flows = Self { origin, stop, lag, tasks: BTreeMap::new(), threads: Vec::new() };
        flows.add(plan, 0, namespaces, meters).map(|()| flows)
    }

    /// Sets up the plan's flows from the number `first` on.
    pub(crate) fn add(
        &mut self,
        plan: &Plan,
        first: FlowId,
        namespaces: &[Namespace],
        meters: &Meters,
    ) -> anyhow::Result<()> {
        let (mut datagrams, mut streams) = (Vec::new(), Vec::new());
        for (id, flow) in plan.flows.iter().enumerate().skip(first) {
            let (meters, origin, lag) = (meters.clone(), self.origin, self.lag.clone());
            let task = Arc::new(Task { id, flow: flow.clone(), meters, origin, lag, halt: Notify::new() });
            self.tasks.insert(id, Arc::clone(&task));
            let ends =
                [flow.from, flow.to].map(|node| (&namespaces[node], plan.nodes[node].address(flow.family)));
            let prepared = match flow.traffic {
                Traffic::Tcp => stream::prepare(task, ends).map(|job| streams.push(job)),
                _ => datagram::prepare(task, ends, plan.seed_for(Purpose::Flow(id)))
                    .map(|job| datagrams.push(job)),
            };
            prepared.with_context(|| format!("cannot set up the flow `{}`", flow.name))?;
        }
        // Apart, because a stream takes all the CPU it can get, and datagrams must be on time.
        for (name, nice, jobs) in [("datagrams", -15, datagrams), ("streams", 0, streams)] {
            if !jobs.is_empty() {
                let (thread, stopped) =
                    (std::thread::Builder::new().name(name.into()), self.stop.subscribe());
                self.threads.push(thread.spawn(move || work(jobs, nice, stopped))?);
            }
        }
        Ok(())
    }

    /// Makes one flow stop sending. What is on its way is still received.
    pub(crate) fn halt(&self, flow: FlowId) {
        self.tasks.get(&flow).into_iter().for_each(|task| task.halt.notify_one());
    }

    pub(crate) fn halt_all(&self) {
        self.tasks.values().for_each(|task| task.halt.notify_one());
    }

    /// Ends every flow, and returns a warning if they were not sent as planned.
    pub(crate) fn stop(self) -> anyhow::Result<Option<String>> {
        self.stop.send_replace(());
        for thread in self.threads {
            thread.join().unwrap_or_else(|_| Err(anyhow!("it panicked"))).context("a flow failed")?;
        }
        let lag = Some(*self.lag.borrow()).filter(|&lag| lag > MAX_LAG);
        Ok(lag.map(|lag| {
            format!(
                "the host was overloaded: a flow fell {} behind its schedule",
                Unit::Seconds.show(lag.as_secs_f64())
            )
        }))
    }
}

fn work(jobs: Vec<Job>, nice: i32, mut stopped: watch::Receiver<()>) -> anyhow::Result<()> {
    crate::host::priority::raise(nice);
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let jobs = jobs.into_iter().map(|job| async { tokio::spawn(job).await? });
        tokio::select! {
            outcome = try_join_all(jobs) => outcome.map(drop),
            _ = stopped.changed() => Ok(()),
        }
    })
}
