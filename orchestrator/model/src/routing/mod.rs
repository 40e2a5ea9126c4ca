//! What a node runs: the values of `routing.protocol`, and the keys that each takes.
//!
//! How each kind of daemon is configured and started is in the `routing` module of `meshbed-lab`.

mod command;
mod notes;
mod subset;

use meshbed_config::Protocol;
use meshbed_config::routing::{Choice, Parameters};
use meshbed_protocols::{babel, olsrv2};
use serde_json::Value;

pub use self::command::CommandDaemon;
pub use self::notes::OLSRD2_TICK;
pub(crate) use self::notes::note_limits_of_foreign_daemons;
pub use self::subset::Subset;

/// Defines [`Routing`] from a row for each foreign daemon: its parameters, and their defaults.
macro_rules! routing {
    ($($(#[$about:meta])* $kind:ident($parameters:ty) = $default:expr;)*) => {
        /// What a node runs.
        #[derive(Clone, Debug, PartialEq)]
        pub enum Routing {
            /// `meshbed-node`.
            Own(Protocol),
            $($(#[$about])* $kind($parameters),)*
            /// No daemon, and a default route to the router at the other end of its only link.
            Host,
            /// Nothing.
            None,
        }

        impl Choice for Routing {
            fn all() -> Vec<Self> {
                let others = [$(Self::$kind($default),)* Self::Host, Self::None];
                Protocol::all().into_iter().map(Self::Own).chain(others).collect()
            }

            fn parameters(&self) -> &dyn Parameters {
                match self {
                    Self::Own(protocol) => protocol.parameters(),
                    $(Self::$kind(parameters) => parameters,)*
                    Self::Host => &NoDaemon("host"),
                    Self::None => &NoDaemon("none"),
                }
            }

            fn parameters_mut(&mut self) -> Option<&mut dyn Parameters> {
                match self {
                    Self::Own(protocol) => protocol.parameters_mut(),
                    $(Self::$kind(parameters) => Some(parameters),)*
                    Self::Host | Self::None => None,
                }
            }
        }
    };
}

routing! {
    /// babeld.
    Babeld(Subset<babel::Config>) = Subset {
        name: "babeld",
        metrics: &["rtt", "etx", "hop"],
        keys: &["hello-interval", "update-interval", "hop-cost", "rtt-min", "rtt-max", "max-rtt-penalty"],
        config: Box::default(),
    };
    /// BIRD's Babel. BIRD 2.0 has no RTT metric.
    Bird(Subset<babel::Config>) = Subset {
        name: "bird",
        metrics: &["etx", "hop"],
        keys: &["hello-interval", "update-interval", "hop-cost"],
        config: Box::new(babel::Config { metric: babel::LinkCost::Etx, ..Default::default() }),
    };
    /// olsrd2.
    Olsrd2(Subset<olsrv2::Config>) = Subset {
        name: "olsrd2",
        metrics: &["dat"],
        keys: &["hello-interval", "hello-hold-time", "tc-interval", "tc-hold-time"],
        config: Box::default(),
    };
    /// Any other program.
    Command(CommandDaemon) = CommandDaemon::default();
}

struct NoDaemon(&'static str);

impl Parameters for NoDaemon {
    fn protocol(&self) -> &'static str {
        self.0
    }
}

impl Default for Routing {
    fn default() -> Self {
        Self::Own(Protocol::default())
    }
}

impl Routing {
    /// The word for it in a lab file.
    pub fn protocol(&self) -> &'static str {
        self.parameters().protocol()
    }

    /// The protocol, the metric and every parameter that is not at its default, as a lab file states them.
    pub fn entries(&self) -> Vec<(&'static str, Value)> {
        self.to_entries()
    }

    /// The protocol, if `meshbed-node` speaks it.
    pub fn own(&self) -> Option<&Protocol> {
        if let Self::Own(protocol) = self { Some(protocol) } else { None }
    }

    /// Whether `meshbed-node` speaks it.
    pub fn is_ours(&self) -> bool {
        self.own().is_some()
    }

    /// Whether the node runs anything.
    pub fn has_daemon(&self) -> bool {
        !matches!(self, Self::Host | Self::None)
    }

    /// Whether it is someone else's daemon.
    pub fn is_foreign(&self) -> bool {
        self.has_daemon() && !self.is_ours()
    }

    /// Whether it is known to forward packets where the kernel's routes do not show it.
    pub(crate) fn bypasses_routing_table(&self) -> bool {
        matches!(self, Self::Command(daemon) if daemon.runs_a_mesh_of_its_own())
    }

    /// Whether it queues and forwards data packets itself.
    pub fn has_backpressure(&self) -> bool {
        self.own().is_some_and(Protocol::has_backpressure)
    }
}
