//! The status socket. A client sends one line, and gets one line of JSON back.

mod server;

use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, bail};
use meshbed_protocols::LinkReport;
use meshbed_protocols::status::Status;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::time::timeout;

pub(crate) use self::server::Server;

/// The environment variable that names the socket.
pub const SOCKET_VARIABLE: &str = "MESHBED_NODE_SOCKET";
const DEFAULT_PATH: &str = "/run/meshbed-node.sock";
/// Where the systemd unit puts it, as its user cannot write to `/run` itself.
const SERVICE_PATH: &str = "/run/meshbed-node/status.sock";
const TIMEOUT: Duration = Duration::from_secs(5);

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
    let usual = [DEFAULT_PATH, SERVICE_PATH].into_iter().map(Path::new).find(|path| path.exists());
    let path = path.or(usual).unwrap_or(DEFAULT_PATH.as_ref());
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
    let (socket, line) =
        (Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?, format!("{question}\n"));
    socket.connect(&SockAddr::unix(path)?)?;
    // With the question there at once, the daemon wakes only once.
    let sent = (&socket).write(line.as_bytes())?;
    let exchange = async {
        let (mut stream, mut answer) = (UnixStream::from_std(socket.into())?, Vec::with_capacity(2048));
        stream.write_all(&line.as_bytes()[sent..]).await?;
        stream.read_to_end(&mut answer).await.map(|_| answer)
    };
    timeout(TIMEOUT, exchange).await?
}
