//! From a kind of daemon to the command that starts it on one node.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use meshbed_daemon::status::SOCKET_VARIABLE;
use meshbed_docker::Role;
use meshbed_model::{NodeId, Plan};

use crate::node::command;
use crate::routing::{Daemon, Launch, Program, Start};
use crate::sandbox::mounts::{self, node_file};

/// A container's files are links to a folder that it shares.
fn resolved(path: &Path) -> PathBuf {
    path.read_link().unwrap_or(path.into())
}

/// Writes the configuration of a node's daemon, which has been started so often before, and returns the
/// command that uses it. `None` if there is nothing for it to do.
pub(super) fn prepare(
    daemon: &dyn Daemon,
    plan: &Plan,
    id: NodeId,
    restarts: usize,
) -> anyhow::Result<Option<Command>> {
    let (node, interfaces, program) = (&plan.nodes[id], plan.interfaces(id), daemon.program());
    // With no link there is nothing to route, and babeld would refuse to start.
    if interfaces.is_empty() && !matches!(program, Program::Shell) {
        return Ok(None);
    }
    let (config_file, socket) = (node_file(&node.name, "conf"), node_file(&node.name, "sock"));
    let start = Start { plan, id, node, interfaces, restarts, config_file, socket };
    let Launch { config, arguments } = daemon.launch(&start);
    // babeld will not replace the socket of one that was killed. And a container may have put a link here.
    let (file, socket) = (resolved(&start.config_file), resolved(&start.socket));
    [&file, &socket].into_iter().for_each(|path| drop(fs::remove_file(path)));
    File::create_new(file)?.write_all(config.as_bytes())?;

    let name = match program {
        Program::Own => "meshbed-node",
        Program::Installed(installed) => installed.name(),
        Program::Shell => "/bin/sh",
    };
    let mut command = match (command::placement(&node.name), &program) {
        (Some(placement), _) => placement.command(Role::Daemon(socket), name.as_ref()),
        (None, Program::Own) => Command::new(Path::new(mounts::BIN).join(name)),
        (None, Program::Installed(installed)) => Command::new(installed.path()?),
        (None, Program::Shell) => command::in_namespace(&node.name, name),
    };
    command.args(arguments).env_remove(SOCKET_VARIABLE);
    if matches!(program, Program::Shell) {
        command.envs(command::environment(plan, id));
    }
    Ok(Some(command))
}
