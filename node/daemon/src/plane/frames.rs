//! Sending packets straight to a chosen neighbour, past the routing table.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use anyhow::Context;
use futures_util::TryStreamExt;
use meshbed_protocols::InterfaceId;
use rtnetlink::packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourState,
};
use socket2::{Domain, SockAddr, SockAddrStorage, Socket, Type};

use crate::netlink::Netlink;

/// How soon the kernel is asked again about a neighbour whose link-layer address is unknown, and known.
const RETRY: Duration = Duration::from_millis(50);
const RECHECK: Duration = Duration::from_secs(10);
const MAX_NEIGHBOURS: usize = 512;

type Key = (InterfaceId, IpAddr);

struct Neighbour {
    link_layer: Option<Vec<u8>>,
    ask_at: Instant,
    /// When it was last heard or wanted.
    noted: Instant,
}

pub(super) struct Frames {
    socket: Socket,
    neighbours: BTreeMap<Key, Neighbour>,
    /// Whether the kernel is to be asked about some of them, and when it last was.
    is_wanting: bool,
    resolved: Instant,
}

impl Frames {
    pub(super) fn open() -> anyhow::Result<Self> {
        // With no protocol, it receives nothing.
        let socket = Socket::new(Domain::PACKET, Type::DGRAM.nonblocking(), None);
        let socket = socket.context("cannot open a packet socket; run as root, or with CAP_NET_RAW")?;
        socket.set_send_buffer_size(2 << 20)?;
        Ok(Self { socket, neighbours: BTreeMap::new(), is_wanting: false, resolved: Instant::now() })
    }

    /// Notes a router that is heard, so that its address is known before there is a route through it.
    pub(super) fn heard(&mut self, key: Key) {
        // Anyone can claim to be heard. Only next hops, which the router vouches for, are always taken.
        if self.neighbours.len() < MAX_NEIGHBOURS || self.neighbours.contains_key(&key) {
            self.note(key);
        }
    }

    fn note(&mut self, key: Key) {
        let now = Instant::now();
        let neighbour =
            self.neighbours.entry(key).or_insert(Neighbour { link_layer: None, ask_at: now, noted: now });
        neighbour.noted = now;
        self.is_wanting |= neighbour.ask_at <= now;
    }

    /// Reads what the kernel knows of the neighbours, and has it resolve those that are due.
    pub(super) async fn resolve(&mut self, netlink: &Netlink) {
        let now = Instant::now();
        if now < self.resolved + RETRY || !std::mem::take(&mut self.is_wanting) {
            return;
        }
        self.resolved = now;
        self.neighbours.retain(|_, neighbour| now < neighbour.noted + 2 * RECHECK);
        let mut table = netlink.handle.neighbours().get().execute();
        while let Ok(Some(entry)) = table.try_next().await {
            let (mut address, mut link_layer) = (None, None);
            for attribute in entry.attributes {
                match attribute {
                    NeighbourAttribute::Destination(NeighbourAddress::Inet(ipv4)) => {
                        address = Some(ipv4.into())
                    }
                    NeighbourAttribute::Destination(NeighbourAddress::Inet6(ipv6)) => {
                        address = Some(ipv6.into())
                    }
                    NeighbourAttribute::LinkLayerAddress(bytes) => link_layer = Some(bytes),
                    _ => {}
                }
            }
            let known = address
                .and_then(|address| self.neighbours.get_mut(&(InterfaceId(entry.header.ifindex), address)));
            if let Some(known) = known.filter(|_| link_layer.is_some()) {
                known.link_layer = link_layer;
                // Asking about an entry that someone has fixed would undo that.
                if entry.header.state == NeighbourState::Permanent {
                    known.ask_at = now + RECHECK;
                }
            }
        }
        let due = self.neighbours.iter_mut().filter(|(_, neighbour)| neighbour.ask_at <= now);
        for (&(interface, address), neighbour) in due {
            neighbour.ask_at = now + if neighbour.link_layer.is_some() { RECHECK } else { RETRY };
            let request = netlink.handle.neighbours().add(interface.0, address).state(NeighbourState::None);
            request.flags(NeighbourFlags::Use).replace().execute().await.ok();
        }
    }

    /// A packet that cannot be sent is lost, as it would be in the kernel.
    pub(super) fn send(&mut self, key: Key, is_ipv4: bool, packet: &[u8]) {
        let Some(link_layer) = self.neighbours.get(&key).and_then(|known| known.link_layer.as_deref()) else {
            self.note(key);
            return;
        };
        let to = link_address(key.0, if is_ipv4 { libc::ETH_P_IP } else { libc::ETH_P_IPV6 }, link_layer);
        if let Err(error) = self.socket.send_to(packet, &to) {
            tracing::debug!(next_hop = %key.1, "cannot send a packet: {error}");
        }
    }
}

#[expect(unsafe_code, reason = "socket2 has no safe form of the address that sendto needs")]
fn link_address(interface: InterfaceId, ethertype: libc::c_int, link_layer: &[u8]) -> SockAddr {
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as _,
        sll_protocol: (ethertype as u16).to_be(),
        sll_ifindex: interface.0 as _,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: link_layer.len().min(8) as u8,
        sll_addr: std::array::from_fn(|at| link_layer.get(at).copied().unwrap_or(0)),
    };
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: the storage has room for any socket address, and the length given is that of this one.
    unsafe {
        *storage.view_as() = address;
        SockAddr::new(storage, size_of_val(&address) as _)
    }
}
