//! Starting, signalling and reaping a node's processes.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::time::Duration;

use anyhow::Context;
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use tokio::process::Child;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use super::Namespace;

/// How long a process gets between SIGTERM and SIGKILL.
const GRACE: Duration = Duration::from_secs(3);

/// A process and its descendants, with their output in a log.
pub(crate) struct Process {
    signals: mpsc::UnboundedSender<Signal>,
    group: Option<Pid>,
}

impl Process {
    /// Starts `command`. When it has ended, `ended` gets its status and the end of what it wrote.
    pub(crate) fn start(
        mut command: Command,
        namespace: &Namespace,
        log: &Path,
        limit: Option<Duration>,
        ended: impl FnOnce(Ended) + Send + 'static,
    ) -> anyhow::Result<Self> {
        let file = File::options().create(true).append(true).open(log);
        let file = file.with_context(|| format!("cannot write {}", log.display()))?;
        let (log, start) = (log.to_owned(), file.metadata()?.len());
        // A group of its own keeps the terminal's Ctrl-C away from it.
        command.stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file).process_group(0);
        let child = namespace.within(|| tokio::process::Command::from(command).spawn())?;
        let group = child.id().map(|id| Pid::from_raw(id.cast_signed()));
        let (signals, requests) = mpsc::unbounded_channel();
        tokio::spawn(async move {
            let (status, timed_out) = supervise(child, requests, limit).await;
            ended(Ended { status, timed_out, output: last_lines(&log, start).unwrap_or_default() });
        });
        Ok(Self { signals, group })
    }

    /// Stops it until it is [released](Self::release). Call this straight after the start, while its id is its own.
    pub(crate) fn hold(&self) {
        self.group.into_iter().for_each(|group| killpg(group, Signal::SIGSTOP).unwrap_or_default());
    }

    pub(crate) fn release(&self) {
        self.signal(Signal::SIGCONT);
    }

    /// Sends a signal, unless it has ended. After a SIGTERM that is ignored, SIGKILL follows.
    pub(crate) fn signal(&self, signal: Signal) {
        self.signals.send(signal).ok();
    }

    pub(crate) async fn ended(&self) {
        self.signals.closed().await;
    }
}

async fn supervise(
    mut child: Child,
    mut requests: mpsc::UnboundedReceiver<Signal>,
    limit: Option<Duration>,
) -> (io::Result<ExitStatus>, bool) {
    let (mut deadline, mut timed_out) = (limit.map(|limit| Instant::now() + limit), false);
    loop {
        let signal = tokio::select! {
            status = child.wait() => return (status, timed_out),
            Some(signal) = requests.recv() => signal,
            () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => {
                timed_out = true;
                Signal::SIGKILL
            }
        };
        if matches!(signal, Signal::SIGTERM | Signal::SIGKILL) {
            deadline = (signal != Signal::SIGKILL).then(|| Instant::now() + GRACE);
        }
        // The child has not been reaped, so the id is still its own.
        if let Some(id) = child.id() {
            killpg(Pid::from_raw(id.cast_signed()), signal).ok();
        }
    }
}

/// How a process ended.
pub(crate) struct Ended {
    status: io::Result<ExitStatus>,
    timed_out: bool,
    output: String,
}

impl Ended {
    pub(crate) fn succeeded(&self) -> bool {
        self.status.as_ref().is_ok_and(ExitStatus::success)
    }
}

impl std::fmt::Display for Ended {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.status {
            _ if self.timed_out => write!(f, "killed for taking too long")?,
            Ok(status) => write!(f, "{}", status.to_string().replace(':', ""))?,
            Err(error) => write!(f, "{error}")?,
        }
        if self.output.is_empty() { Ok(()) } else { write!(f, ": {}", self.output) }
    }
}

/// The last few lines that were written after `start`.
fn last_lines(log: &Path, start: u64) -> io::Result<String> {
    const BYTES: u64 = 600;
    let (mut file, mut tail) = (File::open(log)?, Vec::new());
    file.seek(SeekFrom::Start(start.max(file.metadata()?.len().saturating_sub(BYTES))))?;
    file.take(BYTES).read_to_end(&mut tail)?;
    let tail = String::from_utf8_lossy(&tail);
    let lines: Vec<_> = tail.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    Ok(lines[lines.len().saturating_sub(3)..].join("\n"))
}
