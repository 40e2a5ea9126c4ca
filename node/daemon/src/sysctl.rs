//! What /proc/sys says about this host.

/// Whether the kernel takes IPv6 next hops for IPv4 routes.
pub fn has_ipv4_via_ipv6() -> bool {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let mut numbers =
        release.split(|c: char| !c.is_ascii_digit()).map_while(|number| number.parse::<u32>().ok());
    numbers.next().zip(numbers.next()).is_none_or(|version| version >= (5, 2))
}

const FORWARDING: [&str; 2] = ["net.ipv6.conf.all.forwarding", "net.ipv4.ip_forward"];

/// Whether a sysctl is known to be 0.
pub(crate) fn is_off(setting: &str) -> bool {
    std::fs::read_to_string(format!("/proc/sys/{}", setting.replace('.', "/")))
        .is_ok_and(|value| value.trim() == "0")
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
