//! The lab's view of the file system: the host's, with its own /proc, /run and /etc/hosts.

use std::fmt::Write;
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::Context;
use meshbed_model::Node;
use nix::mount::{MsFlags, mount};

/// Where `ip netns` looks too, so that it works inside a lab.
pub(crate) const NAMESPACES: &str = "/run/netns";
/// Holds the daemon under its own name, and is on the PATH of commands in nodes.
pub(crate) const BIN: &str = "/run/meshbed/bin";
pub(crate) const NODES: &str = "/run/meshbed/nodes";
const HOSTS: &str = "/run/meshbed/hosts";
const PLAIN: MsFlags = MsFlags::MS_NOSUID.union(MsFlags::MS_NODEV).union(MsFlags::MS_NOEXEC);
const NOTHING: Option<&str> = None;

/// A file of one node's daemon, such as its configuration or its socket.
pub(crate) fn node_file(node: &str, extension: &str) -> PathBuf {
    format!("{NODES}/{node}.{extension}").into()
}

/// Keeps what we mount from reaching the host, and shows the new PID namespace in /proc.
pub(super) fn make_private() -> anyhow::Result<()> {
    mount(NOTHING, "/", NOTHING, MsFlags::MS_REC | MsFlags::MS_PRIVATE, NOTHING)
        .context("cannot make mounts private")?;
    mount_fresh("proc", "/proc").context("cannot mount /proc")
}

pub(crate) fn mount_fresh(kind: &str, at: &str) -> nix::Result<()> {
    mount(Some(kind), at, Some(kind), PLAIN, NOTHING)
}

/// Has the kernel forget the names that were looked up in /proc. It keeps `sys/net/ipv4` once for each namespace
/// that has used it, and searches them all for every new one.
pub(crate) fn forget_proc_names() {
    // Where this is refused, building is only slower.
    mount(NOTHING, "/proc", NOTHING, PLAIN | MsFlags::MS_REMOUNT, NOTHING).ok();
}

pub(crate) fn bind(from: &Path, to: &Path) -> anyhow::Result<()> {
    let bound = mount(Some(from), to, NOTHING, MsFlags::MS_BIND | MsFlags::MS_REC, NOTHING);
    bound.with_context(|| format!("cannot mount over {}", to.display()))
}

/// Gives the lab an empty /run, in which daemons find neither the host's PID files nor its resolver.
///
/// Symbolic links are kept, as some systems reach every program through one, and so is whatever is, or
/// holds, any of `needed`.
pub(crate) fn replace_run(needed: &[&Path]) -> anyhow::Result<()> {
    let needed: Vec<_> = needed.iter().filter_map(|path| path.canonicalize().ok()).collect();
    let (mut links, mut folders) = (Vec::new(), Vec::new());
    for path in fs::read_dir("/run")?.flatten().map(|entry| entry.path()) {
        if let Ok(target) = path.read_link() {
            links.push((target, path));
        } else if needed.iter().any(|needed| needed.starts_with(&path)) {
            folders.push((File::options().read(true).custom_flags(libc::O_PATH).open(&path)?, path));
        }
    }
    mount_fresh("tmpfs", "/run").context("cannot mount a private /run")?;
    for (target, path) in links {
        symlink(target, path)?;
    }
    for (folder, path) in folders {
        if folder.metadata()?.is_dir() { fs::create_dir(&path) } else { fs::write(&path, "") }?;
        bind(format!("/proc/self/fd/{}", folder.as_raw_fd()).as_ref(), &path)?;
    }
    [NAMESPACES, BIN, NODES].into_iter().try_for_each(fs::create_dir_all)?;
    mount_fresh("tmpfs", NAMESPACES)?;
    // By way of /proc, so that it survives the binary being replaced during a run.
    Ok(symlink(format!("/proc/{}/exe", std::process::id()), Path::new(BIN).join("meshbed-node"))?)
}

/// Makes every node's name resolve to its addresses.
pub(crate) fn replace_hosts(nodes: &[Node]) -> anyhow::Result<()> {
    let mut hosts = String::from("127.0.0.1 localhost\n::1 localhost\n");
    for node in nodes {
        node.addresses().try_for_each(|address| writeln!(hosts, "{address} {}", node.name))?;
    }
    fs::write(HOSTS, hosts)?;
    bind(HOSTS.as_ref(), "/etc/hosts".as_ref())
}
