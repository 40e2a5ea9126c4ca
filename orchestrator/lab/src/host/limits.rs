//! Whether the host's limits leave room for a lab. Past them it would fail halfway, or look like a protocol fault.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::bail;
use meshbed_model::{Observer, Plan, Unit};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use meshbed_daemon::linux::sysctl;

pub(crate) const NEIGHBOUR_LIMITS: [&str; 2] =
    ["net.ipv4.neigh.default.gc_thresh3", "net.ipv6.neigh.default.gc_thresh3"];

// The least that each takes in the kernel, in bytes. A lab that might fit is not refused.
const NAMESPACE_BYTES: u64 = 100_000;
const WIRE_BYTES: u64 = 40_000;
const DAEMON_BYTES: u64 = 200_000;

/// Raises a limit of this process as far as it goes, and returns it.
fn raise(resource: Resource) -> anyhow::Result<u64> {
    let (soft, hard) = getrlimit(resource)?;
    let limit = hard.min(1 << 20).max(soft);
    setrlimit(resource, limit, hard)?;
    Ok(limit)
}

pub(crate) fn raise_file_limit() -> anyhow::Result<u64> {
    raise(Resource::RLIMIT_NOFILE)
}

/// Names the first limit that is too low for `plan`, and how to raise it.
pub(crate) fn check(plan: &Plan) -> anyhow::Result<()> {
    let [nodes, wires, radios] = [plan.nodes.len(), plan.wires().len(), plan.radios.len()].map(|n| n as u64);
    let daemons = plan.nodes.iter().filter(|node| node.routing.has_daemon()).count() as u64;

    let per_node = if plan.observer() == Observer::Probes { 6 } else { 4 };
    let files = per_node * nodes + 2 * wires + radios + 4 * plan.flows.len() as u64 + 100;
    enough(files, "open files", Some(raise_file_limit()?), &format!("`ulimit -n {files}`"))?;

    let processes = daemons + 10;
    let own = raise(Resource::RLIMIT_NPROC)?;
    let own = (!nix::unistd::getuid().is_root()).then_some(own);
    enough(
        processes,
        "processes",
        own,
        &format!("`ulimit -u {}`, plus what you run already", 2 * processes),
    )?;
    let cure = "its cgroup's pids.max: TasksMax in systemd, --pids-limit in Docker";
    enough(processes, "processes", cgroup_limit("pids.max"), cure)?;

    // All namespaces share one neighbour table. Every interface has an entry for its neighbour, and with IPv6
    // one for the protocol's group. A radio has entries only for the neighbours that it uses.
    let on_air = (2 * (plan.links.len() as u64 - wires) + radios).min(16 * radios);
    let neighbours = NEIGHBOUR_LIMITS.into_iter().zip([2 * wires + on_air, 4 * wires + on_air]);
    for (name, needed) in neighbours.chain([("user.max_net_namespaces", nodes + 1)]) {
        if let Some(limit) = sysctl::get(name).filter(|&limit| limit < needed) {
            let ample = (2 * needed).next_power_of_two();
            bail!(
                "this lab needs {name} to be {needed} and it is {limit}; run `sudo sysctl -w {name}={ample}`"
            );
        }
    }

    let bytes = nodes * NAMESPACE_BYTES + wires * WIRE_BYTES + daemons * DAEMON_BYTES;
    let limits =
        [(meminfo("MemAvailable:"), "is free"), (cgroup_limit("memory.max"), "is its cgroup's memory.max")];
    let swap = meminfo("SwapFree:").unwrap_or(0);
    for (limit, which) in limits {
        if let Some(limit) = limit.filter(|&limit| limit.saturating_add(swap) < bytes) {
            let [bytes, limit] = [bytes, limit].map(|bytes| Unit::Bytes.show(bytes as f64));
            bail!(
                "this lab needs at least {bytes} of memory and {limit} {which}; `meshbed sim` needs far less"
            );
        }
    }
    Ok(())
}

fn enough(needed: u64, what: &str, limit: Option<u64>, cure: &str) -> anyhow::Result<()> {
    match limit {
        Some(limit) if limit < needed => {
            bail!("this lab needs {needed} {what} and the limit is {limit}; raise it with {cure}")
        }
        _ => Ok(()),
    }
}

/// In bytes.
fn meminfo(key: &str) -> Option<u64> {
    let table = fs::read_to_string("/proc/meminfo").ok()?;
    let line = table.lines().find_map(|line| line.strip_prefix(key))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

/// The lowest value of a limit in this process's cgroup and those above it.
fn cgroup_limit(file: &str) -> Option<u64> {
    let groups = fs::read_to_string("/proc/self/cgroup").ok()?;
    let own = Path::new(groups.lines().find_map(|line| line.strip_prefix("0::/"))?);
    let files =
        own.ancestors().map(|group| PathBuf::from_iter([Path::new("/sys/fs/cgroup"), group, file.as_ref()]));
    files.filter_map(|file| fs::read_to_string(file).ok()?.trim().parse().ok()).min()
}
