//! Our own daemon.

use meshbed_config::{DaemonConfig, Protocol};
use meshbed_model::{NodeId, Plan, Purpose};

use super::{ControlTraffic, Daemon, Launch, Program, Start};

/// With more nodes than this, daemons spend most of their time in each other's way: see "Large labs" in
/// `docs/architecture.md`.
const LARGE_LAB: usize = 256;
const ROUTE_LOCK: &str = "/run/meshbed/route-lock";

pub(super) struct MeshbedNode<'a>(pub &'a Protocol);

impl Daemon for MeshbedNode<'_> {
    fn program(&self) -> Program {
        Program::Own
    }

    fn launch(&self, start: &Start<'_>) -> Launch {
        let config = DaemonConfig {
            routing: self.0.clone(),
            interfaces: start.interfaces.clone(),
            announce: start.node.prefixes(),
            socket: Some(start.socket.clone()),
            seed: Some(start.plan.seed_for(Purpose::Daemon(start.id, start.restarts))),
        };
        let mut launch =
            Launch::new(meshbed_model::yaml(config.to_value()), &[&"--config", &start.config_file]);
        if is_in_large_lab(start.plan, start.id) {
            launch.arguments.extend(["--large-lab", ROUTE_LOCK].map(Into::into));
        }
        launch
    }

    fn control_traffic(&self) -> ControlTraffic {
        ControlTraffic::Reported
    }
}

/// Whether the node's daemon is ours, writes routes under a lock, and leaves watching its interfaces to the lab.
pub(super) fn is_in_large_lab(plan: &Plan, id: NodeId) -> bool {
    let node = &plan.nodes[id];
    plan.nodes.len() > LARGE_LAB && node.routing.is_ours() && node.container.is_none()
}
