//! The daemon's end of the status socket.
//!
//! A client that has asked by the time it is accepted is answered on the spot. Any other gets a task of its
//! own, so that a slow one never holds up routing.

use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use meshbed_protocols::Router;
use meshbed_protocols::status::{Neighbour, Status};
use serde::Serialize;
use serde_json::json;
use socket2::SockRef;
use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, Interest};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::{DEFAULT_PATH, NamedReport, TIMEOUT};
use crate::link_reports::LinkReports;
use crate::netjson;
use crate::timer::watch;

const FORMAT: u32 = 1;
const MAX_CLIENTS: usize = 16;
const MAX_REQUEST: u64 = 1 << 20;

pub(crate) struct Server {
    listener: AsyncFd<OwnedFd>,
    path: PathBuf,
    /// The clients that are slow to ask, or to take their answer.
    slow: JoinSet<Option<Request>>,
}

pub(crate) struct Request {
    question: Vec<u8>,
    stream: UnixStream,
}

impl Server {
    pub(crate) fn bind(path: Option<&Path>) -> anyhow::Result<Self> {
        let path = path.unwrap_or(DEFAULT_PATH.as_ref());
        if path.symlink_metadata().is_ok_and(|file| file.file_type().is_socket()) {
            if UnixStream::connect(path).is_ok() {
                bail!("another daemon answers at {}; give this one its own --socket", path.display());
            }
            std::fs::remove_file(path)?;
        }
        let listener = UnixListener::bind(path).with_context(|| {
            format!("cannot make the status socket {}; choose another with --socket", path.display())
        })?;
        listener.set_nonblocking(true)?;
        Ok(Self { listener: watch(listener.into())?, path: path.into(), slow: JoinSet::new() })
    }

    pub(crate) async fn request(&mut self) -> Request {
        let accept =
            |listener: &OwnedFd| SockRef::from(listener).accept4(libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK);
        loop {
            let has_room = self.slow.len() < MAX_CLIENTS;
            tokio::select! {
                Ok((client, _)) = self.listener.async_io(Interest::READABLE, accept), if has_room => {
                    let (mut stream, mut start) = (UnixStream::from(client), [0; 64]);
                    let length = stream.read(&mut start).unwrap_or(0);
                    let request = Request { question: start[..length].into(), stream };
                    if request.question.contains(&b'\n') {
                        return request;
                    }
                    self.slow.spawn(request.read_on());
                }
                Some(done) = self.slow.join_next() => {
                    if let Ok(Some(request)) = done {
                        return request;
                    }
                }
                else => std::future::pending().await,
            }
        }
    }

    /// Answers, and returns the link reports that came with the request.
    pub(crate) fn answer(
        &mut self,
        request: Request,
        router: &dyn Router,
        reports: &LinkReports,
    ) -> Vec<NamedReport> {
        let (mut link_reports, Request { question, mut stream }) = (Vec::new(), request);
        let question = String::from_utf8_lossy(&question);
        let question = question.lines().next().unwrap_or_default().trim();
        let line = match question.split_once(' ').unwrap_or((question, "")) {
            ("status" | "neighbours", "") => described(router.status(question == "status"), reports),
            ("netjson", "") => line(netjson::collection(&router.status(true))),
            ("report", list) => match serde_json::from_str(list) {
                Ok(list) => {
                    link_reports = list;
                    line(json!({}))
                }
                Err(error) => {
                    line(json!({"error": format!("`report` takes a JSON list of reports: {error}")}))
                }
            },
            _ => line(json!({"error": "send `status`, `neighbours`, `netjson` or `report`"})),
        };
        let line = line.unwrap_or_default();
        let sent = stream.write(line.as_bytes()).unwrap_or(0);
        if sent < line.len() {
            self.slow.spawn(async move {
                let mut stream = tokio::net::UnixStream::from_std(stream).ok()?;
                timeout(TIMEOUT, stream.write_all(&line.as_bytes()[sent..])).await.ok();
                None
            });
        }
        link_reports
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        std::fs::remove_file(&self.path).ok();
    }
}

impl Request {
    async fn read_on(mut self) -> Option<Self> {
        let mut stream = tokio::net::UnixStream::from_std(self.stream).ok()?;
        let mut reader = BufReader::with_capacity(256, (&mut stream).take(MAX_REQUEST));
        timeout(TIMEOUT, reader.read_until(b'\n', &mut self.question)).await.ok()?.ok()?;
        Some(Self { question: self.question, stream: stream.into_std().ok()? })
    }
}

fn line(answer: impl Serialize) -> io::Result<String> {
    #[derive(Serialize)]
    struct Versioned<T> {
        format: u32,
        #[serde(flatten)]
        answer: T,
    }
    Ok(serde_json::to_string(&Versioned { format: FORMAT, answer })? + "\n")
}

/// The status, with what the link layer says about each neighbour.
fn described(mut status: Status, reports: &LinkReports) -> io::Result<String> {
    #[derive(Serialize)]
    struct Described {
        #[serde(flatten)]
        neighbour: Neighbour,
        bitrate_bps: Option<u64>,
        signal_dbm: Option<i8>,
    }
    let describe = |neighbour: Neighbour| {
        let report = reports.about(&neighbour.interface, neighbour.address).unwrap_or_default();
        Described { neighbour, bitrate_bps: report.bitrate_bps, signal_dbm: report.signal_dbm }
    };
    let neighbours: Vec<_> = status.neighbours.drain(..).map(describe).collect();
    // Splicing the text costs a fraction of building a tree of values to edit.
    let neighbours = format!(r#""neighbours":{}"#, serde_json::to_string(&neighbours)?);
    Ok(line(status)?.replacen(r#""neighbours":[]"#, &neighbours, 1))
}
