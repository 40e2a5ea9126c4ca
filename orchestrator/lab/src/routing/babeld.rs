//! babeld.

use meshbed_daemon::linux::route::route_to;
use meshbed_model::Node;
use meshbed_protocols::babel::{Config, LinkCost, PORT};
use rtnetlink::packet_route::route::{RouteAttribute, RouteMessage, RouteType};

use super::{ControlTraffic, Daemon, Launch, Program, Start, other_prefixes};
use crate::host::programs::Installed;
use crate::sandbox::mounts::node_file;

/// Behind anything that a daemon or a user adds.
const LAST_RESORT: u32 = 1 << 30;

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

fn config_text(node: &Node, config: &Config, interfaces: &[String]) -> String {
    let mut defaults = format!("hello-interval {}", config.hello_interval.as_secs_f64());
    if let Some(interval) = config.update_interval {
        defaults += &format!(" update-interval {}", interval.as_secs_f64());
    }
    defaults += &match config.metric {
        LinkCost::Hop => format!(" link-quality false rxcost {}", config.hop_cost),
        LinkCost::Etx | LinkCost::Rtt => " link-quality true rxcost 256".into(),
    };
    if config.metric == LinkCost::Rtt {
        // It reads milliseconds to three places, and refuses 0.
        let [min, max] = [config.rtt_min, config.rtt_max].map(|time| time.as_micros().max(1) as f64 / 1e3);
        defaults += &format!(" enable-timestamps true rtt-min {min:.3} rtt-max {max:.3}");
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
