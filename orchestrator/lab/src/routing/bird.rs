//! BIRD, speaking Babel.

use meshbed_model::Node;
use meshbed_protocols::babel::{Config, LinkCost, PORT};

use super::{ControlTraffic, Daemon, Launch, Program, Start, other_prefixes};
use crate::host::programs::Installed;

pub(super) struct Bird<'a>(pub &'a Config);

impl Daemon for Bird<'_> {
    fn program(&self) -> Program {
        Program::Installed(Installed::Packaged { name: "bird", package: "bird2" })
    }

    fn launch(&self, start: &Start<'_>) -> Launch {
        Launch::new(
            config_text(start.node, self.0),
            &[&"-f", &"-s", &start.socket, &"-c", &start.config_file],
        )
    }

    fn control_traffic(&self) -> ControlTraffic {
        ControlTraffic::UdpPort(PORT)
    }

    fn needs_ipv4_on_links(&self) -> bool {
        true
    }
}

fn config_text(node: &Node, config: &Config) -> String {
    let mut options = match config.metric {
        LinkCost::Hop => format!("type wired; rxcost {};", config.hop_cost),
        LinkCost::Etx | LinkCost::Rtt => "type wireless;".into(),
    };
    options += &format!(" hello interval {} us;", config.hello_interval.as_micros());
    if let Some(interval) = config.update_interval {
        options += &format!(" update interval {} us;", interval.as_micros());
    }
    let id = node.ipv4;
    let [ipv4, ipv6] = [true, false].map(|ipv4| {
        let prefixes = other_prefixes(node).filter(|prefix| prefix.addr().is_ipv4() == ipv4);
        prefixes.map(|prefix| format!(" route {prefix} unreachable;")).collect::<String>()
    });
    format!(
        r#"router id {id};
log stderr all;
protocol device {{}}
protocol direct {{ ipv4; ipv6; interface "lo"; }}
protocol static {{ ipv4;{ipv4} }}
protocol static {{ ipv6;{ipv6} }}
protocol kernel {{ ipv4 {{ export where source = RTS_BABEL; }}; }}
protocol kernel {{ ipv6 {{ export where source = RTS_BABEL; }}; }}
protocol babel {{
    randomize router id yes;
    ipv4 {{ import all; export all; }};
    ipv6 {{ import all; export all; }};
    interface "eth*", "wlan*" {{ {options} }};
}}
"#
    )
}
