//! Entering a node of a lab that another process runs.

use std::convert::Infallible;
use std::ffi::OsString;
use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::Path;

use anyhow::Context;
use meshbed_model::{slug, suggestion};
use nix::sched::{CloneFlags, setns};

use crate::sandbox::mounts::NAMESPACES;
use crate::sandbox::supervise;
use crate::{command, registry};

/// Why a command was not run.
#[derive(Debug)]
pub enum ExecError {
    /// There is no such lab or node.
    Unknown(String),
    /// The node could not be entered.
    Host(anyhow::Error),
    /// The program could not be started.
    Program(std::io::Error),
}

/// Runs `program` in a node, and exits with its status. Call this before starting any thread.
pub fn exec(
    lab: &str,
    node: &str,
    program: &OsString,
    arguments: &[OsString],
) -> Result<Infallible, ExecError> {
    let pid = registry::find(lab).ok_or_else(|| {
        let running = registry::names();
        let hint = if running.is_empty() {
            "you have none".into()
        } else {
            suggestion(lab, running.iter().map(String::as_str))
        };
        ExecError::Unknown(format!("no running lab is named `{lab}`; {hint}"))
    })?;
    join_sandbox(pid).context("cannot enter the lab").map_err(ExecError::Host)?;

    let entries = fs::read_dir(NAMESPACES).into_iter().flatten().flatten();
    let mut nodes: Vec<_> = entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    nodes.sort();
    // An imported node can also be called by its label.
    let node =
        [node.to_owned(), slug(node)].into_iter().find(|name| nodes.contains(name)).ok_or_else(|| {
            ExecError::Unknown(format!(
                "`{lab}` has no node `{node}`; {}",
                suggestion(node, nodes.iter().map(String::as_str))
            ))
        })?;
    join_node(&node).context("cannot enter the node").map_err(ExecError::Host)?;
    Err(ExecError::Program(command::in_node(&node, program).args(arguments).exec()))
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
    supervise::fork(|signal| 128 + signal as i32)?;
    setns(File::open(Path::new(NAMESPACES).join(node))?, CloneFlags::CLONE_NEWNET)?;
    Ok(supervise::signals().thread_unblock()?)
}
