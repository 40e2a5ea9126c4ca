//! The status socket. A client sends one line, and gets one line of JSON back.

use std::io::{self, Write};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail};
use meshbed_protocols::status::Status;
use meshbed_protocols::{LinkReport, Router};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::netjson;
use crate::reports::Reports;

/// The environment variable that names the socket.
pub const SOCKET_VARIABLE: &str = "MESHBED_NODE_SOCKET";
const DEFAULT_PATH: &str = "/run/meshbed-node.sock";
const FORMAT: u32 = 1;
const PATIENCE: Duration = Duration::from_secs(5);
const MAX_CLIENTS: usize = 16;
const MAX_QUESTION: u64 = 1 << 20;

/// A link report, and the name of the interface that it is about.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NamedReport {
    /// The interface, which need not be up.
    pub interface: String,
    /// The report.
    #[serde(flatten)]
    pub report: LinkReport,
}

/// Asks the daemon at `path` for its neighbours and counters.
pub async fn neighbours(path: &Path) -> anyhow::Result<Status> {
    Ok(serde_json::from_slice(&ask(path, "neighbours").await?)?)
}

/// Asks the daemon at `path` for all that it knows.
pub async fn full(path: &Path) -> anyhow::Result<Status> {
    Ok(serde_json::from_slice(&ask(path, "status").await?)?)
}

/// Passes what the link layer knows to the daemon at `path`.
pub async fn report(path: &Path, reports: &[NamedReport]) -> anyhow::Result<()> {
    let answer = ask(path, &format!("report {}", serde_json::to_string(reports)?)).await?;
    let answer: Value = serde_json::from_slice(&answer)?;
    answer["error"].as_str().map_or(Ok(()), |error| bail!("{error}"))
}

/// What the command line can ask a running daemon.
pub(crate) enum Query {
    Status,
    NetJson,
    Lookup(String),
}

/// Prints the answer, and returns whether there was one.
pub(crate) async fn print(path: Option<&Path>, query: &Query) -> anyhow::Result<bool> {
    let path = path.unwrap_or(DEFAULT_PATH.as_ref());
    let question = if matches!(query, Query::NetJson) { "netjson" } else { "status" };
    let answer =
        ask(path, question).await.with_context(|| format!("no daemon answers at {}", path.display()))?;
    let text = match query {
        Query::Lookup(name) => {
            let names = serde_json::from_slice::<Status>(&answer)?.names.into_iter();
            let found = names.filter(|(known, _)| known.eq_ignore_ascii_case(name));
            found.flat_map(|(_, addresses)| addresses).map(|address| format!("{address}\n")).collect()
        }
        _ => format!("{:#}\n", serde_json::from_slice::<Value>(&answer)?),
    };
    // The reader may have seen enough.
    io::stdout().write_all(text.as_bytes()).ok();
    Ok(!text.is_empty())
}

async fn ask(path: &Path, question: &str) -> io::Result<Vec<u8>> {
    let exchange = async {
        let (mut stream, mut answer) = (UnixStream::connect(path).await?, Vec::new());
        stream.write_all(format!("{question}\n").as_bytes()).await?;
        stream.read_to_end(&mut answer).await.map(|_| answer)
    };
    timeout(PATIENCE, exchange).await?
}

pub(crate) struct Server {
    listener: UnixListener,
    path: PathBuf,
    /// Clients are read in tasks of their own, so that a slow one never holds up routing.
    reading: JoinSet<Option<Request>>,
}

pub(crate) struct Request {
    question: String,
    stream: UnixStream,
}

impl Server {
    pub(crate) fn bind(path: Option<&Path>) -> anyhow::Result<Self> {
        let path = path.unwrap_or(DEFAULT_PATH.as_ref());
        if path.symlink_metadata().is_ok_and(|file| file.file_type().is_socket()) {
            if std::os::unix::net::UnixStream::connect(path).is_ok() {
                bail!("another daemon answers at {}; give this one its own --socket", path.display());
            }
            std::fs::remove_file(path)?;
        }
        let listener = UnixListener::bind(path).with_context(|| {
            format!("cannot make the status socket {}; choose another with --socket", path.display())
        })?;
        Ok(Self { listener, path: path.into(), reading: JoinSet::new() })
    }

    pub(crate) async fn request(&mut self) -> Request {
        loop {
            tokio::select! {
                Ok((stream, _)) = self.listener.accept(), if self.reading.len() < MAX_CLIENTS => {
                    self.reading.spawn(Request::read(stream));
                }
                Some(read) = self.reading.join_next() => {
                    if let Ok(Some(request)) = read {
                        return request;
                    }
                }
                else => std::future::pending().await,
            }
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        std::fs::remove_file(&self.path).ok();
    }
}

impl Request {
    async fn read(mut stream: UnixStream) -> Option<Self> {
        let mut question = String::new();
        let mut reader = BufReader::with_capacity(256, (&mut stream).take(MAX_QUESTION));
        timeout(PATIENCE, reader.read_line(&mut question)).await.ok()?.ok()?;
        Some(Self { question, stream })
    }

    /// Answers, and returns the link reports that came with the request.
    pub(crate) fn answer(mut self, router: &dyn Router, reports: &Reports) -> Vec<NamedReport> {
        let mut news = Vec::new();
        let question = self.question.trim();
        let mut answer = match question.split_once(' ').unwrap_or((question, "")) {
            ("status" | "neighbours", "") => described(&router.status(question == "status"), reports),
            ("netjson", "") => netjson::collection(&router.status(true)),
            ("report", list) => match serde_json::from_str(list) {
                Ok(list) => {
                    news = list;
                    json!({})
                }
                Err(error) => json!({"error": format!("`report` takes a JSON list of reports: {error}")}),
            },
            _ => json!({"error": "send `status`, `neighbours`, `netjson` or `report`"}),
        };
        answer.as_object_mut().map(|fields| fields.shift_insert(0, "format".into(), FORMAT.into()));
        let line = format!("{answer}\n");
        tokio::spawn(async move { timeout(PATIENCE, self.stream.write_all(line.as_bytes())).await });
        news
    }
}

/// The status, with what the link layer says about each neighbour.
fn described(status: &Status, reports: &Reports) -> Value {
    let mut described = json!(status);
    for (index, neighbour) in status.neighbours.iter().enumerate() {
        let report = reports.about(&neighbour.interface, neighbour.address).unwrap_or_default();
        let entry = &mut described["neighbours"][index];
        (entry["bitrate_bps"], entry["signal_dbm"]) = (json!(report.bitrate_bps), json!(report.signal_dbm));
    }
    described
}
