//! A node's network namespace.

use std::fs::File;
use std::net::IpAddr;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use meshbed_daemon::linux::sysctl;
use meshbed_model::Node;
use netns_rs::NetNs;
use rtnetlink::LinkUnspec;
use rtnetlink::packet_route::address::{AddressHeaderFlags, AddressScope};

use super::Netlink;
use crate::sandbox::mounts::{self, NAMESPACES};

pub(crate) const LOOPBACK: u32 = 1;

/// Set before any interface exists, so that each inherits them.
const SETTINGS: &[(&str, &str)] = &[
    ("net.ipv4.ip_forward", "1"),
    ("net.ipv6.conf.all.forwarding", "1"),
    // Duplicate address detection would hold up the start by seconds.
    ("net.ipv6.conf.all.accept_dad", "0"),
    ("net.ipv6.conf.default.accept_dad", "0"),
    ("net.ipv6.conf.default.router_solicitations", "0"),
    // Docker turns IPv6 off in a container that has no network.
    ("net.ipv6.conf.all.disable_ipv6", "0"),
    ("net.ipv6.conf.default.disable_ipv6", "0"),
    // Paths in a mesh are asymmetric, and leave by the interface they came in on.
    ("net.ipv4.conf.all.rp_filter", "0"),
    ("net.ipv4.conf.default.rp_filter", "0"),
    ("net.ipv4.conf.all.send_redirects", "0"),
    ("net.ipv4.conf.default.send_redirects", "0"),
    ("net.ipv4.conf.all.accept_redirects", "0"),
    // And they can be longer than 64 hops.
    ("net.ipv4.ip_default_ttl", "255"),
    ("net.ipv6.conf.default.hop_limit", "255"),
    // A new namespace copies these from the host, and unnumbered links need them off.
    ("net.ipv4.conf.all.arp_ignore", "0"),
    ("net.ipv4.conf.default.arp_ignore", "0"),
    ("net.ipv4.conf.all.arp_filter", "0"),
    ("net.ipv4.conf.default.arp_filter", "0"),
];

/// The sysctls that a node needs.
pub fn sysctls(node: &Node) -> impl Iterator<Item = (&'static str, &'static str)> + use<> {
    // Its daemon would do this itself, but may not in a container.
    SETTINGS
        .iter()
        .copied()
        .chain(node.routing.has_backpressure().then_some(("net.ipv4.tcp_early_demux", "0")))
}

struct LabRun;

impl netns_rs::Env for LabRun {
    fn persist_dir(&self) -> PathBuf {
        NAMESPACES.into()
    }

    /// The default shares the folder with other mount namespaces, which is what a lab must not do.
    fn init(&self) -> netns_rs::Result<()> {
        Ok(())
    }
}

pub(crate) struct Namespace {
    netns: NetNs<LabRun>,
    pub netlink: Netlink,
}

impl Namespace {
    /// A namespace that forwards packets, with the node's addresses on its loopback interface.
    ///
    /// It is a new one, unless the node's `container` has brought one.
    pub(crate) async fn create(node: &Node, container: Option<File>) -> anyhow::Result<Self> {
        let netns = match container {
            Some(file) => {
                let path = Path::new(NAMESPACES).join(&node.name);
                File::create(&path)?;
                mounts::bind(format!("/proc/self/fd/{}", file.as_raw_fd()).as_ref(), &path)?;
                NetNs::get_from_env(&node.name, LabRun)?
            }
            None => NetNs::new_with_env(&node.name, LabRun)?,
        };
        let netlink = netns.run(|_| {
            sysctls(node).try_for_each(|(name, value)| sysctl::set(name, value))?;
            anyhow::Ok(Netlink::open()?)
        })??;
        let namespace = Self { netns, netlink };
        namespace.bring_up(LOOPBACK).await?;
        for address in node.addresses() {
            namespace.add_address(LOOPBACK, address).await?;
        }
        Ok(namespace)
    }

    pub(crate) async fn bring_up(&self, index: u32) -> anyhow::Result<()> {
        Ok(self.netlink.handle.link().set(LinkUnspec::new_with_index(index).up().build()).execute().await?)
    }

    pub(crate) async fn add_address(&self, index: u32, address: IpAddr) -> anyhow::Result<()> {
        let length = ipnet::IpNet::from(address).prefix_len();
        let mut request = self.netlink.handle.address().add(index, address, length);
        // With a wider scope it would become the source of packets for far nodes, which cannot answer it.
        if matches!(address, IpAddr::V4(address) if address.is_link_local()) {
            request.message_mut().header.scope = AddressScope::Link;
        }
        // Otherwise it is tentative for a moment, even with detection off, and no socket can be bound to it.
        if address.is_ipv6() {
            request.message_mut().header.flags = AddressHeaderFlags::Nodad;
        }
        Ok(request.execute().await?)
    }

    /// Runs `work` with this thread inside the namespace. Sockets and children made there stay there.
    pub(crate) fn within<T>(&self, work: impl FnOnce() -> std::io::Result<T>) -> anyhow::Result<T> {
        Ok(self.netns.run(|_| work())??)
    }

    pub(crate) fn interfaces(&self) -> anyhow::Result<Vec<(u32, String)>> {
        self.within(super::interfaces::list)
    }

    pub(crate) fn file(&self) -> &File {
        self.netns.file()
    }
}

/// Lets go of every node's namespace. One unmount does it: each would wait for the kernel on its own.
pub(crate) fn release_all(namespaces: Vec<Namespace>) {
    drop(namespaces);
    // If this fails they go a moment later, with the sandbox.
    nix::mount::umount2(NAMESPACES, nix::mount::MntFlags::MNT_DETACH).ok();
}
