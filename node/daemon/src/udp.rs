//! The protocol's UDP sockets: one for each address family, shared by all interfaces.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsRawFd;
use std::time::{Duration, SystemTime};

use anyhow::Context;
use meshbed_protocols::{Interface, InterfaceId, Transmit, Transport};
use nix::sys::socket::{self, ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, sockopt};
use socket2::{Domain, InterfaceIndexOrAddress, SockRef, Socket, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;

/// Room for a full dump from every neighbour at once. The kernel may grant less.
const BUFFER: usize = 2 << 20;
/// Twice the largest datagram, as from this size on the allocator leaves unused pages untouched.
const READ_BUFFER: usize = 1 << 17;
/// A packet that seems to have waited longer has seen the wall clock being set.
const MAX_AGE: Duration = Duration::from_secs(20);
/// Network control (RFC 4594).
const CS6: u32 = 0xc0;
/// IPv4 unicast leaves with this TTL, which no packet from beyond the link can still have.
const ON_LINK_TTL: u8 = 255;

pub(crate) struct Udp {
    ipv6: UdpSocket,
    ipv4: Option<UdpSocket>,
    transport: Transport,
    buffer: Vec<u8>,
    /// The sockets take turns, so that a flood on one does not shut out the other.
    ipv4_first: bool,
}

pub(crate) struct Packet<'a> {
    pub interface: InterfaceId,
    pub source: IpAddr,
    /// How long it has waited in the socket.
    pub age: Duration,
    pub payload: &'a [u8],
}

impl Udp {
    pub(crate) fn bind(transport: Transport) -> anyhow::Result<Self> {
        let ipv6 =
            Socket::new(Domain::IPV6, Type::DGRAM.nonblocking(), None).context("this host has no IPv6")?;
        ipv6.set_only_v6(true)?;
        ipv6.set_multicast_loop_v6(false)?;
        ipv6.set_multicast_hops_v6(1)?;
        ipv6.set_unicast_hops_v6(1)?;
        ipv6.set_tclass_v6(CS6)?;
        socket::setsockopt(&ipv6, sockopt::Ipv6RecvPacketInfo, &true)?;
        let ipv6 = listen(ipv6, (Ipv6Addr::UNSPECIFIED, transport.port).into())?;
        let ipv4 = transport.ipv4_group.map(|_| {
            let ipv4 = Socket::new(Domain::IPV4, Type::DGRAM.nonblocking(), None)?;
            ipv4.set_multicast_loop_v4(false)?;
            ipv4.set_multicast_ttl_v4(1)?;
            ipv4.set_ttl_v4(ON_LINK_TTL.into())?;
            socket::setsockopt(&ipv4, sockopt::Ipv4RecvTtl, &true)?;
            ipv4.set_tos_v4(CS6)?;
            socket::setsockopt(&ipv4, sockopt::Ipv4PacketInfo, &true)?;
            listen(ipv4, (Ipv4Addr::UNSPECIFIED, transport.port).into())
        });
        Ok(Self { ipv6, ipv4: ipv4.transpose()?, transport, buffer: vec![0; READ_BUFFER], ipv4_first: false })
    }

    fn ipv4_group(&self) -> Option<(SockRef<'_>, Ipv4Addr)> {
        self.ipv4.as_ref().map(SockRef::from).zip(self.transport.ipv4_group)
    }

    pub(crate) fn join(&self, interface: &Interface) {
        let index = InterfaceIndexOrAddress::Index(interface.id.0);
        let ipv4 = self.ipv4_group().filter(|_| interface.ipv4.is_some());
        let ipv4 = ipv4.map(|(socket, group)| socket.join_multicast_v4_n(&group, &index));
        let ipv6 = self.ipv6.join_multicast_v6(&self.transport.group, interface.id.0);
        for error in ipv4.into_iter().chain([ipv6]).filter_map(Result::err) {
            if error.kind() != io::ErrorKind::AddrInUse {
                tracing::warn!(interface = interface.name, "cannot join the multicast group: {error}");
            }
        }
    }

    pub(crate) fn leave(&self, interface: InterfaceId) {
        // It fails only where joining did.
        self.ipv6.leave_multicast_v6(&self.transport.group, interface.0).ok();
        if let Some((socket, group)) = self.ipv4_group() {
            socket.leave_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(interface.0)).ok();
        }
    }

    pub(crate) async fn readable(&self) -> io::Result<()> {
        let Some(ipv4) = &self.ipv4 else { return self.ipv6.readable().await };
        tokio::select! {
            ready = self.ipv6.readable() => ready,
            ready = ipv4.readable() => ready,
        }
    }

    /// The next packet that is waiting. One from the wrong port or from afar comes out empty, and is rejected.
    pub(crate) fn receive(&mut self) -> Option<Packet<'_>> {
        let mut sockets = [Some(&self.ipv6), self.ipv4.as_ref()];
        sockets.rotate_left(self.ipv4_first.into());
        self.ipv4_first ^= true;
        let mut sockets = sockets.into_iter().flatten();
        let (length, source, interface, age) = sockets.find_map(|socket| read(socket, &mut self.buffer))?;
        let payload = &self.buffer[..if source.port() == self.transport.port { length } else { 0 }];
        Some(Packet { interface, source: source.ip(), age, payload })
    }

    /// A packet that cannot be sent is one more lost packet, which the protocol copes with.
    pub(crate) fn send(&self, interface: &Interface, transmit: &Transmit) {
        let ipi6_addr = libc::in6_addr { s6_addr: interface.link_local.octets() };
        let from_ipv6 = libc::in6_pktinfo { ipi6_addr, ipi6_ifindex: interface.id.0 };
        let ipv4 = libc::in_addr { s_addr: interface.ipv4.map_or(0, |address| address.to_bits().to_be()) };
        let from_ipv4 =
            libc::in_pktinfo { ipi_ifindex: interface.id.0 as _, ipi_spec_dst: ipv4, ipi_addr: ipv4 };
        let (socket, from) = match (transmit.destination, &self.ipv4) {
            (IpAddr::V4(_), Some(socket)) => (socket, ControlMessage::Ipv4PacketInfo(&from_ipv4)),
            _ => (&self.ipv6, ControlMessage::Ipv6PacketInfo(&from_ipv6)),
        };
        let to = SockaddrStorage::from(SocketAddr::new(transmit.destination, self.transport.port));
        let payload = [IoSlice::new(&transmit.payload)];
        if let Err(error) = socket::sendmsg(
            socket.as_raw_fd(),
            &payload,
            &[from],
            MsgFlags::from_bits_retain(libc::MSG_DONTROUTE),
            Some(&to),
        ) {
            tracing::debug!(interface = interface.name, "cannot send: {error}");
        }
    }
}

fn listen(socket: Socket, address: SocketAddr) -> anyhow::Result<UdpSocket> {
    socket.set_recv_buffer_size(BUFFER)?;
    socket.set_send_buffer_size(BUFFER)?;
    socket::setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
    let port = address.port();
    let bound = socket.bind(&address.into());
    bound.with_context(|| format!("cannot take UDP port {port}; is another routing daemon running?"))?;
    Ok(UdpSocket::from_std(socket.into())?)
}

/// The length, source, interface and age of a packet that was waiting.
fn read(socket: &UdpSocket, buffer: &mut [u8]) -> Option<(usize, SocketAddr, InterfaceId, Duration)> {
    let mut control = [0; 128];
    let read = || {
        let mut buffers = [IoSliceMut::new(buffer)];
        let message = socket::recvmsg::<SockaddrStorage>(
            socket.as_raw_fd(),
            &mut buffers,
            Some(&mut control),
            MsgFlags::empty(),
        )?;
        let (mut stamp, mut index, mut multicast, mut ttl) = (None, 0, false, 0);
        for control in message.cmsgs()? {
            match control {
                ControlMessageOwned::ScmTimestampns(time) => {
                    stamp = Some(SystemTime::UNIX_EPOCH + Duration::from(time))
                }
                ControlMessageOwned::Ipv4PacketInfo(info) => {
                    (index, multicast) = (
                        info.ipi_ifindex as u32,
                        Ipv4Addr::from(info.ipi_addr.s_addr.to_ne_bytes()).is_multicast(),
                    );
                }
                ControlMessageOwned::Ipv6PacketInfo(info) => {
                    (index, multicast) =
                        (info.ipi6_ifindex, Ipv6Addr::from(info.ipi6_addr.s6_addr).is_multicast());
                }
                ControlMessageOwned::Ipv4Ttl(value) => ttl = value,
                _ => {}
            }
        }
        Ok((
            message.bytes,
            message.address,
            stamp,
            InterfaceId(index),
            multicast || ttl == i32::from(ON_LINK_TTL),
        ))
    };
    let (length, source, stamp, interface, is_near) = socket.try_io(Interest::READABLE, read).ok()?;
    let source = source?;
    let ipv4 = source.as_sockaddr_in().map(|&address| SocketAddr::from(address));
    let source = ipv4.or(source.as_sockaddr_in6().map(|&address| address.into()))?;
    let age = stamp.and_then(|stamp| stamp.elapsed().ok()).filter(|age| *age < MAX_AGE).unwrap_or_default();
    let is_on_link = is_near || matches!(source.ip(), IpAddr::V6(address) if address.is_unicast_link_local());
    Some((if is_on_link { length } else { 0 }, source, interface, age))
}
