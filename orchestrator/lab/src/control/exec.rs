//! Entering a node of a lab that another process runs.

use std::convert::Infallible;
use std::ffi::OsString;
use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::Path;

use anyhow::Context;
use meshbed_docker::Role;
use nix::sched::{CloneFlags, setns};

use super::Remote;
use crate::node::{command, terminal};
use crate::observe::Capture;
use crate::sandbox::mounts::NAMESPACES;
use crate::sandbox::supervise;

/// Why a command was not run.
#[derive(Debug)]
pub enum ExecError {
    /// There is no such lab, node or interface.
    Unknown(String),
    /// The node could not be entered.
    Host(anyhow::Error),
    /// This program could not be started.
    Program(OsString, std::io::Error),
}

/// Runs `program`, or a shell, in a node, and exits with its status. Call this before starting any thread.
pub fn exec(lab: &str, node: &str, command: &[OsString]) -> Result<Infallible, ExecError> {
    let has_terminal = terminal::remember();
    let node = enter(lab, node)?;
    let own_shell = std::env::var_os("SHELL").filter(|_| command::placement(&node).is_none());
    let shell = own_shell.unwrap_or("/bin/sh".into());
    let (program, arguments) = command.split_first().unwrap_or((&shell, &[]));
    let mut command = command::in_node(&node, Role::User, program);
    command.args(arguments);
    let error = if has_terminal {
        match terminal::run(command) {
            Ok(status) => std::process::exit(status),
            Err(error) => error,
        }
    } else {
        command.exec()
    };
    Err(ExecError::Program(program.clone(), error))
}

/// Begins a capture in a node. From here on this process ends with the lab. Call this before starting any thread.
pub fn capture(lab: &str, node: &str, interface: Option<&str>) -> Result<Capture, ExecError> {
    enter(lab, node)?;
    Capture::open(interface).context("cannot capture").map_err(ExecError::Host)?.map_err(ExecError::Unknown)
}

/// Returns the node's name, in a new process that is in the lab and in the node's network namespace.
fn enter(lab: &str, node: &str) -> Result<String, ExecError> {
    let pid = Remote::find(lab).map_err(ExecError::Unknown)?.pid;
    join_sandbox(pid).context("cannot enter the lab").map_err(ExecError::Host)?;

    let entries = fs::read_dir(NAMESPACES).into_iter().flatten().flatten();
    let mut nodes: Vec<_> = entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    nodes.sort();
    let names: Vec<_> = nodes.iter().map(String::as_str).collect();
    let found =
        super::node_named(&names, node).map_err(|lack| ExecError::Unknown(format!("`{lab}` {lack}")))?;
    let node = nodes.swap_remove(found);
    join_node(&node).context("cannot enter the node").map_err(ExecError::Host)?;
    Ok(node)
}

fn join_sandbox(pid: i32) -> anyhow::Result<()> {
    let open = |kind| File::open(format!("/proc/{pid}/ns/{kind}"));
    let (user, mounts, pids) = (open("user")?, open("mnt")?, open("pid")?);
    let folder = std::env::current_dir();
    if user.metadata()?.ino() != fs::metadata("/proc/self/ns/user")?.ino() {
        setns(user, CloneFlags::CLONE_NEWUSER)?;
    }
    setns(mounts, CloneFlags::CLONE_NEWNS)?;
    setns(pids, CloneFlags::CLONE_NEWPID)?;
    // Joining a mount namespace moves us to its root, which will do if the lab cannot see this folder.
    folder.and_then(std::env::set_current_dir).ok();
    Ok(())
}

/// Only a child is in the PID namespace, and so only a child is sure to end with the lab.
fn join_node(node: &str) -> anyhow::Result<()> {
    supervise::fork(|signal| {
        terminal::restore();
        128 + signal as i32
    })?;
    setns(File::open(Path::new(NAMESPACES).join(node))?, CloneFlags::CLONE_NEWNET)?;
    Ok(supervise::signals().thread_unblock()?)
}
