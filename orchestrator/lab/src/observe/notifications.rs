//! The rtnetlink notifications of every node.
//!
//! For each announcement, the kernel visits every subscribed socket on the host. So where it is allowed, one socket
//! in the hub hears all nodes. That takes the host's root, as the socket needs a large buffer.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsRawFd, OwnedFd};

use meshbed_daemon::linux::netlink;
use meshbed_model::NodeId;
use meshbed_record::RouteChange;
use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use rtnetlink::packet_route::link::{LinkFlags, LinkHeader};
use rtnetlink::sys::{Socket, SocketAddr, protocols};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::kernel::Route;
use crate::node::Namespace;

/// Links and addresses matter because IPv4 routes go with them, unannounced, and to a large lab's daemons.
const GROUPS: u32 = group(libc::RTNLGRP_IPV4_ROUTE)
    | group(libc::RTNLGRP_IPV6_ROUTE)
    | group(libc::RTNLGRP_IPV4_RULE)
    | group(libc::RTNLGRP_IPV6_RULE)
    | group(libc::RTNLGRP_NEXTHOP)
    | group(libc::RTNLGRP_IPV4_NETCONF)
    | group(libc::RTNLGRP_IPV6_NETCONF)
    | group(libc::RTNLGRP_LINK)
    | group(libc::RTNLGRP_IPV4_IFADDR)
    | group(libc::RTNLGRP_IPV6_IFADDR);
/// Limits, not allocations. The kernel may grant less of the first.
const BUFFER_OF_ONE: usize = 4 << 20;
const BUFFER_OF_ALL: usize = 512 << 20;

const fn group(number: u32) -> u32 {
    1 << (number - 1)
}

pub(super) enum Notification {
    Route(NodeId, RouteChange, Route),
    /// A rule, a nexthop object or a setting of forwarding has changed.
    Policy(NodeId),
    /// A link or an address has changed, in a way that may have taken routes with it or not.
    Interfaces {
        node: NodeId,
        keeps_routes: bool,
    },
    /// Something that these nodes announced was lost.
    Missed(std::ops::Range<NodeId>),
}

pub(super) struct Notifications {
    /// Ready whenever any socket is.
    ready: AsyncFd<OwnedFd>,
    epoll: Epoll,
    /// One for each node, or one for all.
    sockets: Vec<Socket>,
    is_shared: bool,
    /// The sockets that were readable, and have not been emptied since.
    pending: Vec<usize>,
    nodes: usize,
    buffer: Vec<u8>,
}

fn subscribe(prepare: impl FnOnce(&Socket) -> io::Result<()>) -> io::Result<Socket> {
    let mut socket = Socket::new(protocols::NETLINK_ROUTE)?;
    prepare(&socket)?;
    socket.bind(&SocketAddr::new(0, GROUPS))?;
    Ok(socket)
}

impl Notifications {
    /// Starts listening, from the hub, which knows each namespace by its node's number.
    pub(super) fn new(namespaces: &[Namespace]) -> anyhow::Result<Self> {
        let shared = subscribe(|socket| {
            setsockopt(socket, sockopt::RcvBufForce, &BUFFER_OF_ALL)?;
            socket.set_listen_all_namespaces(true)
        });
        let own = || subscribe(|socket| Ok(setsockopt(socket, sockopt::RcvBuf, &BUFFER_OF_ONE)?));
        let (is_shared, sockets) = match shared {
            Ok(socket) => (true, vec![socket]),
            Err(_) => (false, namespaces.iter().map(|node| node.within(own)).collect::<Result<_, _>>()?),
        };
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        for (index, socket) in (0..).zip(&sockets) {
            epoll.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, index))?;
        }
        #[expect(unsafe_code)]
        // SAFETY: the descriptor is owned by the registration, and is never replaced.
        let ready = unsafe { AsyncFd::register_with_interest(epoll.0.try_clone()?, Interest::READABLE) }?;
        let (pending, nodes, buffer) = (Vec::new(), namespaces.len(), vec![0; 1 << 16]);
        Ok(Self { ready, epoll, sockets, is_shared, pending, nodes, buffer })
    }

    /// Whether the notifications of different nodes come in the order in which they were made.
    pub(super) fn are_in_order(&self) -> bool {
        self.is_shared
    }

    /// Waits until there is a notification.
    pub(super) async fn waiting(&self) -> anyhow::Result<()> {
        loop {
            let mut guard = self.ready.readable().await?;
            if self.epoll.wait(&mut [EpollEvent::empty()], EpollTimeout::ZERO)? > 0 {
                return Ok(());
            }
            guard.clear_ready();
        }
    }

    /// The next notification, or `None` if at this instant no node has one.
    pub(super) fn next(&mut self) -> nix::Result<Option<Notification>> {
        loop {
            let Some(&index) = self.pending.last() else {
                let mut events = [EpollEvent::empty(); 256];
                let count = self.epoll.wait(&mut events, EpollTimeout::ZERO)?;
                self.pending.extend(events[..count].iter().map(|event| event.data() as usize));
                if count == 0 {
                    return Ok(None);
                }
                continue;
            };
            match self.receive(index) {
                Ok(None) => {}
                Err(Errno::EAGAIN) => drop(self.pending.pop()),
                Err(Errno::ENOBUFS) if self.is_shared => {
                    return Ok(Some(Notification::Missed(0..self.nodes)));
                }
                Err(Errno::ENOBUFS) => return Ok(Some(Notification::Missed(index..index + 1))),
                notification => return notification,
            }
        }
    }

    /// `None` for a notification of the hub's own, or about a route that decides nothing.
    fn receive(&mut self, index: usize) -> nix::Result<Option<Notification>> {
        let (mut parts, mut control) = ([IoSliceMut::new(&mut self.buffer)], nix::cmsg_space!(i32));
        let socket = self.sockets[index].as_raw_fd();
        let received = recvmsg::<()>(socket, &mut parts, Some(&mut control), MsgFlags::MSG_DONTWAIT)?;
        let named = received.cmsgs()?.find_map(|control| match control {
            ControlMessageOwned::Unknown(id) => {
                Some(u32::from_ne_bytes(*id.data_bytes.first_chunk()?) as NodeId)
            }
            _ => None,
        });
        let (node, length) = (if self.is_shared { named } else { Some(index) }, received.bytes);
        let node = node.filter(|&node| node < self.nodes);
        Ok(node.and_then(|node| Notification::parse(node, &self.buffer[..length])))
    }
}

impl Notification {
    fn parse(node: NodeId, datagram: &[u8]) -> Option<Self> {
        let keeps_routes = match netlink::messages(datagram).next() {
            None => return Some(Self::Missed(node..node + 1)),
            Some((libc::RTM_NEWROUTE, _, body)) => {
                let flags = u16::from_ne_bytes(*datagram.get(6..)?.first_chunk()?);
                let replaces = i32::from(flags) & libc::NLM_F_REPLACE != 0;
                let change = if replaces { RouteChange::Replaced } else { RouteChange::Added };
                return Some(Self::Route(node, change, Route::parse(body)?));
            }
            Some((libc::RTM_DELROUTE, _, body)) => {
                return Some(Self::Route(node, RouteChange::Removed, Route::parse(body)?));
            }
            Some((libc::RTM_NEWLINK, _, body)) => LinkHeader::parse(body)
                .is_ok_and(|link| link.flags.contains(LinkFlags::Up | LinkFlags::LowerUp)),
            Some((libc::RTM_NEWADDR, ..)) => true,
            Some((libc::RTM_DELLINK | libc::RTM_DELADDR, ..)) => false,
            Some(_) => return Some(Self::Policy(node)),
        };
        Some(Self::Interfaces { node, keeps_routes })
    }
}
