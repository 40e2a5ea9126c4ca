//! Users' commands inside a node.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::time::Duration;

use anyhow::Context;
use meshbed_daemon::status::SOCKET_VARIABLE;
use meshbed_docker::{Placement, Role};
use meshbed_model::{NodeId, Plan};
use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use tokio::process::Child;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use crate::node::Namespace;
use crate::sandbox::mounts;

/// How long a process gets between SIGTERM and SIGKILL.
const GRACE: Duration = Duration::from_secs(3);

/// What a node's daemon or container is told about the node.
pub(crate) fn environment(plan: &Plan, id: NodeId) -> [(&'static str, String); 6] {
    let node = &plan.nodes[id];
    let announced: Vec<_> = node.prefixes().iter().map(ToString::to_string).collect();
    [
        ("MESHBED_NODE", node.name.clone()),
        ("MESHBED_IPV4", node.ipv4.to_string()),
        ("MESHBED_IPV6", node.ipv6.to_string()),
        ("MESHBED_INTERFACES", plan.interfaces(id).join(" ")),
        ("MESHBED_ANNOUNCE", announced.join(" ")),
        (SOCKET_VARIABLE, mounts::node_file(&node.name, "sock").display().to_string()),
    ]
}

/// How to run things in a node, if it is a container.
pub(crate) fn placement(node: &str) -> Option<Placement> {
    serde_json::from_slice(&std::fs::read(mounts::node_file(node, "container")).ok()?).ok()
}

/// A command that runs in the node's container, if it has one, and else in its namespace.
pub(crate) fn in_node(node: &str, role: Role, program: impl AsRef<OsStr>) -> Command {
    match placement(node) {
        Some(placement) => placement.command(role, program.as_ref()),
        None => in_namespace(node, program),
    }
}

/// A command that sees the node's host name, its interfaces in /sys, and its daemon's socket. It must be
/// started from inside the node's network namespace.
pub(crate) fn in_namespace(node: &str, program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    let mut path = std::env::var_os("PATH").unwrap_or("/usr/bin:/bin".into());
    path.push(format!(":/usr/sbin:/sbin:{}", mounts::BIN));
    command.env("PATH", path).env("MESHBED_NODE", node).env(SOCKET_VARIABLE, mounts::node_file(node, "sock"));
    let node = node.to_owned();
    let become_node = move || {
        unshare(CloneFlags::CLONE_NEWUTS | CloneFlags::CLONE_NEWNS)?;
        nix::unistd::sethostname(&node)?;
        // Refused where a container hides parts of /sys. Little reads it, so go on without.
        mounts::mount_fresh("sysfs", "/sys").ok();
        Ok(())
    };
    #[expect(unsafe_code)]
    // SAFETY: between fork and exec the closure makes three system calls, and neither allocates nor locks.
    unsafe {
        command.pre_exec(become_node)
    };
    command
}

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
