//! What a command needs in order to run as if on a node.

use std::ffi::OsStr;
use std::os::unix::process::CommandExt;
use std::process::Command;

use meshbed_daemon::status::SOCKET_VARIABLE;
use meshbed_docker::{Placement, Role};
use meshbed_model::{NodeId, Plan};
use nix::sched::{CloneFlags, unshare};

use crate::sandbox::mounts;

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
