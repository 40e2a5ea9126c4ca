//! The orchestrator's network namespace, which holds the far end of every node's every interface.

use std::fs::File;
use std::os::fd::AsRawFd;

use anyhow::Context;
use meshbed_model::{LinkId, NodeId};
use nix::sched::{CloneFlags, unshare};
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::link::{InfoData, InfoKind, InfoVeth, LinkAttribute};
use rtnetlink::packet_route::nsid::{NsidAttribute, NsidMessage};
use rtnetlink::{Handle, LinkMessageBuilder, LinkUnspec, LinkVeth};

use super::request::ask;
use crate::node::Netlink;
use meshbed_daemon::linux::sysctl;

/// Far from any node's interface index: the kernel delays carrier changes on a pair whose two are equal.
const FIRST_INDEX: u32 = 1_000_000;
/// Beyond that of any port.
const FIRST_QUEUE_INDEX: u32 = 1_000_000_000;

/// The hub's end of a veth pair. A wire has two, with adjacent numbers. Those of radios follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Port(pub usize);

impl Port {
    pub(super) fn both(link: LinkId) -> [Self; 2] {
        [Self(2 * link), Self(2 * link + 1)]
    }

    pub(super) fn link(self) -> LinkId {
        self.0 / 2
    }

    pub(super) fn side(self) -> usize {
        self.0 % 2
    }

    pub(super) fn peer(self) -> Self {
        Self(self.0 ^ 1)
    }

    pub(crate) fn index(self) -> u32 {
        FIRST_INDEX + self.0 as u32
    }
}

/// An interface of the hub.
#[derive(Clone, Copy)]
pub(super) enum Device {
    Port(Port),
    /// Where netem queues what entered by a port. The two of a link are a veth pair.
    Queue(Port),
}

impl Device {
    pub(super) fn name(self) -> String {
        match self {
            Self::Port(port) => format!("p{}", port.0),
            Self::Queue(port) => format!("q{}", port.0),
        }
    }

    pub(super) fn index(self) -> u32 {
        match self {
            Self::Port(port) => port.index(),
            Self::Queue(port) => FIRST_QUEUE_INDEX + port.0 as u32,
        }
    }
}

/// The node's end of a veth pair.
pub(crate) struct NodeEnd<'a> {
    pub namespace: &'a File,
    pub name: String,
    pub index: u32,
    pub mac: [u8; 6],
}

/// What came into a port from its node, and what went out to it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Counters {
    pub(super) packets_in: u64,
    pub(super) bytes_out: u64,
    /// Frames that the kernel had no room for, on their way in, out, and out of the port's queue.
    pub(super) overruns: [u64; 3],
    /// What netem dropped of the node's packets, in the queue and on the line.
    pub(super) netem_drops: [u32; 2],
}

pub(crate) struct Hub {
    netlink: Netlink,
}

impl Hub {
    /// Moves this thread out of the host's network for good, so nothing it makes can end up there.
    pub(crate) fn enter() -> anyhow::Result<Self> {
        unshare(CloneFlags::CLONE_NEWNET).context("cannot make a network namespace")?;
        // The ports themselves must stay silent.
        sysctl::set("net.ipv6.conf.default.disable_ipv6", "1")?;
        Ok(Self { netlink: Netlink::open()? })
    }

    /// Makes the kernel call a node's namespace by the node's number, which must come before its first port.
    pub(crate) async fn set_namespace_id(&self, node: NodeId, namespace: &File) -> anyhow::Result<()> {
        let mut message = NsidMessage::default();
        message.attributes =
            vec![NsidAttribute::Fd(namespace.as_raw_fd().cast_unsigned()), NsidAttribute::Id(node as i32)];
        Ok(ask(self.handle(), RouteNetlinkMessage::NewNsId(message), 0).await.map(drop)?)
    }

    /// Both ends are down at first.
    pub(crate) async fn add_port(&self, port: Port, mtu: u32, end: NodeEnd<'_>) -> anyhow::Result<()> {
        let peer = LinkUnspec::new_with_name(&end.name).index(end.index).address(end.mac.into());
        self.add_veth(Device::Port(port), mtu, peer.setns_by_fd(end.namespace.as_raw_fd())).await
    }

    /// Makes the two devices for a link's queues, which are down at first.
    pub(super) async fn add_queues(&self, link: LinkId, mtu: u32) -> anyhow::Result<()> {
        let [near, far] = Port::both(link).map(Device::Queue);
        self.add_veth(near, mtu, LinkUnspec::new_with_name(&far.name()).index(far.index())).await
    }

    async fn add_veth(
        &self,
        device: Device,
        mtu: u32,
        peer: LinkMessageBuilder<LinkUnspec>,
    ) -> anyhow::Result<()> {
        // The default is a queue per CPU, which costs memory and time on a large host.
        fn narrow<T>(link: LinkMessageBuilder<T>, mtu: u32) -> LinkMessageBuilder<T> {
            link.mtu(mtu)
                .append_extra_attribute(LinkAttribute::NumTxQueues(1))
                .append_extra_attribute(LinkAttribute::NumRxQueues(1))
        }
        let peer = InfoData::Veth(InfoVeth::Peer(narrow(peer, mtu).build()));
        let pair = LinkMessageBuilder::<LinkVeth>::new_with_info_kind(InfoKind::Veth);
        let pair = narrow(pair, mtu).name(device.name()).index(device.index()).set_info_data(peer);
        Ok(self.netlink.handle.link().add(pair.build()).execute().await?)
    }

    pub(super) fn handle(&self) -> &Handle {
        &self.netlink.handle
    }

    /// Gives an interface that is down the name and address that it will have in its node.
    pub(crate) async fn relabel(&self, index: u32, name: String, mac: [u8; 6]) -> anyhow::Result<()> {
        let link = LinkUnspec::new_with_index(index).name(name).address(mac.into());
        Ok(self.netlink.handle.link().set(link.build()).execute().await?)
    }

    /// Taking a port down takes the carrier from its node.
    pub(crate) async fn set_carrier(&self, port: Port, on: bool) -> anyhow::Result<()> {
        self.set_up(Device::Port(port), on).await
    }

    pub(super) async fn set_up(&self, device: Device, up: bool) -> anyhow::Result<()> {
        let link = LinkUnspec::new_with_index(device.index());
        Ok(self.netlink.handle.link().set(if up { link.up() } else { link.down() }.build()).execute().await?)
    }

    /// The counts of every port of `links` links, and `None` for a port that is gone.
    ///
    /// A netlink dump would queue for the kernel's network lock, behind every daemon that is changing a route.
    pub(super) fn counters(&self, links: usize) -> anyhow::Result<Vec<Option<Counters>>> {
        let table = std::fs::read_to_string("/proc/thread-self/net/dev")
            .context("cannot read the ports' counters")?;
        let (mut counters, mut queue_overruns) = (vec![None; 2 * links], vec![0; 2 * links]);
        for (name, columns) in table.lines().filter_map(|line| line.split_once(':')) {
            let number = |prefix| name.trim().strip_prefix(prefix)?.parse::<usize>().ok();
            let columns: Vec<u64> =
                columns.split_whitespace().map_while(|count| count.parse().ok()).collect();
            let [_, packets_in, _, dropped_in, _, _, _, _, bytes_out, _, _, dropped_out, ..] = columns[..]
            else {
                continue;
            };
            if let Some(slot) = number('p').and_then(|port| counters.get_mut(port)) {
                let overruns = [dropped_in, dropped_out, 0];
                *slot = Some(Counters { packets_in, bytes_out, overruns, ..Counters::default() });
            } else if let Some(slot) = number('q').and_then(|port| queue_overruns.get_mut(port)) {
                *slot = dropped_out;
            }
        }
        for (port, overruns) in counters.iter_mut().zip(queue_overruns) {
            if let Some(port) = port {
                port.overruns[2] = overruns;
            }
        }
        Ok(counters)
    }
}
