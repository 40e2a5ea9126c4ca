//! The settings under /proc/sys, by their dotted names. Those under `net` are of the calling thread's namespace.

use std::{fs, io};

use anyhow::Context;

const FORWARDING: [&str; 2] = ["net.ipv6.conf.all.forwarding", "net.ipv4.ip_forward"];

fn path(name: &str) -> String {
    format!("/proc/sys/{}", name.replace('.', "/"))
}

fn text(name: &str) -> io::Result<String> {
    fs::read_to_string(path(name))
}

/// The value of a setting that is one number, if the kernel has it.
pub fn get(name: &str) -> Option<u64> {
    text(name).ok()?.trim().parse().ok()
}

/// Changes a setting.
pub fn set(name: &str, value: &str) -> anyhow::Result<()> {
    fs::write(path(name), value).with_context(|| format!("cannot set {name}"))
}

/// Whether a setting is known to be 0.
pub(crate) fn is_off(name: &str) -> bool {
    get(name) == Some(0)
}

/// Whether the kernel takes IPv6 next hops for IPv4 routes.
pub fn has_ipv4_via_ipv6() -> bool {
    let release = text("kernel.osrelease").unwrap_or_default();
    let mut numbers =
        release.split(|c: char| !c.is_ascii_digit()).map_while(|number| number.parse::<u32>().ok());
    numbers.next().zip(numbers.next()).is_none_or(|version| version >= (5, 2))
}

pub(crate) fn forwards(ipv4: bool) -> bool {
    !is_off(FORWARDING[usize::from(ipv4)])
}

/// Whether a host forwards is its owner's decision, so we only point it out.
pub(crate) fn warn_unless_forwarding() {
    for setting in FORWARDING.into_iter().filter(|setting| is_off(setting)) {
        tracing::warn!("routes through this host will not work until you run: sysctl -w {setting}=1");
    }
}
