//! A lab's life: build, run, tear down.

mod live;
mod stop;

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
use meshbed_model::Plan;
use meshbed_record::{Conclusion, Recorder, Sink};

use self::live::Live;
use self::stop::StopRequests;
use crate::Registration;
use crate::links::{Engine, Hub, Links, Radios};
use crate::node::Namespace;
use crate::sandbox::mounts;

/// A plan that is about to run in this process's sandbox.
pub struct Lab {
    /// What to run.
    pub plan: Arc<Plan>,
    /// What carries its impaired wires.
    pub engine: Engine,
    /// Its name.
    pub registration: Registration,
}

/// Where a run's story goes.
pub struct Output {
    /// Gets `events.jsonl`.
    pub events: Box<dyn Write>,
    /// The folder for the logs of daemons and commands.
    pub logs: PathBuf,
    /// Whoever else follows the events.
    pub sinks: Vec<Sink>,
}

impl Lab {
    /// Builds the lab, runs it until its end or a signal, and tears it down.
    ///
    /// An error means that it was never built. What goes wrong later is in the report.
    pub fn run(self, output: Output) -> anyhow::Result<Conclusion> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        runtime.block_on(async {
            let (mut stop, began) = (StopRequests::listen()?, Instant::now());
            mounts::replace_run(&[&output.logs, ".".as_ref()])?;
            mounts::replace_hosts(&self.plan.nodes)?;
            let (namespaces, links, radios) = tokio::select! {
                built = build(&self.plan, self.engine) => built?,
                () = stop.next() => anyhow::bail!("interrupted while the lab was being built"),
            };
            let build = began.elapsed();
            let recorder = Recorder::start(
                Arc::clone(&self.plan),
                self.engine.name(),
                build,
                output.events,
                output.sinks,
            );
            let live = Live::new(self.plan, namespaces, links, radios, recorder, output.logs)?;
            self.registration.announce()?;
            Ok(live.run(&mut stop).await)
        })
    }
}

async fn build(plan: &Arc<Plan>, engine: Engine) -> anyhow::Result<(Vec<Namespace>, Links, Radios)> {
    let mut links = Links::new(Arc::clone(plan), Hub::enter()?, engine)?;
    let mut namespaces = Vec::new();
    for node in &plan.nodes {
        namespaces
            .push(Namespace::create(node).await.with_context(|| format!("cannot build node {}", node.name))?);
    }
    for link in plan.wires() {
        let [a, b] = link.ends.map(|node| &plan.nodes[node].name);
        links.add(&namespaces).await.with_context(|| format!("cannot build the link between {a} and {b}"))?;
    }
    let radios = links.add_radios(&namespaces).await?;
    Ok((namespaces, links, radios))
}
