//! Reaching the engine, and its images.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::path::PathBuf;

use anyhow::{Context, anyhow, bail};
use bollard::errors::Error;
use bollard::query_parameters::{
    CreateImageOptions, ListContainersOptions, ListImagesOptions, RemoveContainerOptions, RemoveImageOptions,
};
use bollard::{API_DEFAULT_VERSION, Docker, body_full};
use futures_util::{StreamExt, TryStreamExt};

/// Its value tells one run's objects from every other's.
pub(crate) const LABEL: &str = "meshbed.run";
/// How many requests the engine gets at once.
pub(crate) const PARALLEL: usize = 8;
const TIMEOUT_S: u64 = 120;

/// The name of the image that is made for a run.
pub(crate) fn image_name(lab: &str) -> String {
    format!("meshbed-{lab}")
}

/// The engine's socket.
pub fn socket_path() -> anyhow::Result<PathBuf> {
    match std::env::var("DOCKER_HOST").ok().filter(|host| !host.is_empty()) {
        None => Ok("/var/run/docker.sock".into()),
        Some(host) => host.strip_prefix("unix://").map(PathBuf::from).with_context(|| {
            format!("DOCKER_HOST is {host}, and only an engine on this host can be wired; unset it, or give a unix:// path")
        }),
    }
}

/// How far a pull has come.
pub struct Pull<'a> {
    /// The image.
    pub image: &'a str,
    /// The bytes downloaded, of those known so far.
    pub bytes: [u64; 2],
}

/// A Docker engine on this host.
#[derive(Clone)]
pub struct Engine(pub(crate) Docker);

pub(crate) fn is_absent(error: &Error) -> bool {
    matches!(error, Error::DockerResponseServerError { status_code: 404, .. })
}

/// The engine's own words, without the library's around them.
pub(crate) fn engine_error(error: Error) -> anyhow::Error {
    match error {
        Error::DockerResponseServerError { message, .. } | Error::DockerStreamError { error: message } => {
            anyhow!(message)
        }
        other => other.into(),
    }
}

impl Engine {
    /// Connects, or says how to make that possible.
    pub async fn connect() -> anyhow::Result<Self> {
        let path = socket_path()?;
        let place = path.display();
        match std::os::unix::net::UnixStream::connect(&path).map_err(|error| (error.kind(), error)) {
            Err((ErrorKind::PermissionDenied, _)) => {
                bail!("not allowed to use Docker's socket {place}; run meshbed with sudo")
            }
            Err((ErrorKind::NotFound | ErrorKind::ConnectionRefused, _)) => bail!(
                "no Docker engine answers at {place}; start it with `sudo systemctl start docker`, or use `runtime: netns`"
            ),
            Err((_, error)) => bail!("cannot reach Docker at {place}: {error}"),
            Ok(_) => {}
        }
        let docker = Docker::connect_with_unix(&path.to_string_lossy(), TIMEOUT_S, API_DEFAULT_VERSION)?;
        Ok(Self(
            docker
                .negotiate_version()
                .await
                .with_context(|| format!("{place} is not a working Docker engine"))?,
        ))
    }

    /// Its version.
    pub async fn version(&self) -> anyhow::Result<String> {
        Ok(self.0.version().await?.version.unwrap_or_default())
    }

    /// Pulls an image unless it is here.
    pub async fn require(&self, image: &str, mut progress: impl FnMut(Pull<'_>)) -> anyhow::Result<()> {
        match self.0.inspect_image(image).await {
            Err(error) if is_absent(&error) => {}
            found => {
                return found
                    .map(drop)
                    .map_err(engine_error)
                    .with_context(|| format!("cannot use the image `{image}`"));
            }
        }
        // Without a tag, the engine would pull every one.
        let is_specific = image.rsplit('/').next().is_some_and(|name| name.contains([':', '@']));
        let (from_image, tag) = (Some(image.into()), (!is_specific).then(|| "latest".into()));
        let mut layers = HashMap::new();
        progress(Pull { image, bytes: [0; 2] });
        let pull = self.0.create_image(
            Some(CreateImageOptions { from_image, tag, ..Default::default() }),
            None,
            None,
        );
        let pulled = pull.try_for_each(|news| {
            let detail = news.progress_detail.filter(|_| news.status.as_deref() == Some("Downloading"));
            if let Some((current, total)) = detail.and_then(|detail| detail.current.zip(detail.total)) {
                layers.insert(news.id, [current, total].map(i64::unsigned_abs));
                progress(Pull {
                    image,
                    bytes: [0, 1].map(|part| layers.values().map(|layer| layer[part]).sum()),
                });
            }
            std::future::ready(Ok(()))
        });
        pulled.await.map_err(|error| {
            anyhow!("the image `{image}` is not here, and cannot be pulled: {}\nPull or load it with docker first.", engine_error(error))
        })
    }

    /// Makes an image from a root file system. With `lab`, it goes when that run's containers do.
    pub async fn import(&self, name: &str, root: Vec<u8>, lab: Option<&str>) -> anyhow::Result<()> {
        let changes = lab.map(|lab| format!("LABEL {LABEL}={lab}")).into_iter().collect::<Vec<_>>();
        let options = CreateImageOptions {
            from_src: Some("-".into()),
            repo: Some(name.into()),
            changes,
            ..Default::default()
        };
        let import = self.0.create_image(Some(options), Some(body_full(root.into())), None);
        import.try_collect::<Vec<_>>().await.map(drop).map_err(engine_error).context("cannot make an image")
    }

    /// Removes what carries this run's label, and returns whether there was anything.
    pub(crate) async fn remove_all(&self, lab: &str) -> anyhow::Result<bool> {
        let filters = Some(HashMap::from([("label".into(), vec![format!("{LABEL}={lab}")])]));
        let options = ListContainersOptions { all: true, filters: filters.clone(), ..Default::default() };
        let containers = self.0.list_containers(Some(options)).await?;
        let removals = containers.iter().filter_map(|container| container.id.as_deref()).map(|id| {
            self.0.remove_container(id, Some(RemoveContainerOptions { force: true, v: true, link: false }))
        });
        let mut outcomes: Vec<_> =
            futures_util::stream::iter(removals).buffer_unordered(PARALLEL).collect().await;
        let images = self.0.list_images(Some(ListImagesOptions { filters, ..Default::default() })).await?;
        // What a user commits from one of the containers inherits the label, and is theirs.
        let name = format!("{}:latest", image_name(lab));
        if images.iter().any(|image| image.repo_tags.contains(&name)) {
            outcomes.push(self.0.remove_image(&name, None::<RemoveImageOptions>, None).await.map(drop));
        }
        let found = !outcomes.is_empty();
        let failure = outcomes.into_iter().filter_map(Result::err).find(|error| !is_absent(error));
        failure
            .map_or(Ok(found), |error| Err(engine_error(error).context("cannot remove the lab's containers")))
    }
}
