//! The containers of one run.

use std::collections::HashMap;
use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;
use bollard::models::{ContainerCreateBody, DeviceMapping, HostConfig, Mount, MountType};
use bollard::query_parameters::{CreateContainerOptions, LogsOptions};
use futures_util::StreamExt;

use crate::engine::{LABEL, engine_error, image_name};
use crate::{Engine, HELPER, Janitor, Placement, Toolbox};

const TUN: &str = "/dev/net/tun";

/// A running container that holds a node's network namespace.
pub struct Holder {
    /// The container.
    pub id: String,
    /// Its process, as the host numbers them.
    pub pid: i64,
}

/// A node's own container.
#[derive(Default)]
pub struct Spec {
    /// `None` is the image that is made for the run.
    pub image: Option<String>,
    /// Empty for the image's own.
    pub command: Vec<String>,
    /// `NAME=value`.
    pub env: Vec<String>,
    /// A path of the host, where it appears, and whether it is read-only.
    pub binds: Vec<(PathBuf, String, bool)>,
    /// How many processors' worth of time it may use.
    pub cpus: Option<f64>,
    /// How many bytes of memory.
    pub memory: Option<u64>,
    /// Whether it may make TUN devices.
    pub tun: bool,
}

/// Makes a run's containers, and removes them.
pub struct Fleet {
    engine: Engine,
    toolbox: Toolbox,
    janitor: Janitor,
    lab: String,
}

impl Fleet {
    /// Makes the run's image. `lab` is the name that people know the run by.
    pub async fn new(janitor: Janitor, toolbox: Toolbox, lab: &str) -> anyhow::Result<Self> {
        let fleet = Self { engine: Engine::connect().await?, toolbox, janitor, lab: lab.into() };
        let root = fleet.toolbox.archive().context("cannot gather the files of an image")?;
        fleet.engine.import(&image_name(&fleet.janitor.id), root, Some(&fleet.janitor.id)).await?;
        Ok(fleet)
    }

    /// A folder of the host that lasts as long as the containers.
    pub fn folder(&self) -> &std::path::Path {
        &self.janitor.folder
    }

    fn hold(&self) -> Vec<String> {
        self.toolbox.launcher(true).into_iter().chain([HELPER.into(), "hold".into()]).collect()
    }

    async fn run(&self, node: &str, kind: &str, body: ContainerCreateBody) -> anyhow::Result<String> {
        let labels = [(LABEL, &*self.janitor.id), ("meshbed.lab", &self.lab), ("meshbed.node", node)];
        let labels = Some(HashMap::from(labels.map(|(key, value)| (key.into(), value.into()))));
        // Docker takes fewer characters in a name than a lab does.
        let escape = |c: char| if c.is_ascii() { c.to_string() } else { format!("_{:x}_", u32::from(c)) };
        let name = format!("meshbed-{}-{}{kind}-{node}", self.lab, &self.janitor.id[..6])
            .chars()
            .map(escape)
            .collect();
        let (docker, options) =
            (&self.engine.0, CreateContainerOptions { name: Some(name), ..Default::default() });
        let created = docker
            .create_container(Some(options), ContainerCreateBody { labels, ..body })
            .await
            .map_err(engine_error)?;
        docker.start_container(&created.id, None).await.map_err(engine_error)?;
        Ok(created.id)
    }

    /// Starts a node's holder. `hosts` are the `name:address` entries of its /etc/hosts.
    pub async fn start_holder(&self, node: &str, hosts: &[String]) -> anyhow::Result<Holder> {
        let host_config = HostConfig {
            network_mode: Some("none".into()),
            extra_hosts: Some(hosts.into()),
            cap_drop: Some(vec!["ALL".into()]),
            ..Default::default()
        };
        let body = ContainerCreateBody {
            image: Some(image_name(&self.janitor.id)),
            cmd: Some(self.hold()),
            hostname: Some(node.into()),
            host_config: Some(host_config),
            ..Default::default()
        };
        let id = self.run(node, ".net", body).await?;
        let state = self.engine.0.inspect_container(&id, None).await?.state;
        Ok(Holder {
            pid: state.and_then(|state| state.pid).filter(|&pid| pid > 0).context("it ended at once")?,
            id,
        })
    }

    /// Starts a node's own container, in the network namespace of its holder.
    pub async fn start(&self, node: &str, holder: &Holder, spec: Spec) -> anyhow::Result<Placement> {
        let is_own_image = spec.image.is_none();
        let tools =
            self.toolbox.mounts().into_iter().filter(|_| !is_own_image).map(|(from, to)| (from, to, true));
        let mounts = tools.chain(spec.binds).map(|(from, to, read_only)| Mount {
            typ: Some(MountType::BIND),
            source: Some(from.to_string_lossy().into()),
            target: Some(to),
            read_only: Some(read_only),
            ..Default::default()
        });
        let tun = DeviceMapping {
            path_on_host: Some(TUN.into()),
            path_in_container: Some(TUN.into()),
            cgroup_permissions: Some("rw".into()),
        };
        let host_config = HostConfig {
            network_mode: Some(format!("container:{}", holder.id)),
            cap_add: Some(vec!["NET_ADMIN".into(), "NET_RAW".into()]),
            mounts: Some(mounts.collect()),
            devices: spec.tun.then(|| vec![tun]),
            nano_cpus: spec.cpus.map(|cpus| (cpus * 1e9) as i64),
            memory: spec.memory.map(u64::cast_signed),
            ..Default::default()
        };
        let body = ContainerCreateBody {
            cmd: Some(spec.command)
                .filter(|command| !command.is_empty())
                .or(is_own_image.then(|| self.hold())),
            image: Some(spec.image.unwrap_or_else(|| image_name(&self.janitor.id))),
            env: Some(spec.env),
            // An image whose command is a shell then waits, as it would for `docker run -i`.
            open_stdin: Some(true),
            host_config: Some(host_config),
            ..Default::default()
        };
        Ok(Placement {
            container: self.run(node, "", body).await?,
            launcher: self.toolbox.launcher(is_own_image),
        })
    }

    /// Copies what a container's own command writes, until it stops.
    pub fn follow(&self, placement: &Placement, mut log: std::fs::File) -> impl Future<Output = ()> + use<> {
        let (docker, id) = (self.engine.0.clone(), placement.container.clone());
        async move {
            let options = LogsOptions { follow: true, stdout: true, stderr: true, ..Default::default() };
            let mut output = std::pin::pin!(docker.logs(&id, Some(options)));
            while output
                .next()
                .await
                .is_some_and(|part| part.is_ok_and(|part| log.write_all(part.as_ref()).is_ok()))
            {}
        }
    }

    /// Removes the containers and the image. Dropping the fleet leaves that to the janitor.
    pub async fn remove(self) -> anyhow::Result<()> {
        self.engine.remove_all(&self.janitor.id).await?;
        self.janitor.finish();
        Ok(())
    }
}
