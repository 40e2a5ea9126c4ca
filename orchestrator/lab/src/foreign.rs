//! Configuration for other people's daemons. It holds only numbers and names that meshbed made up.

use ipnet::IpNet;
use meshbed_model::{Node, NodeId, Plan};
use meshbed_protocols::babel::{Config, LinkCost};
use meshbed_protocols::olsrv2;

/// What a node announces besides its own addresses.
fn beyond(node: &Node) -> impl Iterator<Item = IpNet> {
    node.prefixes().into_iter().skip(2)
}

pub(crate) fn babeld(node: &Node, config: &Config, interfaces: &[String]) -> String {
    let mut defaults = format!("hello-interval {}", config.hello_interval.as_secs_f64());
    if let Some(interval) = config.update_interval {
        defaults += &format!(" update-interval {}", interval.as_secs_f64());
    }
    defaults += &match config.metric {
        LinkCost::Hop => format!(" link-quality false rxcost {}", config.hop_cost),
        LinkCost::Etx | LinkCost::Rtt => " link-quality true rxcost 256".into(),
    };
    if config.metric == LinkCost::Rtt {
        let [min, max] = [config.rtt_min, config.rtt_max].map(|time| time.as_millis().max(1));
        let penalty = config.max_rtt_penalty;
        defaults += &format!(" enable-timestamps true rtt-min {min} rtt-max {max} max-rtt-penalty {penalty}");
    }
    // Neighbours on one radio need not hear each other, so routes must go back out where they came in.
    let options = |name: &str| if name.starts_with("wlan") { " split-horizon false" } else { "" };
    let interfaces: String =
        interfaces.iter().map(|name| format!("interface {name}{}\n", options(name))).collect();
    let Node { ipv4, ipv6, .. } = node;
    let announced: String = beyond(node)
        .map(|prefix| format!("redistribute ip {prefix} eq {} allow\n", prefix.prefix_len()))
        .collect();
    // The lab has set the kernel up, which a container may not do. A babeld that was killed has lost its seqno, and only a new router-id gets it heard at once.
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

pub(crate) fn bird(node: &Node, config: &Config) -> String {
    let mut options = match config.metric {
        LinkCost::Hop => format!("type wired; rxcost {};", config.hop_cost),
        LinkCost::Etx | LinkCost::Rtt => "type wireless;".into(),
    };
    options += &format!(" hello interval {} ms;", config.hello_interval.as_millis());
    if let Some(interval) = config.update_interval {
        options += &format!(" update interval {} ms;", interval.as_millis());
    }
    let id = node.ipv4;
    let [ipv4, ipv6] = [true, false].map(|ipv4| {
        let prefixes = beyond(node).filter(|prefix| prefix.addr().is_ipv4() == ipv4);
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

pub(crate) fn olsrd2(plan: &Plan, id: NodeId, config: &olsrv2::Config, interfaces: &[String]) -> String {
    let entry = |key: &str, time: Option<std::time::Duration>| {
        time.map(|time| format!("  {key} {:.3}\n", time.as_secs_f64().max(0.1))).unwrap_or_default()
    };
    let tc = entry("tc_interval", Some(config.tc_interval)) + &entry("tc_validity", config.tc_hold_time);
    let hello = entry("hello_interval", Some(config.hello_interval))
        + &entry("hello_validity", config.hello_hold_time);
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
        beyond(&plan.nodes[id])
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
