//! A local process that stands for one in a container: it has its output, its status and its end.

use std::ffi::OsStr;
use std::io::{self, IsTerminal, Read, Write};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, bail};
use bollard::Docker;
use bollard::container::LogOutput;
use bollard::exec::{CreateExecOptions, ResizeExecOptions, StartExecOptions, StartExecResults};
use futures_util::StreamExt;
use rustix::termios::{self, OptionalActions};
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{Instant, sleep};

use crate::engine::engine_error;
use crate::{Engine, HELPER};

const KILLED: u8 = 137;
const POLL: Duration = Duration::from_millis(50);
/// How long the engine may take to notice that a container has stopped, and then to start it again.
const NOTICE: Duration = Duration::from_secs(2);
const RESTART: Duration = Duration::from_secs(15);

/// How to run things in a node's container.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Placement {
    pub(crate) container: String,
    pub(crate) launcher: Vec<String>,
}

/// Whose process it is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Role {
    /// The lab's. It ends when the relay does.
    Command,
    /// The same, and it is started again when the container is. Its socket, at this path, is removed first.
    Daemon(std::path::PathBuf),
    /// A user's, who may have a terminal.
    User,
}

impl Placement {
    /// A command that runs `program` in the container, with the arguments that it is then given.
    pub fn command(&self, role: Role, program: &OsStr) -> Command {
        let mut command = Command::new("/proc/self/exe");
        command.args([HELPER, "relay", &serde_json::json!([self, role]).to_string()]);
        // Not every image has meshbed under its own name.
        if program == "meshbed-node" {
            command.args(&self.launcher).arg("node");
        } else {
            command.arg(program);
        }
        command
    }
}

pub(crate) async fn run(job: &str, command: &[String]) -> anyhow::Result<u8> {
    let (Placement { container, launcher }, role): (Placement, Role) = serde_json::from_str(job)?;
    let agent = launcher.into_iter().chain([HELPER.into(), "agent".into()]).filter(|_| role != Role::User);
    let command: Vec<_> = agent.chain(command.iter().cloned()).collect();
    let docker = Engine::connect().await?.0;
    loop {
        let Some(started) = started_at(&docker, &container).await? else {
            bail!("its container has stopped")
        };
        let (status, was_asked) = exec(&docker, &container, &command, role == Role::User).await?;
        let Role::Daemon(socket) = &role else { return Ok(status) };
        if status != KILLED || was_asked || !restarts(&docker, &container, &started).await? {
            return Ok(status);
        }
        eprintln!("the container has restarted");
        std::fs::remove_file(socket).ok();
    }
}

/// `None` unless it is running.
async fn started_at(docker: &Docker, container: &str) -> anyhow::Result<Option<String>> {
    let state =
        docker.inspect_container(container, None).await.map_err(engine_error)?.state.unwrap_or_default();
    Ok(state.started_at.filter(|_| state.running == Some(true) && state.restarting != Some(true)))
}

/// Whether the container that `started` then comes to run anew.
async fn restarts(docker: &Docker, container: &str, started: &str) -> anyhow::Result<bool> {
    let since = Instant::now();
    loop {
        match started_at(docker, container).await? {
            Some(now) if now != started => return Ok(true),
            Some(_) if since.elapsed() > NOTICE => return Ok(false),
            None if since.elapsed() > RESTART => bail!("its container has stopped"),
            _ => sleep(POLL).await,
        }
    }
}

/// Returns the status, and whether the process was asked to end.
async fn exec(
    docker: &Docker,
    container: &str,
    command: &[String],
    is_users: bool,
) -> anyhow::Result<(u8, bool)> {
    let tty = is_users && io::stdin().is_terminal() && io::stdout().is_terminal();
    let options = CreateExecOptions {
        attach_stdin: Some(true),
        attach_stdout: Some(true),
        attach_stderr: Some(true),
        tty: Some(tty),
        cmd: Some(command.to_vec()),
        env: std::env::var("TERM").ok().filter(|_| tty).map(|name| vec![format!("TERM={name}")]),
        user: Some("0".into()),
        ..Default::default()
    };
    let id = docker.create_exec(container, options).await.map_err(engine_error)?.id;
    let started = docker
        .start_exec(&id, Some(StartExecOptions { tty, ..Default::default() }))
        .await
        .map_err(engine_error)?;
    let StartExecResults::Attached { mut output, input } = started else {
        bail!("the engine did not attach")
    };
    if tty {
        tokio::spawn(follow_terminal(docker.clone(), id.clone()));
    }
    let (asking, asked) = tokio::sync::watch::channel(false);
    let feeder = tokio::spawn(async move {
        if is_users { copy_input(input).await } else { pass_on_signals(input, asking).await }
    });
    while let Some(Ok(part)) = output.next().await {
        match part {
            LogOutput::StdErr { message } => io::stderr().write_all(&message)?,
            other => io::stdout().write_all(other.as_ref()).and_then(|()| io::stdout().flush())?,
        }
    }
    feeder.abort();
    loop {
        let state = docker.inspect_exec(&id).await;
        match state.map(|state| (state.running, state.exit_code)) {
            Ok((Some(true), _)) => sleep(POLL).await,
            // The engine forgets the processes of a container that has stopped.
            ended => {
                return Ok((
                    ended.ok().and_then(|(_, code)| code).map_or(KILLED, |code| code as u8),
                    *asked.borrow(),
                ));
            }
        }
    }
}

async fn pass_on_signals(
    mut input: impl AsyncWrite + Unpin,
    asking: tokio::sync::watch::Sender<bool>,
) -> io::Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    while terminate.recv().await.is_some() {
        asking.send_replace(true);
        input.write_all(b"\n").await?;
    }
    Ok(())
}

async fn copy_input(mut input: impl AsyncWrite + Unpin) -> io::Result<()> {
    let (sender, mut parts) = tokio::sync::mpsc::channel(4);
    // Tokio's own stdin would hold up the exit until the next key.
    std::thread::spawn(move || {
        let mut buffer = [0; 16_384];
        while let Ok(length @ 1..) = io::stdin().read(&mut buffer)
            && sender.blocking_send(buffer[..length].to_vec()).is_ok()
        {}
    });
    while let Some(part) = parts.recv().await {
        input.write_all(&part).await?;
    }
    input.shutdown().await
}

/// Leaves all editing and echoing to the container's terminal, and keeps its size right.
///
/// Our own terminal is one that `meshbed exec` made for us, so nothing needs to be restored.
async fn follow_terminal(docker: Docker, exec: String) -> anyhow::Result<()> {
    let mut settings = termios::tcgetattr(io::stdin())?;
    settings.make_raw();
    termios::tcsetattr(io::stdin(), OptionalActions::Now, &settings)?;
    let mut resized = signal(SignalKind::window_change())?;
    loop {
        let size = termios::tcgetwinsize(io::stdin())?;
        docker.resize_exec(&exec, ResizeExecOptions { height: size.ws_row, width: size.ws_col }).await.ok();
        resized.recv().await.context("no more signals")?;
    }
}
