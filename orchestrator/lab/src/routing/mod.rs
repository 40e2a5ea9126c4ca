//! The nodes' routing daemons. Each kind is one file, which implements [`Daemon`].

mod babeld;
mod bird;
mod command;
mod meshbed_node;
mod olsrd2;
pub(crate) mod static_routes;
mod supervisor;

use std::ffi::{OsStr, OsString};
use std::net::Ipv4Addr;
use std::path::PathBuf;

use ipnet::IpNet;
use meshbed_config::routing::Choice;
use meshbed_model::{Node, NodeId, Plan, Routing};
use rtnetlink::packet_route::route::RouteMessage;

pub(crate) use self::supervisor::{Daemons, StatusSample};
use crate::host::programs::Installed;

/// What the lab must know about a kind of daemon.
trait Daemon {
    fn program(&self) -> Program;

    /// Its configuration file and its arguments, for one start on one node. It must stay in the foreground.
    fn launch(&self, start: &Start<'_>) -> Launch;

    fn control_traffic(&self) -> ControlTraffic;

    /// Whether it routes IPv4 only over links that have IPv4 addresses.
    fn needs_ipv4_on_links(&self) -> bool {
        false
    }

    /// Whether no two of its interfaces may have the same IPv4 address.
    fn needs_distinct_link_addresses(&self) -> bool {
        false
    }

    /// The routes that it must find in the kernel when it starts.
    fn initial_routes(&self, _node: &Node) -> Vec<RouteMessage> {
        Vec::new()
    }
}

/// `None` for a node that runs no daemon.
fn daemon(routing: &Routing) -> Option<Box<dyn Daemon + '_>> {
    Some(match routing {
        Routing::Own(protocol) => Box::new(meshbed_node::MeshbedNode(protocol)),
        Routing::Babeld(settings) => Box::new(babeld::Babeld(&settings.config)),
        Routing::Bird(settings) => Box::new(bird::Bird(&settings.config)),
        Routing::Olsrd2(settings) => Box::new(olsrd2::Olsrd2(&settings.config)),
        Routing::Command(settings) => Box::new(command::Command(settings)),
        Routing::Host | Routing::None => return None,
    })
}

enum Program {
    /// `meshbed-node`.
    Own,
    /// The host's, unless the node has an image of its own.
    Installed(Installed),
    /// `/bin/sh`, with the environment of a user's command.
    Shell,
}

/// How the lab learns what a daemon has sent.
enum ControlTraffic {
    /// From its status socket.
    Reported,
    /// By counting the packets to this port.
    UdpPort(u16),
    /// By counting every packet that is recognisably not data.
    AnyProtocol,
}

/// One start of one node's daemon.
struct Start<'a> {
    plan: &'a Plan,
    id: NodeId,
    node: &'a Node,
    interfaces: Vec<String>,
    /// How often it was started before.
    restarts: usize,
    /// Where [`Launch::config`] will be.
    config_file: PathBuf,
    /// Where its control socket belongs.
    socket: PathBuf,
}

struct Launch {
    /// For a foreign daemon, this must hold only numbers and names that meshbed made up.
    config: String,
    arguments: Vec<OsString>,
}

impl Launch {
    fn new(config: String, arguments: &[&dyn AsRef<OsStr>]) -> Self {
        Self { config, arguments: arguments.iter().map(|word| word.as_ref().into()).collect() }
    }
}

/// What a node announces besides its own addresses.
fn other_prefixes(node: &Node) -> impl Iterator<Item = IpNet> + use<> {
    node.prefixes().into_iter().skip(node.families.len())
}

/// The program that the user must install for this kind of daemon, if there is one.
pub(crate) fn installed_program(routing: &Routing) -> Option<Installed> {
    if let Program::Installed(program) = daemon(routing)?.program() { Some(program) } else { None }
}

/// Those of every kind.
pub(crate) fn installed_programs() -> Vec<Installed> {
    Routing::all().iter().filter_map(installed_program).collect()
}

/// Whether each of the node's links needs an IPv4 address at every end.
pub(crate) fn needs_ipv4_on_links(node: &Node) -> bool {
    daemon(&node.routing).is_some_and(|daemon| daemon.needs_ipv4_on_links())
}

/// The node's IPv4 address on a link that needs one. `number` is unique among the lab's interfaces.
pub(crate) fn link_ipv4(node: &Node, number: usize) -> Ipv4Addr {
    let is_distinct = daemon(&node.routing).is_some_and(|daemon| daemon.needs_distinct_link_addresses());
    if is_distinct { Plan::ipv4_link_local(number) } else { node.ipv4 }
}
