//! The protocol's one UDP socket, shared by all interfaces.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{Ipv6Addr, SocketAddrV6};
use std::os::fd::AsRawFd;
use std::time::{Duration, SystemTime};

use anyhow::Context;
use meshbed_protocols::{Interface, InterfaceId, Transmit, Transport};
use nix::sys::socket::{self, ControlMessage, ControlMessageOwned, MsgFlags, SockaddrIn6, sockopt};
use socket2::{Domain, Socket, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;

/// Room for a full dump from every neighbour at once. The kernel may grant less.
const BUFFER: usize = 2 << 20;
/// Network control (RFC 4594).
const CS6: u32 = 0xc0;

pub(crate) struct Udp {
    socket: UdpSocket,
    transport: Transport,
    buffer: Vec<u8>,
}

pub(crate) struct Packet<'a> {
    pub interface: InterfaceId,
    pub source: Ipv6Addr,
    /// How long it has waited in the socket.
    pub age: Duration,
    pub payload: &'a [u8],
}

impl Udp {
    pub(crate) fn bind(transport: Transport) -> anyhow::Result<Self> {
        let socket =
            Socket::new(Domain::IPV6, Type::DGRAM.nonblocking(), None).context("this host has no IPv6")?;
        socket.set_only_v6(true)?;
        socket.set_multicast_loop_v6(false)?;
        socket.set_multicast_hops_v6(1)?;
        socket.set_unicast_hops_v6(1)?;
        socket.set_tclass_v6(CS6)?;
        socket.set_recv_buffer_size(BUFFER)?;
        socket.set_send_buffer_size(BUFFER)?;
        socket::setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        let port = transport.port;
        socket
            .bind(&SocketAddrV6::new(Ipv6Addr::UNSPECIFIED, port, 0, 0).into())
            .with_context(|| format!("cannot take UDP port {port}; is another routing daemon running?"))?;
        Ok(Self { socket: UdpSocket::from_std(socket.into())?, transport, buffer: vec![0; 1 << 16] })
    }

    pub(crate) fn join(&self, interface: &Interface) {
        match self.socket.join_multicast_v6(&self.transport.group, interface.id.0) {
            Err(error) if error.kind() != io::ErrorKind::AddrInUse => {
                tracing::warn!(interface = interface.name, "cannot join the multicast group: {error}");
            }
            _ => {}
        }
    }

    pub(crate) fn leave(&self, interface: InterfaceId) {
        // It fails only where joining did.
        self.socket.leave_multicast_v6(&self.transport.group, interface.0).ok();
    }

    pub(crate) async fn readable(&self) -> io::Result<()> {
        self.socket.readable().await
    }

    /// The next packet that is waiting. One from the wrong port comes out empty, and so is rejected.
    pub(crate) fn receive(&mut self) -> Option<Packet<'_>> {
        let mut control = [0; 64];
        let read = || {
            let mut buffers = [IoSliceMut::new(&mut self.buffer)];
            let message = socket::recvmsg::<SockaddrIn6>(
                self.socket.as_raw_fd(),
                &mut buffers,
                Some(&mut control),
                MsgFlags::empty(),
            )?;
            let stamp = message.cmsgs()?.find_map(|control| match control {
                ControlMessageOwned::ScmTimestampns(time) => {
                    Some(SystemTime::UNIX_EPOCH + Duration::from(time))
                }
                _ => None,
            });
            Ok((message.bytes, message.address, stamp))
        };
        let (length, source, stamp) = self.socket.try_io(Interest::READABLE, read).ok()?;
        let source = source?;
        // The kernel stamps by the wall clock. More than a second is that clock being set.
        let age =
            stamp.and_then(|stamp| stamp.elapsed().ok()).filter(|age| age.as_secs() < 1).unwrap_or_default();
        let payload = &self.buffer[..if source.port() == self.transport.port { length } else { 0 }];
        Some(Packet { interface: InterfaceId(source.scope_id()), source: source.ip(), age, payload })
    }

    /// A packet that cannot be sent is one more lost packet, which the protocol copes with.
    pub(crate) fn send(&self, interface: &Interface, transmit: &Transmit) {
        let to = SockaddrIn6::from(SocketAddrV6::new(
            transmit.destination,
            self.transport.port,
            0,
            interface.id.0,
        ));
        let ipi6_addr = libc::in6_addr { s6_addr: interface.link_local.octets() };
        let from = libc::in6_pktinfo { ipi6_addr, ipi6_ifindex: interface.id.0 };
        let (payload, control) = ([IoSlice::new(&transmit.payload)], [ControlMessage::Ipv6PacketInfo(&from)]);
        if let Err(error) =
            socket::sendmsg(self.socket.as_raw_fd(), &payload, &control, MsgFlags::empty(), Some(&to))
        {
            tracing::debug!(interface = interface.name, "cannot send: {error}");
        }
    }
}
