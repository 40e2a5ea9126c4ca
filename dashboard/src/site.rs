//! What every request works with: the present, the past and the way to the lab.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use meshbed_model::NodeId;
use meshbed_record::{AdvertisedLink, State, layout};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::OnceCell;

use crate::archive::Archive;
use crate::feed::{Feed, RunState, json};
use crate::random::random_word;

/// A running lab, as far as the dashboard works it. Each method may block, and errors are for the user.
pub trait Steering: Send + Sync {
    /// Performs and records an action, given as JSON or YAML. It must refuse one that runs a command.
    fn act(&self, action: &str) -> anyhow::Result<()>;

    /// A lab file that repeats the run so far.
    fn lab_file(&self) -> anyhow::Result<String>;

    /// The links of the whole network, as a node's daemon knows them; `None` if it does not say.
    fn topology(&self, node: NodeId) -> Option<Vec<AdvertisedLink>>;

    /// What passes a node's interface, or all of them, in the time `length` from now, as pcapng.
    fn capture(&self, node: &str, interface: Option<&str>, length: Duration) -> anyhow::Result<Vec<u8>>;
}

pub(crate) struct Site {
    pub feed: Feed,
    pub is_replay: bool,
    /// Tells a client that connects again whether this is still the same run.
    id: String,
    source: OnceLock<Source>,
    layout: OnceCell<Arc<[[f64; 2]]>>,
}

pub(crate) struct Source {
    archive: Mutex<Archive>,
    pub folder: Option<PathBuf>,
    pub steering: Option<Box<dyn Steering>>,
}

impl Source {
    pub(crate) fn new(events: File, folder: Option<&Path>, steering: Option<Box<dyn Steering>>) -> Self {
        Self { archive: Mutex::new(Archive::new(events)), folder: folder.map(Into::into), steering }
    }
}

/// The time that a request asks about; `None` is now.
#[derive(Deserialize)]
pub(crate) struct Moment {
    pub at: Option<f64>,
}

/// Why a request gets no answer.
pub(crate) struct HttpError(pub StatusCode, pub String);

impl HttpError {
    pub(crate) fn not_found(text: impl Into<String>) -> Self {
        Self(StatusCode::NOT_FOUND, text.into())
    }

    fn broken(error: impl std::fmt::Display) -> Self {
        Self(StatusCode::INTERNAL_SERVER_ERROR, error.to_string())
    }
}

impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        (self.0, self.1 + "\n").into_response()
    }
}

pub(crate) fn find_node(state: &State, name: &str) -> Result<NodeId, HttpError> {
    let found = state.lab.nodes.iter().position(|node| node.name == name);
    found.ok_or_else(|| HttpError::not_found(format!("no node is named `{name}`")))
}

#[derive(Serialize)]
struct Snapshot<'a> {
    r#type: &'static str,
    #[serde(flatten)]
    state: &'a State,
    layout: &'a [[f64; 2]],
    session: Value,
}

impl Site {
    pub(crate) fn new(recorded: Option<RunState>) -> anyhow::Result<Self> {
        let (is_replay, id) = (recorded.is_some(), random_word()?);
        Ok(Self {
            feed: Feed::new(recorded),
            is_replay,
            id,
            source: OnceLock::new(),
            layout: OnceCell::new(),
        })
    }

    /// Comes before the first event.
    pub(crate) fn attach(&self, source: Source) {
        self.source.get_or_init(|| source);
    }

    /// Does something that may block, on another thread, once the lab is built.
    pub(crate) async fn with_source<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Source) -> Result<T, HttpError> + Send + 'static,
    ) -> Result<T, HttpError> {
        self.feed.read(|_| ()).await;
        let site = Arc::clone(self);
        let work = move || work(site.source.wait());
        tokio::task::spawn_blocking(work).await.map_err(HttpError::broken)?
    }

    pub(crate) async fn with_archive<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut Archive) -> std::io::Result<T> + Send + 'static,
    ) -> Result<T, HttpError> {
        self.with_source(|source| {
            work(&mut source.archive.lock().unwrap_or_else(PoisonError::into_inner))
                .map_err(|error| HttpError::broken(format!("cannot read the recording: {error}")))
        })
        .await
    }

    /// Looks at the state as it was `at` so many seconds, or without them as it is.
    pub(crate) async fn with_state_at<T: Send + 'static>(
        self: &Arc<Self>,
        at: Option<f64>,
        look: impl FnOnce(&State) -> T + Send + 'static,
    ) -> Result<T, HttpError> {
        let bad = |_| HttpError(StatusCode::BAD_REQUEST, "`at` is a number of seconds, from 0 on".into());
        // Events are timed to the microsecond, which a binary fraction can fall just short of.
        let at = at.map(Duration::try_from_secs_f64).transpose().map_err(bad)?;
        let at = at.map(|at| at.saturating_add(Duration::from_nanos(500)));
        let now = self.feed.read(|run| run.state.t).await;
        match at.filter(|&at| at < now) {
            Some(at) => self.with_archive(move |archive| archive.state_at(at).map(look)).await,
            None => Ok(self.feed.read(|run| look(&run.state)).await),
        }
    }

    /// What turns a state into the JSON that a client starts from.
    pub(crate) async fn snapshots(&self) -> impl Fn(&State) -> String + Send + use<> {
        let lay_out = async || {
            let lab = self.feed.read(|run| run.state.lab.clone()).await;
            tokio::task::spawn_blocking(move || layout(&lab)).await.unwrap_or_default().into()
        };
        let layout = Arc::clone(self.layout.get_or_init(lay_out).await);
        let steerable = self.source.get().is_some_and(|source| source.steering.is_some());
        let session = json!({"id": self.id, "replay": self.is_replay, "steerable": steerable});
        move |state| json(&Snapshot { r#type: "snapshot", state, layout: &layout, session: session.clone() })
    }
}
