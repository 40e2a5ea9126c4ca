//! Sending packets straight to a chosen neighbour, past the routing table.

use std::collections::BTreeMap;
use std::io::IoSlice;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use anyhow::Context;
use meshbed_protocols::InterfaceId;
use socket2::Socket;

use super::offload::GsoPacket;
use crate::linux::netlink::Connection;
use crate::linux::{neighbour, packet_socket};

/// How soon the kernel is asked again about a neighbour whose link-layer address is unknown, and known.
const RETRY: Duration = Duration::from_millis(50);
const RECHECK: Duration = Duration::from_secs(10);
const MAX_NEIGHBOURS: usize = 512;
/// Each that is asked about takes a place in the kernel's table, which the whole host shares.
const MAX_UNRESOLVED: usize = 32;

type Key = (InterfaceId, IpAddr);

struct Neighbour {
    link_layer: Option<Vec<u8>>,
    ask_at: Instant,
    /// When it was last heard or wanted.
    noted: Instant,
}

pub(super) struct FrameSender {
    socket: Socket,
    neighbours: BTreeMap<Key, Neighbour>,
    /// The address of each Ethernet interface.
    own: BTreeMap<InterfaceId, [u8; 6]>,
    /// Whether the kernel is to be asked about some of them, and when it last was.
    is_wanting: bool,
    resolved: Instant,
}

impl FrameSender {
    pub(super) fn open() -> anyhow::Result<Self> {
        let socket =
            packet_socket::open().context("cannot open a packet socket; run as root, or with CAP_NET_RAW")?;
        socket.set_send_buffer_size(2 << 20)?;
        packet_socket::enable(&socket, libc::PACKET_VNET_HDR)
            .context("cannot turn on offloads for a packet socket")?;
        Ok(Self {
            socket,
            neighbours: BTreeMap::new(),
            own: BTreeMap::new(),
            is_wanting: false,
            resolved: Instant::now(),
        })
    }

    /// Notes a router that is heard, so that its address is known before there is a route through it.
    pub(super) fn heard(&mut self, key: Key) {
        // Anyone can claim to be heard. Only next hops, which the router vouches for, are always taken.
        let unresolved = || self.neighbours.values().filter(|known| known.link_layer.is_none()).count();
        let has_room = || self.neighbours.len() < MAX_NEIGHBOURS && unresolved() < MAX_UNRESOLVED;
        if self.neighbours.contains_key(&key) || has_room() {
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
    pub(super) fn resolve(&mut self, kernel: &mut Connection) {
        let now = Instant::now();
        if now < self.resolved + RETRY || !std::mem::take(&mut self.is_wanting) {
            return;
        }
        self.resolved = now;
        self.own = ethernet_addresses().unwrap_or_else(|_| std::mem::take(&mut self.own));
        self.neighbours.retain(|_, neighbour| now < neighbour.noted + 2 * RECHECK);
        for entry in neighbour::entries(kernel).unwrap_or_default() {
            if let Some(known) = self.neighbours.get_mut(&(InterfaceId(entry.interface), entry.address)) {
                known.link_layer = Some(entry.link_layer);
                // Asking about an entry that someone has fixed would undo that.
                if entry.is_permanent {
                    known.ask_at = now + RECHECK;
                }
            }
        }
        let due = self.neighbours.iter_mut().filter(|(_, neighbour)| neighbour.ask_at <= now);
        for (&(interface, address), neighbour) in due {
            neighbour.ask_at = now + if neighbour.link_layer.is_some() { RECHECK } else { RETRY };
            neighbour::resolve(kernel, interface.0, address).ok();
        }
    }

    /// A packet that cannot be sent is lost, as it would be in the kernel.
    pub(super) fn send(&mut self, key: Key, run: GsoPacket) {
        let Some(link_layer) = self.neighbours.get(&key).and_then(|known| known.link_layer.as_deref()) else {
            self.note(key);
            return;
        };
        let ethertype = if run.is_ipv4() { libc::ETH_P_IP } else { libc::ETH_P_IPV6 } as u16;
        let (address, ethertype) = (packet_socket::address(key.0.0, ethertype), ethertype.to_be_bytes());
        // A tunnel has no link header.
        let link = self.own.get(&key.0).map_or([&[][..]; 3], |own| [link_layer, own, &ethertype]);
        let (header, packet) = run.finish(link.iter().map(|field| field.len()).sum());
        let parts = [&header[..], link[0], link[1], link[2], &packet].map(IoSlice::new);
        if let Err(error) = self.socket.send_to_vectored(&parts, &address) {
            tracing::debug!(next_hop = %key.1, "cannot send a packet: {error}");
        }
    }
}

fn ethernet_addresses() -> nix::Result<BTreeMap<InterfaceId, [u8; 6]>> {
    let addresses = nix::ifaddrs::getifaddrs()?.filter_map(|entry| {
        let link = *entry.address?.as_link_addr().filter(|link| link.hatype() == libc::ARPHRD_ETHER)?;
        Some((InterfaceId(link.ifindex() as u32), link.addr()?))
    });
    Ok(addresses.collect())
}
