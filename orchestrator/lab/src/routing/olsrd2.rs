//! olsrd2.

use std::time::Duration;

use meshbed_medium::Path;
use meshbed_model::units::Bitrate;
use meshbed_model::{Link, Medium, Node, NodeId, OLSRD2_TICK, Plan};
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
    let tc = timer("tc", config.tc_interval, config.tc_hold_time);
    let hello = timer("hello", config.hello_interval, config.hello_hold_time);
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
    text.extend(
        other_prefixes(&plan.nodes[id])
            .enumerate()
            .map(|(number, prefix)| format!("[olsrv2_lan=n{number}]\n  prefix {prefix}\n")),
    );
    let rates = bitrates(plan, id);
    for name in interfaces {
        text += &format!("[interface={name}]\n{hello}");
        text.extend(rates.iter().filter(|(interface, _)| interface == name).map(|(_, line)| line.as_str()));
    }
    text
}

/// Its own hold times are a fixed 20 s and 300 s, whatever the intervals are.
fn timer(message: &str, interval: Duration, hold_time: Option<Duration>) -> String {
    let interval = interval.max(OLSRD2_TICK);
    let [interval, validity] = [interval, hold_time.unwrap_or(3 * interval).max(OLSRD2_TICK)]
        .map(|time| format!("{}.{:03}", time.as_secs(), time.subsec_millis()));
    format!("  {message}_interval {interval}\n  {message}_validity {validity}\n")
}

/// The lines that give incoming bitrates, each with its interface. Without one, a link passes for 1 kbit/s.
fn bitrates(plan: &Plan, id: NodeId) -> Vec<(String, String)> {
    // It keeps them in an `int`. The metric is at its least by then.
    let shown = |rate: Bitrate| rate.0.min(i32::MAX as u64);
    let default = |rate| format!("  l2default rx_bitrate {}\n", shown(rate));
    let radios = plan.radios[plan.radios_of(id)].iter().map(|radio| {
        let channel = &plan.channels[radio.channel];
        (radio.interface(), default(channel.rate.unwrap_or(channel.basic_rate)))
    });
    let ends = plan.links.iter().flat_map(|link| [(link, 0), (link, 1)]);
    let links = ends.filter(|(link, side)| link.ends[*side] == id).filter_map(|(link, side)| {
        let line = match link.pair {
            None => default(link.impairments[1 - side].nominal_rate()),
            Some(pair) => {
                let mac = plan.radios[pair.radios[1 - side]].mac().map(|octet| format!("{octet:02x}"));
                let rate = shown(fixed_radio_rate(plan, link, 1 - side)?);
                format!("  l2neighbor rx_bitrate {rate} {}\n", mac.join(":"))
            }
        };
        Some((link.interface(side), line))
    });
    radios.chain(links).collect()
}

/// The rate at which one end of a pair of radios sends at time 0, unless either roams or the kernel chooses it.
fn fixed_radio_rate(plan: &Plan, link: &Link, side: usize) -> Option<Bitrate> {
    let is_fixed = plan.channels[link.pair?.channel].medium == Medium::Builtin
        && link.ends.iter().all(|&node| plan.nodes[node].motion.is_none());
    Path::at_start(plan, link, side).filter(|_| is_fixed).map(|path| path.rate.bitrate())
}
