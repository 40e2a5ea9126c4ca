//! The status socket. A client sends one line, and gets one line of JSON back.

use std::io::{self, Write};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail};
use meshbed_protocols::Router;
use meshbed_protocols::status::Status;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::task::JoinSet;
use tokio::time::timeout;

/// The environment variable that names the socket.
pub const SOCKET_VARIABLE: &str = "MESHBED_NODE_SOCKET";
const DEFAULT_PATH: &str = "/run/meshbed-node.sock";
const FORMAT: u32 = 1;
const PATIENCE: Duration = Duration::from_secs(5);
const MAX_CLIENTS: usize = 16;

/// Asks the daemon at `path` for its neighbours and counters.
pub async fn neighbours(path: &Path) -> anyhow::Result<Status> {
    Ok(serde_json::from_slice(&ask(path, "neighbours").await?)?)
}

pub(crate) async fn print(path: Option<&Path>) -> anyhow::Result<()> {
    let path = path.unwrap_or(DEFAULT_PATH.as_ref());
    let answer =
        ask(path, "status").await.with_context(|| format!("no daemon answers at {}", path.display()))?;
    // The reader may have seen enough.
    writeln!(io::stdout(), "{:#}", serde_json::from_slice::<Value>(&answer)?).ok();
    Ok(())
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
        let mut reader = BufReader::with_capacity(256, (&mut stream).take(256));
        timeout(PATIENCE, reader.read_line(&mut question)).await.ok()?.ok()?;
        Some(Self { question, stream })
    }

    pub(crate) fn answer(mut self, router: &dyn Router) {
        #[derive(serde::Serialize)]
        struct Versioned {
            format: u32,
            #[serde(flatten)]
            status: Status,
        }
        let answer = match self.question.trim() {
            question @ ("status" | "neighbours") => serde_json::to_string(&Versioned {
                format: FORMAT,
                status: router.status(question == "status"),
            }),
            _ => Ok(json!({"format": FORMAT, "error": "send `status` or `neighbours`"}).to_string()),
        };
        let line = answer.unwrap_or_default() + "\n";
        tokio::spawn(async move { timeout(PATIENCE, self.stream.write_all(line.as_bytes())).await });
    }
}
