//! The nodes that are Docker containers.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use futures_util::{StreamExt, TryStreamExt};
use meshbed_docker::{Engine, Fleet, Holder, Janitor, Pull, Spec, Toolbox};
use meshbed_model::{Container, Node, NodeId, Plan};
use nix::fcntl::{OFlag, openat};
use nix::sys::stat::Mode;
use tokio::task::JoinSet;

use super::command;
use crate::host::programs::{self, Installed};
use crate::sandbox::mounts::{NODES, node_file};

/// What the image that meshbed makes has besides meshbed, as far as the host has it.
const TOOLS: &[&str] =
    &["sh", "ping", "ip", "ss", "tc", "iperf3", "cat", "ls", "env", "grep", "sleep", "hostname"];
const PARALLEL: usize = 6;

/// meshbed and the host's everyday tools.
pub fn toolbox() -> anyhow::Result<Toolbox> {
    let mut toolbox = Toolbox::new()?;
    for (name, path) in TOOLS.iter().filter_map(|name| Some((name, programs::find_program(name)?))) {
        // One that is a script, or lacks a library, is left out.
        toolbox.add(name, &path).ok();
    }
    Ok(toolbox)
}

/// What a lab with containers must get before it enters its sandbox.
pub struct Docker {
    janitor: Janitor,
    toolbox: Toolbox,
    /// The host's /proc, in which containers' processes are found.
    processes: File,
}

fn in_containers(plan: &Plan) -> impl Iterator<Item = (NodeId, &Node, &Container)> {
    plan.nodes.iter().enumerate().filter_map(|(id, node)| Some((id, node, node.container.as_ref()?)))
}

impl Docker {
    /// Checks the engine and pulls the images that it lacks. `None` if the plan has no container.
    ///
    /// The image that meshbed makes gets the host's `daemons`.
    pub(crate) fn prepare(
        plan: &Plan,
        daemons: &BTreeSet<Installed>,
        mut progress: impl FnMut(Pull<'_>),
    ) -> anyhow::Result<Option<Self>> {
        if in_containers(plan).next().is_none() {
            return Ok(None);
        }
        meshbed_docker::block_on(async {
            let engine = Engine::connect().await?;
            ensure!(nix::unistd::geteuid().is_root(), "wiring containers needs root; run meshbed with sudo");
            for image in in_containers(plan)
                .filter_map(|(.., container)| container.image.as_ref())
                .collect::<BTreeSet<_>>()
            {
                engine.require(image, &mut progress).await?;
            }
            Ok(())
        })?;
        let mut toolbox = toolbox()?;
        for daemon in daemons {
            toolbox.add(daemon.name(), &daemon.path()?)?;
        }
        Ok(Some(Self { toolbox, processes: File::open("/proc")?, janitor: Janitor::start()? }))
    }

    /// Starts every container node's holder.
    pub(crate) async fn start(self, plan: &Plan, name: &str) -> anyhow::Result<Containers> {
        let fleet = Fleet::new(self.janitor, self.toolbox, name).await?;
        let hosts = extra_hosts(plan);
        let starts = in_containers(plan).map(async |(id, node, _)| {
            let holder = fleet.start_holder(&node.name, &hosts).await;
            anyhow::Ok((id, holder.with_context(|| format!("cannot start a container for {}", node.name))?))
        });
        let holders = futures_util::stream::iter(starts).buffered(PARALLEL).try_collect().await?;
        Ok(Containers { fleet, holders, processes: self.processes, logging: JoinSet::new() })
    }
}

pub(crate) struct Containers {
    fleet: Fleet,
    /// In order of node.
    holders: Vec<(NodeId, Holder)>,
    processes: File,
    logging: JoinSet<()>,
}

impl Containers {
    /// The network namespace of a node, if it is a container.
    pub(crate) fn namespace(&self, node: NodeId) -> anyhow::Result<Option<File>> {
        let Ok(place) = self.holders.binary_search_by_key(&node, |&(id, _)| id) else { return Ok(None) };
        let Holder { id, pid } = &self.holders[place].1;
        let open = |file: &str| {
            openat(&self.processes, &*format!("{pid}/{file}"), OFlag::O_CLOEXEC, Mode::empty())
                .map(File::from)
        };
        // Under another numbering of processes this would be a stranger's network.
        let mounts = open("mountinfo").ok().and_then(|file| std::io::read_to_string(file).ok());
        ensure!(
            mounts.is_some_and(|mounts| mounts.contains(id)),
            "its container cannot be seen from here; run meshbed on the engine's host"
        );
        Ok(Some(open("ns/net")?))
    }

    /// Starts each node's own container, now that its network is wired.
    pub(crate) async fn start_nodes(&mut self, plan: &Plan, logs: &Path) -> anyhow::Result<()> {
        let starts =
            in_containers(plan).zip(&self.holders).map(async |((id, node, container), (_, holder))| {
                let started = async {
                    self.fleet
                        .start(&node.name, holder, spec(plan, id, container, self.share(id, node)?))
                        .await
                };
                anyhow::Ok((
                    node,
                    container,
                    started.await.with_context(|| format!("cannot start the container of {}", node.name))?,
                ))
            });
        let started: Vec<_> = futures_util::stream::iter(starts).buffered(PARALLEL).try_collect().await?;
        for (node, container, placement) in started {
            fs::write(node_file(&node.name, "container"), serde_json::to_vec(&placement)?)?;
            if container.image.is_some() || !container.command.is_empty() {
                let log = File::create_new(logs.join(format!("{}@container.log", node.name)))?;
                self.logging.spawn(self.fleet.follow(&placement, log));
            }
        }
        Ok(())
    }

    /// Makes the folder through which the daemon's files have the same paths in the container as in the lab.
    fn share(&self, id: NodeId, node: &Node) -> anyhow::Result<PathBuf> {
        let folder = self.fleet.folder().join(id.to_string());
        fs::create_dir(&folder)?;
        for extension in ["conf", "sock"] {
            symlink(folder.join(format!("{}.{extension}", node.name)), node_file(&node.name, extension))?;
        }
        Ok(folder)
    }

    pub(crate) async fn remove(self) -> anyhow::Result<()> {
        self.fleet.remove().await
    }
}

fn spec(plan: &Plan, id: NodeId, container: &Container, shared: PathBuf) -> Spec {
    let ours = command::environment(plan, id).into_iter().map(|(name, value)| format!("{name}={value}"));
    let binds = container.binds.iter().map(|bind| (bind.host.clone(), bind.inside.clone(), bind.read_only));
    Spec {
        image: container.image.clone(),
        command: container.command.clone(),
        env: container.env.iter().map(|(name, value)| format!("{name}={value}")).chain(ours).collect(),
        binds: binds.chain([(shared, NODES.into(), false)]).collect(),
        cpus: container.cpus,
        memory: container.memory,
        tun: plan.nodes[id].routing.has_backpressure(),
    }
}

/// Every node's name and addresses, as Docker takes them.
pub fn extra_hosts(plan: &Plan) -> Vec<String> {
    plan.nodes
        .iter()
        .flat_map(|node| node.addresses().map(|address| format!("{}:{address}", node.name)))
        .collect()
}
