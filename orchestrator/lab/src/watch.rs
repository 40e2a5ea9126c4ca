//! Follows every node's kernel routing table, whichever daemon writes it.

use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use meshbed_daemon::netlink::Route;
use meshbed_model::{LinkId, NodeId, Plan};
use meshbed_record::{Recorder, RouteEntry};
use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::socket::{
    self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType, sockopt,
};
use rtnetlink::packet_core::{NetlinkMessage, NetlinkPayload};
use rtnetlink::packet_route::link::LinkFlags;
use rtnetlink::packet_route::route::RouteMessage;
use rtnetlink::packet_route::{self, RouteNetlinkMessage};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::links::port_number;
use crate::node::Namespace;

/// Links and addresses matter because IPv4 routes go with them, unannounced.
const GROUPS: i32 =
    libc::RTMGRP_IPV4_ROUTE | libc::RTMGRP_IPV6_ROUTE | libc::RTMGRP_LINK | libc::RTMGRP_IPV4_IFADDR;
/// The kernel may grant less.
const BUFFER: usize = 4 << 20;
/// How long the rest of the run may be kept waiting by routes that never stop changing.
const MAX_CATCH_UP: Duration = Duration::from_millis(100);

pub(crate) struct Watcher {
    /// Ready whenever any node's socket is.
    ready: AsyncFd<OwnedFd>,
    epoll: Epoll,
    sockets: Vec<OwnedFd>,
    plan: Arc<Plan>,
    /// For each node, what is on `eth1`, `eth2`, ..., and then on its radios.
    ports: Vec<Vec<(LinkId, usize)>>,
    /// Each radio's interface index.
    radios: Vec<u32>,
    buffer: Vec<u8>,
    /// The nodes that may have had routes before anyone listened.
    unread: Vec<NodeId>,
}

impl Watcher {
    /// Starts listening. Do so before any daemon starts.
    pub(crate) fn new(plan: Arc<Plan>, namespaces: &[Namespace], radios: &[u32]) -> anyhow::Result<Self> {
        let (epoll, mut sockets) = (Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?, Vec::new());
        for (node, namespace) in namespaces.iter().enumerate() {
            let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
            let open = || {
                Ok(socket::socket(AddressFamily::Netlink, SockType::Raw, flags, SockProtocol::NetlinkRoute)?)
            };
            let socket = namespace.within(open)?;
            socket::setsockopt(&socket, sockopt::RcvBuf, &BUFFER)?;
            socket::bind(socket.as_raw_fd(), &NetlinkAddr::new(0, GROUPS.cast_unsigned()))?;
            epoll.add(&socket, EpollEvent::new(EpollFlags::EPOLLIN, node as u64))?;
            sockets.push(socket);
        }
        #[expect(unsafe_code)]
        // SAFETY: the descriptor is owned by the registration, and is never replaced.
        let ready = unsafe { AsyncFd::register_with_interest(epoll.0.try_clone()?, Interest::READABLE) }?;
        let containers = (0..plan.nodes.len()).filter(|&node| plan.nodes[node].container.is_some());
        Ok(Self {
            unread: containers.chain(plan.static_routes().iter().map(|route| route.node)).collect(),
            ready,
            epoll,
            sockets,
            ports: plan.ports(),
            plan,
            radios: radios.into(),
            buffer: vec![0; 1 << 16],
        })
    }

    /// Waits until there is something to [catch up](Self::catch_up) on.
    pub(crate) async fn changed(&self) -> anyhow::Result<()> {
        loop {
            let mut guard = self.ready.readable().await?;
            if self.epoll.wait(&mut [EpollEvent::empty()], EpollTimeout::ZERO)? > 0 {
                return Ok(());
            }
            guard.clear_ready();
        }
    }

    /// Reads until no node has anything left to say, and returns whether it got that far.
    ///
    /// Only then does the recorder have all tables as they were at one instant. With one node's change but
    /// not the earlier one that caused it, the observer would see loops and black holes that never were.
    pub(crate) async fn catch_up(
        &mut self,
        namespaces: &[Namespace],
        recorder: &mut Recorder,
    ) -> anyhow::Result<bool> {
        while let Some(node) = self.unread.pop() {
            self.read_afresh(node, &namespaces[node], recorder).await?;
        }
        let (began, mut events) = (Instant::now(), [EpollEvent::empty(); 256]);
        while began.elapsed() < MAX_CATCH_UP {
            let count = self.epoll.wait(&mut events, EpollTimeout::ZERO)?;
            if count == 0 {
                return Ok(true);
            }
            for node in events[..count].iter().map(|event| event.data() as NodeId) {
                if !self.read(node, recorder)? {
                    self.read_afresh(node, &namespaces[node], recorder).await?;
                }
            }
        }
        Ok(false)
    }

    /// Empties a node's socket. Returns false if its table may have changed in ways that were not heard.
    fn read(&mut self, node: NodeId, recorder: &mut Recorder) -> anyhow::Result<bool> {
        let mut complete = true;
        loop {
            let message =
                match socket::recv(self.sockets[node].as_raw_fd(), &mut self.buffer, MsgFlags::empty()) {
                    Err(Errno::EAGAIN) => return Ok(complete),
                    Err(Errno::ENOBUFS) => None,
                    length => NetlinkMessage::deserialize(&self.buffer[..length?]).ok(),
                };
            let Some(NetlinkPayload::InnerMessage(message)) = message.map(|message| message.payload) else {
                complete = false;
                continue;
            };
            let entry = |message| self.entry(node, message);
            match &message {
                RouteNetlinkMessage::NewRoute(route) => {
                    entry(route).into_iter().for_each(|e| recorder.route_added(node, e))
                }
                RouteNetlinkMessage::DelRoute(route) => {
                    entry(route).into_iter().for_each(|e| recorder.route_removed(node, e))
                }
                RouteNetlinkMessage::NewLink(link) if link.header.flags.contains(LinkFlags::Up) => {}
                RouteNetlinkMessage::NewAddress(_) => {}
                _ => complete = false,
            }
        }
    }

    async fn read_afresh(
        &self,
        node: NodeId,
        namespace: &Namespace,
        recorder: &mut Recorder,
    ) -> anyhow::Result<()> {
        // The kernel announces a link's end before it removes the routes. Asking for a link waits until it has.
        namespace.netlink.handle.link().get().match_index(1).execute().try_next().await?;
        let mut routes: Vec<RouteMessage> = Vec::new();
        for family in [packet_route::AddressFamily::Inet, packet_route::AddressFamily::Inet6] {
            let mut request = RouteMessage::default();
            request.header.address_family = family;
            routes.append(&mut namespace.netlink.handle.route().get(request).execute().try_collect().await?);
        }
        recorder.routes_cleared(node);
        routes
            .iter()
            .filter_map(|route| self.entry(node, route))
            .for_each(|entry| recorder.route_added(node, entry));
        Ok(())
    }

    fn entry(&self, node: NodeId, message: &RouteMessage) -> Option<RouteEntry> {
        let Route { prefix, priority, interface, gateway, .. } = Route::of(message)?;
        let link = match self.plan.radios_of(node).find(|&radio| Some(self.radios[radio]) == interface) {
            Some(radio) => self.plan.radio_link(&self.ports[node], radio, gateway.unwrap_or(prefix.addr())),
            None => {
                let port = interface
                    .and_then(port_number)
                    .and_then(|number| self.ports[node].get(number as usize - 1));
                port.map(|&(link, _)| link).filter(|&link| self.plan.links[link].pair.is_none())
            }
        };
        Some(RouteEntry { prefix, priority, link })
    }
}
