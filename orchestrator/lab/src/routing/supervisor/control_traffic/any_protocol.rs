//! Counting the control traffic of a daemon whose protocol is not known.

use std::collections::HashMap;
use std::io::{self, IoSliceMut};
use std::net::IpAddr;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use futures_util::StreamExt;
use meshbed_model::{NodeId, Plan};
use nix::sys::socket::{ControlMessageOwned, LinkAddr, MsgFlags, recvmsg, setsockopt, sockopt};
use rtnetlink::Handle;
use rtnetlink::packet_route::link::{InfoKind, LinkAttribute, LinkInfo};
use socket2::{SockRef, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::bpf::{assemble, reject};
use super::classify::{Classifier, ETHERNET_HEADER, Verdict};
use super::prefilter::prefilter;
use super::{Counter, Tally, listen};
use crate::node::{LOOPBACK, Namespace};

/// Enough of a frame to hold its ports, behind options.
const HEAD: usize = 160;
/// The most source addresses that are remembered as the node's or not.
const MAX_SOURCES: usize = 1024;

/// Reads what the kernel's filter passes of all that one node sends.
struct Reader {
    socket: UdpSocket,
    netlink: Handle,
    classifier: Classifier,
    /// The sorted indices of the node's wires and radios.
    links: Vec<u32>,
    /// Those of the devices whose frames go nowhere, or out of another device as they are.
    ignored: Vec<u32>,
    is_local: HashMap<IpAddr, bool>,
}

struct Frame {
    head: [u8; HEAD],
    length: usize,
    /// `None` if it came in, which one can before the filter is attached.
    leaves_by: Option<u32>,
    /// Whether any frame before it found the socket's buffer full.
    follows_loss: bool,
}

impl Counter {
    pub(in crate::routing) fn of_any_protocol(
        namespace: &Namespace,
        plan: &Plan,
        node: NodeId,
    ) -> anyhow::Result<Self> {
        let (names, interfaces) = (plan.interfaces(node), namespace.interfaces()?.into_iter());
        let mut links: Vec<_> =
            interfaces.filter(|(_, name)| names.contains(name)).map(|(index, _)| index).collect();
        links.sort_unstable();
        let (classifier, ignored) = (Classifier::new(plan, node), vec![LOOPBACK]);
        let socket = listen(namespace, Type::RAW, &prefilter(&classifier, &links, &ignored))?;
        setsockopt(&socket, sockopt::RxqOvfl, &1)?;
        let netlink = namespace.netlink.handle.clone();
        let mut reader = Reader { socket, netlink, classifier, links, ignored, is_local: HashMap::new() };

        let mut counter = Self::default();
        let tally = Arc::clone(&counter.tally);
        counter.counting.spawn(async move {
            let reason = loop {
                if let Err(reason) = reader.count_next(&tally).await {
                    break reason;
                }
            };
            tally.withheld.get_or_init(|| reason);
            // Closing the socket would hold up the lab for a grace period of the kernel's.
            SockRef::from(&reader.socket).attach_filter(&assemble(reject())).ok();
            std::future::pending().await
        });
        Ok(counter)
    }
}

impl Reader {
    /// Fails with the reason why the count cannot be right.
    async fn count_next(&mut self, tally: &Tally) -> Result<(), String> {
        let frame =
            self.socket.async_io(Interest::READABLE, || receive(&self.socket)).await.map_err(failed)?;
        if frame.follows_loss {
            return Err("sent more of it than meshbed could read".into());
        }
        let Some(interface) = frame.leaves_by.filter(|index| !self.ignored.contains(index)) else {
            return Ok(());
        };
        if !self.links.contains(&interface) {
            return self.inspect_device(interface).await;
        }
        let known_ports = self.classifier.ports.len();
        let is_control = match self.classifier.classify(&frame.head[..frame.length.min(HEAD)]) {
            Verdict::Control => true,
            Verdict::ControlIfFrom(source) => self.has_address(source).await,
            Verdict::Other => false,
            Verdict::Unclear(what) => return Err(format!("sent {what}")),
        };
        if is_control {
            tally.add(frame.length.saturating_sub(ETHERNET_HEADER));
        }
        if self.classifier.ports.len() > known_ports { self.update_filter() } else { Ok(()) }
    }

    /// Fails unless a device that the lab did not make is of a kind that wraps nothing.
    async fn inspect_device(&mut self, index: u32) -> Result<(), String> {
        let link = self.netlink.link().get().match_index(index).execute().next().await.and_then(Result::ok);
        let (mut name, mut is_transparent) = ("a device that is gone".into(), false);
        for attribute in link.into_iter().flat_map(|link| link.attributes) {
            match attribute {
                LinkAttribute::IfName(found) => name = found,
                LinkAttribute::LinkInfo(all) => {
                    is_transparent = [InfoKind::Bridge, InfoKind::Dummy, InfoKind::Vrf]
                        .into_iter()
                        .any(|kind| all.contains(&LinkInfo::Kind(kind)));
                }
                _ => {}
            }
        }
        if !is_transparent {
            return Err(format!("sent packets into {name}, which may wrap data in the daemon's own packets"));
        }
        self.ignored.push(index);
        self.ignored.sort_unstable();
        self.update_filter()
    }

    async fn has_address(&mut self, address: IpAddr) -> bool {
        if let Some(&known) = self.is_local.get(&address) {
            return known;
        }
        let all = self.netlink.address().get().set_address_filter(address).execute();
        let is_local = all.filter(|found| std::future::ready(found.is_ok())).count().await > 0;
        if self.is_local.len() >= MAX_SOURCES {
            self.is_local.clear();
        }
        self.is_local.insert(address, is_local);
        is_local
    }

    fn update_filter(&self) -> Result<(), String> {
        let filter = prefilter(&self.classifier, &self.links, &self.ignored);
        SockRef::from(&self.socket).attach_filter(&filter).map_err(failed)
    }
}

fn failed(error: io::Error) -> String {
    format!("could not be listened to: {error}")
}

fn receive(socket: &UdpSocket) -> io::Result<Frame> {
    let (mut head, mut ancillary) = ([0; HEAD], nix::cmsg_space!(u32));
    let mut buffers = [IoSliceMut::new(&mut head)];
    let message =
        recvmsg::<LinkAddr>(socket.as_raw_fd(), &mut buffers, Some(&mut ancillary), MsgFlags::MSG_TRUNC)?;
    let follows_loss = message.cmsgs()?.any(|one| matches!(one, ControlMessageOwned::RxqOvfl(1..)));
    let outgoing = message.address.filter(|address| address.pkttype() == libc::PACKET_OUTGOING);
    let (length, leaves_by) = (message.bytes, outgoing.map(|address| address.ifindex() as u32));
    Ok(Frame { head, length, leaves_by, follows_loss })
}
