//! The configuration and the command line of each kind of daemon.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use meshbed_daemon::status::SOCKET_VARIABLE;
use meshbed_docker::Role;
use meshbed_model::{DaemonConfig, NodeId, Plan, Purpose, Routing};

use crate::programs;
use crate::sandbox::mounts::{self, node_file};
use crate::{command, foreign};

/// With more nodes than this, daemons spend most of their time in each other's way: see "Large labs" in
/// `docs/architecture.md`.
const CROWD: usize = 256;
const TURNS: &str = "/run/meshbed/turns";

/// Whether the node's daemon takes turns at writing routes, and leaves watching its interfaces to the lab.
pub(crate) fn is_crowded(plan: &Plan, id: NodeId) -> bool {
    let node = &plan.nodes[id];
    plan.nodes.len() > CROWD && node.routing.is_ours() && node.container.is_none()
}

/// A container's files are links to a folder that it shares.
fn resolved(path: &Path) -> PathBuf {
    path.read_link().unwrap_or(path.into())
}

/// Writes the configuration of a node's daemon, which has been started so often before, and returns the
/// command that uses it.
pub(crate) fn daemon(plan: &Plan, id: NodeId, starts: usize) -> anyhow::Result<Option<Command>> {
    let (node, interfaces) = (&plan.nodes[id], plan.interfaces(id));
    let (file, socket) = (node_file(&node.name, "conf"), node_file(&node.name, "sock"));
    let words = |words: &[&dyn AsRef<std::ffi::OsStr>]| {
        words.iter().map(|word| word.as_ref().into()).collect::<Vec<OsString>>()
    };
    let (text, arguments) = match &node.routing {
        Routing::None | Routing::Host => return Ok(None),
        Routing::Command(daemon) => (String::new(), words(&[&"-c", &"--", &daemon.command])),
        // With no link there is nothing to route, and babeld would refuse to start.
        _ if interfaces.is_empty() => return Ok(None),
        Routing::Babel(_) | Routing::Olsrv2(_) | Routing::Hsls(_) => {
            let (routing, seed) = (node.routing.clone(), Some(plan.seed_for(Purpose::Daemon(id, starts))));
            let config = DaemonConfig {
                routing,
                interfaces,
                announce: node.prefixes(),
                socket: Some(socket.clone()),
                seed,
            };
            (config.to_yaml(), words(&[&"--config", &file]))
        }
        // It deletes its state file at start, so that must be one of the lab's own.
        Routing::Babeld(config) => {
            let state = node_file(&node.name, "state");
            (
                foreign::babeld(node, config, &interfaces),
                words(&[&"-I", &"", &"-S", &state, &"-g", &socket, &"-c", &file]),
            )
        }
        Routing::Bird(config) => (foreign::bird(node, config), words(&[&"-f", &"-s", &socket, &"-c", &file])),
        Routing::Olsrd2(config) => {
            (foreign::olsrd2(plan, id, config, &interfaces), words(&[&"--load", &file]))
        }
    };
    // babeld will not replace the socket of one that was killed. And a container may have put a link here.
    let (file, socket) = (resolved(&file), resolved(&socket));
    [&file, &socket].into_iter().for_each(|path| drop(fs::remove_file(path)));
    File::create_new(file)?.write_all(text.as_bytes())?;

    let program =
        node.routing.program().unwrap_or(if node.routing.is_ours() { "meshbed-node" } else { "/bin/sh" });
    let mut command = match (command::placement(&node.name), &node.routing) {
        (Some(placement), _) => placement.command(Role::Daemon(socket), program.as_ref()),
        (None, Routing::Command(_)) => command::in_namespace(&node.name, program),
        (None, routing) if routing.is_ours() => Command::new(Path::new(mounts::BIN).join(program)),
        (None, _) => Command::new(programs::daemon_path(program)?),
    };
    command.args(arguments).env_remove(SOCKET_VARIABLE);
    if is_crowded(plan, id) {
        command.args(["--crowded", TURNS]);
    }
    if matches!(node.routing, Routing::Command(_)) {
        command.envs(command::environment(plan, id));
    }
    Ok(Some(command))
}
