//! olsrd2.

use meshbed_model::{Node, NodeId, Plan};
use meshbed_protocols::olsrv2::{Config, PORT};

use super::{ControlTraffic, Daemon, Launch, Program, Start, other_prefixes};
use crate::host::programs::Installed;

pub(super) struct Olsrd2<'a>(pub &'a Config);

impl Daemon for Olsrd2<'_> {
    fn program(&self) -> Program {
        Program::Installed(Installed::Unpackaged { name: "olsrd2", variable: "MESHBED_OLSRD2" })
    }

    fn launch(&self, start: &Start<'_>) -> Launch {
        Launch::new(
            config_text(start.plan, start.id, self.0, &start.interfaces),
            &[&"--load", &start.config_file],
        )
    }

    fn control_traffic(&self) -> ControlTraffic {
        ControlTraffic::UdpPort(PORT)
    }

    fn needs_ipv4_on_links(&self) -> bool {
        true
    }

    /// It joins multicast groups by address.
    fn needs_distinct_link_addresses(&self) -> bool {
        true
    }
}

fn config_text(plan: &Plan, id: NodeId, config: &Config, interfaces: &[String]) -> String {
    let entry =
        |key: &str, time: std::time::Duration| format!("  {key} {:.3}\n", time.as_secs_f64().max(0.1));
    // Its own hold times are a fixed 20 s and 300 s, whatever the intervals are.
    let tc = entry("tc_interval", config.tc_interval) + &entry("tc_validity", config.tc_hold_time());
    let hello =
        entry("hello_interval", config.hello_interval) + &entry("hello_validity", config.hello_hold_time());
    let Node { ipv4, ipv6, .. } = plan.nodes[id];
    // With no lock file, several can run on one host. Neighbours' own addresses are routed only on request.
    let mut text = format!(
        "[global]
  lockfile -
[log]
  stderr true
[olsrv2]
  nhdp_routable true
  originator {ipv4}/32
  originator {ipv6}/128
  originator default_reject
{tc}[interface=lo]
"
    );
    let ends = plan
        .links
        .iter()
        .flat_map(|link| [(link, 0), (link, 1)])
        .filter(|(link, side)| link.ends[*side] == id);
    let rates: Vec<_> =
        ends.map(|(link, side)| (link.interface(side), link.impairments[1 - side].nominal_rate())).collect();
    text.extend(
        other_prefixes(&plan.nodes[id])
            .enumerate()
            .map(|(number, prefix)| format!("[lan=n{number}]\n  prefix {prefix}\n")),
    );
    for name in interfaces {
        text += &format!("[interface={name}]\n{hello}");
        if let Some((_, rate)) = rates.iter().find(|(wired, _)| wired == name) {
            text += &format!("  l2default rx_bitrate {}\n", rate.0);
        }
    }
    text
}
