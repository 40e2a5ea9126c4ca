//! Asking a running lab about itself, and changing it: from its own process, or from another by its name.

mod answers;
mod client;
mod exec;
mod registry;
mod server;

use meshbed_model::{NodeId, Plan};
use meshbed_record::AdvertisedLink;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::sync::{mpsc, oneshot};

pub use self::answers::node_named;
pub(crate) use self::answers::{describe, find_node, routes};
pub use self::client::Remote;
pub use self::exec::{ExecError, capture, exec};
pub use self::registry::Registration;
use crate::observe::Capture;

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
    Plan(Reply<Plan>),
    Topology(NodeId, Reply<Vec<AdvertisedLink>>),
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

const ENDED: &str = "the lab has ended";

/// The public methods block, so they are not for a thread that runs async tasks.
impl Control {
    fn request<T>(&self, request: impl FnOnce(Reply<T>) -> Request) -> Result<T, String> {
        let (reply, answer) = oneshot::channel();
        self.0.blocking_send(request(reply)).ok();
        answer.blocking_recv().unwrap_or_else(|_| Err(ENDED.into()))
    }

    async fn ask(&self, question: Question) -> Result<Value, String> {
        let (reply, answer) = oneshot::channel();
        self.0.send(Request::Ask(question, reply)).await.ok();
        answer.await.unwrap_or_else(|_| Err(ENDED.into()))
    }

    /// Performs an entry of `events` without `at`, which may not be a `run`, or starts or stops a flow.
    pub fn act(&self, text: &str) -> Result<(), String> {
        self.request(|reply| Request::Ask(Question::Act(text.into()), reply)).map(drop)
    }

    /// Starts to capture on one interface of a node, or on all of its links.
    pub fn capture(&self, node: &str, interface: Option<&str>) -> Result<Capture, String> {
        self.request(|reply| Request::Capture {
            node: node.into(),
            interface: interface.map(String::from),
            reply,
        })
    }

    /// The plan that repeats the run so far.
    pub fn plan(&self) -> Result<Plan, String> {
        self.request(Request::Plan)
    }

    /// The network as a node's daemon knows it. Only our link-state daemons say.
    pub fn topology(&self, node: NodeId) -> Result<Vec<AdvertisedLink>, String> {
        self.request(|reply| Request::Topology(node, reply))
    }
}
