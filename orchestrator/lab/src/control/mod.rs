//! Asking a running lab about itself, and changing it: from its own process, or from another by its name.

mod answers;
mod client;
pub(crate) mod server;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::sync::{mpsc, oneshot};

pub(crate) use self::answers::{describe, find_node, routes};
pub use self::client::Remote;
use crate::Capture;

/// How many requests may wait for the lab's attention.
const BACKLOG: usize = 16;

/// What can be asked, as JSON on the lab's socket.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Question {
    /// Its nodes and links as they are now.
    Describe,
    /// The kernel routes of the node of this name.
    Routes(String),
    /// Performs an entry of `events` without `at`, given as JSON or YAML.
    Act(String),
}

/// An answer, or why the request was refused.
pub(crate) type Reply<T> = oneshot::Sender<Result<T, String>>;

pub(crate) enum Request {
    Ask(Question, Reply<Value>),
    Capture { node: String, interface: Option<String>, reply: Reply<Capture> },
}

/// A handle on the lab that this process runs. It can be used from any thread.
#[derive(Clone)]
pub struct Control(mpsc::Sender<Request>);

/// The lab's end of a [`Control`].
pub struct Requests {
    pub(crate) control: Control,
    pub(crate) receiver: mpsc::Receiver<Request>,
    /// What only the lab's starter knows, to be told to whoever asks: its folder and its dashboard.
    pub(crate) about: Value,
}

impl Requests {
    /// No requests yet.
    #[expect(clippy::new_without_default, reason = "it opens a channel")]
    pub fn new() -> Self {
        let (sender, receiver) = mpsc::channel(BACKLOG);
        Self { control: Control(sender), receiver, about: serde_json::json!({}) }
    }

    /// A way to make some. They wait until the lab is built.
    pub fn control(&self) -> Control {
        self.control.clone()
    }

    /// Adds a fact to the lab's description.
    pub fn note(&mut self, key: &str, value: impl Into<Value>) {
        self.about[key] = value.into();
    }
}

impl Control {
    async fn request<T>(&self, request: impl FnOnce(Reply<T>) -> Request) -> Result<T, String> {
        let (reply, answer) = oneshot::channel();
        self.0.send(request(reply)).await.ok();
        answer.await.unwrap_or_else(|_| Err("the lab has ended".into()))
    }

    async fn ask(&self, question: Question) -> Result<Value, String> {
        self.request(|reply| Request::Ask(question, reply)).await
    }

    /// Performs an entry of `events` without `at`, which may not be a `run`. Returns what it did, in words.
    pub async fn act(&self, text: &str) -> Result<String, String> {
        Ok(self.ask(Question::Act(text.into())).await?.as_str().unwrap_or_default().into())
    }

    /// Starts to capture on one interface of a node, or on all of its links.
    pub async fn capture(&self, node: &str, interface: Option<&str>) -> Result<Capture, String> {
        self.request(|reply| Request::Capture {
            node: node.into(),
            interface: interface.map(String::from),
            reply,
        })
        .await
    }
}
