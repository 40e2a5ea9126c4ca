//! Datagram sockets inside a node, for the lab's own packets. None is connected, as there may be no route yet.

use std::net::{IpAddr, SocketAddr};

use meshbed_daemon::linux::sysctl;
use meshbed_model::Family;
use socket2::{Domain, Protocol, Socket, Type};

use super::Namespace;

/// The kernel may grant less.
const BUFFER: usize = 4 << 20;

impl Namespace {
    /// A UDP socket on some port of `address`.
    pub(crate) fn udp_socket(&self, address: IpAddr) -> anyhow::Result<Socket> {
        let address = SocketAddr::new(address, 0);
        let socket = self.socket(Domain::for_address(address), Protocol::UDP)?;
        Ok(socket.bind(&address.into()).map(|()| socket)?)
    }

    /// A socket for echo requests, and the header that they start with. The kernel fills in the rest of that, and
    /// hands the socket only its own replies.
    pub(crate) fn echo_socket(&self, family: Family) -> anyhow::Result<(Socket, [u8; 8])> {
        let (domain, protocol, echo_request) = match family {
            Family::V4 => (Domain::IPV4, Protocol::ICMPV4, 8),
            Family::V6 => (Domain::IPV6, Protocol::ICMPV6, 128),
        };
        let group = nix::unistd::getegid();
        self.within(|| Ok(sysctl::set("net.ipv4.ping_group_range", &format!("{group} {group}"))))??;
        Ok((self.socket(domain, protocol)?, [echo_request, 0, 0, 0, 0, 0, 0, 0]))
    }

    fn socket(&self, domain: Domain, protocol: Protocol) -> anyhow::Result<Socket> {
        let socket = self.within(|| Socket::new(domain, Type::DGRAM.nonblocking(), Some(protocol)))?;
        socket.set_recv_buffer_size(BUFFER)?;
        socket.set_send_buffer_size(BUFFER)?;
        Ok(socket)
    }
}
