//! babeld.

use meshbed_daemon::linux::route::route_to;
use meshbed_model::Node;
use meshbed_protocols::babel::{Config, LinkCost, PORT};
use rtnetlink::packet_route::route::{RouteAttribute, RouteMessage, RouteType};

use super::{ControlTraffic, Daemon, Launch, Program, Start, other_prefixes};
use crate::host::programs::Installed;
use crate::sandbox::mounts::node_file;

/// Behind what a daemon or a user adds. With a higher metric, babeld would ignore a route to `::/0`.
const LAST_RESORT: u32 = 0xfffe;

pub(super) struct Babeld<'a>(pub &'a Config);

impl Daemon for Babeld<'_> {
    fn program(&self) -> Program {
        Program::Installed(Installed::Packaged { name: "babeld", package: "babeld" })
    }

    fn launch(&self, start: &Start<'_>) -> Launch {
        // It deletes its state file at start, so that must be one of the lab's own.
        let state = node_file(&start.node.name, "state");
        Launch::new(
            config_text(start.node, self.0, &start.interfaces),
            &[&"-I", &"", &"-S", &state, &"-g", &start.socket, &"-c", &start.config_file],
        )
    }

    fn control_traffic(&self) -> ControlTraffic {
        ControlTraffic::UdpPort(PORT)
    }

    /// It announces only what it finds in the kernel's table.
    fn initial_routes(&self, node: &Node) -> Vec<RouteMessage> {
        let routes = other_prefixes(node).map(|prefix| {
            let mut route = route_to(prefix);
            route.header.kind = RouteType::Unreachable;
            route.attributes.push(RouteAttribute::Priority(LAST_RESORT));
            route
        });
        routes.collect()
    }
}

/// It reads three decimal places, and more than nine overflow.
fn thousandths(count: u128) -> String {
    format!("{}.{:03}", count / 1000, count % 1000)
}

fn config_text(node: &Node, config: &Config, interfaces: &[String]) -> String {
    // Its own default is four hellos too, but overflows the 16 bits in which an update states it.
    let update = config.update_interval.unwrap_or(4 * config.hello_interval).min(Config::MAX_INTERVAL);
    let [hello, update] = [config.hello_interval, update].map(|time| thousandths(time.as_millis()));
    let mut defaults = format!("hello-interval {hello} update-interval {update}");
    defaults += &match config.metric {
        LinkCost::Hop => format!(" link-quality false rxcost {}", config.hop_cost),
        LinkCost::Etx | LinkCost::Rtt => " link-quality true rxcost 256".into(),
    };
    if config.metric == LinkCost::Rtt {
        // It refuses 0, and replaces a maximum that is not above the minimum.
        let min = config.rtt_min.as_micros().max(1);
        let [min, max] = [min, config.rtt_max.as_micros().max(min + 1)].map(thousandths);
        defaults += &format!(" enable-timestamps true rtt-min {min} rtt-max {max}");
        // It refuses a penalty of 0 too, which is what a wired interface has without one.
        if config.max_rtt_penalty > 0 {
            defaults += &format!(" max-rtt-penalty {}", config.max_rtt_penalty);
        }
    }
    // Neighbours on one radio need not hear each other, so routes must go back out where they came in.
    let options = |name: &str| if name.starts_with("wlan") { " split-horizon false" } else { "" };
    let interfaces: String =
        interfaces.iter().map(|name| format!("interface {name}{}\n", options(name))).collect();
    let Node { ipv4, ipv6, .. } = node;
    let announced: String = other_prefixes(node)
        .map(|prefix| format!("redistribute ip {prefix} eq {} allow\n", prefix.prefix_len()))
        .collect();
    // The lab has set the kernel up, which a container may not do. A babeld that was killed has lost its seqno,
    // and only a new router-id gets it heard at once.
    format!(
        "random-id true
skip-kernel-setup true
default type wired {defaults}
{interfaces}redistribute local ip {ipv4}/32 allow
redistribute local ip {ipv6}/128 allow
redistribute local deny
{announced}"
    )
}
