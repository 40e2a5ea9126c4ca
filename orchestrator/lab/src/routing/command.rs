//! Any shell command as a daemon.

use meshbed_model::CommandDaemon;

use super::{ControlTraffic, Daemon, Launch, Program, Start};

pub(super) struct Command<'a>(pub &'a CommandDaemon);

impl Daemon for Command<'_> {
    fn program(&self) -> Program {
        Program::Shell
    }

    fn launch(&self, _: &Start<'_>) -> Launch {
        Launch::new(String::new(), &[&"-c", &"--", &self.0.command])
    }

    fn control_traffic(&self) -> ControlTraffic {
        ControlTraffic::AnyProtocol
    }

    fn needs_ipv4_on_links(&self) -> bool {
        self.0.link_ipv4
    }

    /// It may join multicast groups by address.
    fn needs_distinct_link_addresses(&self) -> bool {
        true
    }
}
