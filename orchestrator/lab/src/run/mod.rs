//! A lab's life: build, run, tear down.

pub mod doctor;
mod live;
pub mod preflight;
mod stop;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
use meshbed_model::Plan;
use meshbed_record::{Conclusion, Recorder, Sink};

use self::live::Live;
use self::stop::StopRequests;
use crate::control::{Registration, Requests};
use crate::links::{Engine, Hub, Links};
use crate::node::{Containers, Docker, Namespace};
use crate::radios::Radios;
use crate::routing::static_routes;
use crate::sandbox::mounts;

/// A plan that is about to run in this process's sandbox.
pub struct Lab {
    /// What to run.
    pub plan: Arc<Plan>,
    /// What carries its impaired wires.
    pub engine: Engine,
    /// Its name.
    pub registration: Registration,
    /// What its containers need, if it has any.
    pub docker: Option<Docker>,
    /// What is asked of it while it runs.
    pub requests: Requests,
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
            let docker_socket = self.docker.as_ref().map(|_| meshbed_docker::socket_path()).transpose()?;
            let needed = [output.logs.as_path(), ".".as_ref()].into_iter().chain(docker_socket.as_deref());
            mounts::replace_run(&needed.collect::<Vec<_>>())?;
            mounts::replace_hosts(&self.plan.nodes)?;
            let built = tokio::select! {
                built = build(&self.plan, self.engine, self.docker, self.registration.name(), &output.logs) => built?,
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
            let control = self.requests.control();
            let live = Live::new(self.plan, built, self.requests, recorder, output.logs)?;
            self.registration.announce(control)?;
            Ok(live.run(&mut stop).await)
        })
    }
}

/// A lab in which nothing runs yet.
struct Built {
    namespaces: Vec<Namespace>,
    links: Links,
    radios: Radios,
    containers: Option<Containers>,
}

async fn build(
    plan: &Arc<Plan>,
    engine: Engine,
    docker: Option<Docker>,
    name: &str,
    logs: &Path,
) -> anyhow::Result<Built> {
    let hub = Hub::enter()?;
    let mut containers = match docker {
        Some(docker) => Some(docker.start(plan, name).await?),
        None => None,
    };
    let mut namespaces = Vec::new();
    for (id, node) in plan.nodes.iter().enumerate() {
        if id % 32 == 31 {
            mounts::forget_proc_names();
        }
        let namespace = async {
            let container = containers.as_ref().map_or(Ok(None), |all| all.namespace(id))?;
            let namespace = Namespace::create(node, container).await?;
            hub.set_namespace_id(id, namespace.file()).await.map(|()| namespace)
        };
        namespaces.push(namespace.await.with_context(|| format!("cannot build node {}", node.name))?);
    }
    let mut links = Links::new(Arc::clone(plan), hub, engine)?;
    links.add_wires(&namespaces).await?;
    let radios = Radios::build(Arc::clone(plan), links.hub(), &namespaces).await?;
    static_routes::install(plan, &namespaces).await?;
    if let Some(containers) = &mut containers {
        containers.start_nodes(plan, logs).await?;
    }
    Ok(Built { namespaces, links, radios, containers })
}
