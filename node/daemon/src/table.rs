//! Reading and writing the kernel's routing table in bulk.
//!
//! The kernel has done a request when `send` returns, so nothing here needs a runtime. One system call takes
//! many changes, and only those that fail are answered.

use std::io;
use std::net::IpAddr;

use ipnet::IpNet;
use rtnetlink::packet_core::{
    NLM_F_DUMP, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR, NetlinkHeader, NetlinkMessage, NlasIterator,
};
use rtnetlink::packet_route::route::{RouteHeader, RouteMessage};
use rtnetlink::packet_route::{AddressFamily, RouteNetlinkMessage};
use rtnetlink::sys::protocols::NETLINK_ROUTE;
use rtnetlink::sys::{Socket, SocketAddr};

use crate::owner::Owner;

/// The most changes in one batch. If all of them fail, the answers still fit a default socket buffer.
pub(crate) const BATCH: usize = 64;
/// The kernel fills no larger datagram than a page, or than its reader has offered.
const DATAGRAM: usize = 8 << 10;
const HEADER: usize = size_of::<libc::nlmsghdr>();
/// `struct rtmsg`.
const ROUTE_HEADER: usize = 12;

pub(crate) struct Table {
    socket: Socket,
    buffer: Vec<u8>,
}

impl Table {
    pub(crate) fn open() -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind_auto()?;
        socket.connect(&SocketAddr::new(0, 0))?;
        socket.set_non_blocking(true)?;
        // Since Linux 4.20 this has the kernel leave other owners' routes out of a dump.
        socket.set_netlink_get_strict_chk(true).ok();
        Ok(Self { socket, buffer: Vec::with_capacity(DATAGRAM) })
    }

    /// Makes up to [`BATCH`] requests, each with its flags. Returns those that failed, by their place.
    pub(crate) fn change(
        &mut self,
        requests: impl Iterator<Item = (RouteNetlinkMessage, u16)>,
    ) -> io::Result<Vec<(usize, io::Error)>> {
        self.send(requests)?;
        let mut failures = Vec::new();
        loop {
            match self.receive() {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(failures),
                received => received?,
            }
            let errors = messages(&self.buffer).filter(|&(kind, ..)| kind == NLMSG_ERROR);
            failures.extend(errors.filter_map(|(_, place, body)| Some((place as usize, failure(body)?))));
        }
    }

    /// The prefixes that `owner` has in the main table.
    pub(crate) fn prefixes(&mut self, owner: Owner) -> io::Result<Vec<IpNet>> {
        let mut prefixes = Vec::new();
        for family in [AddressFamily::Inet, AddressFamily::Inet6] {
            let mut request = RouteMessage::default();
            (request.header.address_family, request.header.protocol) = (family, owner.protocol);
            self.send([(RouteNetlinkMessage::GetRoute(request), NLM_F_DUMP)].into_iter())?;
            'dump: loop {
                self.receive()?;
                for (kind, _, body) in messages(&self.buffer) {
                    if kind == NLMSG_DONE || kind == NLMSG_ERROR {
                        failure(body).map_or(Ok(()), Err)?;
                        break 'dump;
                    }
                    prefixes.extend(prefix(body, owner));
                }
            }
        }
        Ok(prefixes)
    }

    fn send(&mut self, requests: impl Iterator<Item = (RouteNetlinkMessage, u16)>) -> io::Result<()> {
        self.buffer.clear();
        for ((request, flags), place) in requests.zip(0..) {
            let mut message = NetlinkMessage::new(NetlinkHeader::default(), request.into());
            (message.header.flags, message.header.sequence_number) = (NLM_F_REQUEST | flags, place);
            message.finalize();
            let start = self.buffer.len();
            self.buffer.resize(start + message.buffer_len(), 0);
            message.serialize(&mut self.buffer[start..]);
        }
        self.socket.send(&self.buffer, 0).map(drop)
    }

    fn receive(&mut self) -> io::Result<()> {
        self.buffer.clear();
        self.socket.recv(&mut self.buffer, 0).map(drop)
    }
}

/// The type, the sequence number and the body of each message in a datagram.
fn messages(mut datagram: &[u8]) -> impl Iterator<Item = (u16, u32, &[u8])> {
    std::iter::from_fn(move || {
        let length = u32::from_ne_bytes(*datagram.first_chunk()?) as usize;
        let body = datagram.get(HEADER..length)?;
        let kind = u16::from_ne_bytes(*datagram[4..].first_chunk()?);
        let number = u32::from_ne_bytes(*datagram[8..].first_chunk()?);
        datagram = datagram.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some((kind, number, body))
    })
}

/// The error that an answer starts with, if it is one.
fn failure(body: &[u8]) -> Option<io::Error> {
    let code = i32::from_ne_bytes(*body.first_chunk()?);
    (code < 0).then(|| io::Error::from_raw_os_error(-code))
}

/// Reads only the two attributes that matter, which is several times faster than parsing the message.
fn prefix(body: &[u8], owner: Owner) -> Option<IpNet> {
    let header = RouteHeader::parse(body).ok()?;
    let (mut octets, mut priority) = ([0; 16], 0);
    for attribute in NlasIterator::new(&body[ROUTE_HEADER..]).flatten() {
        let value = attribute.value();
        match attribute.kind() {
            libc::RTA_DST => octets.get_mut(..value.len())?.copy_from_slice(value),
            libc::RTA_PRIORITY => priority = u32::from_ne_bytes(*value.first_chunk()?),
            _ => {}
        }
    }
    let address = match header.address_family {
        AddressFamily::Inet => IpAddr::from(*octets.first_chunk::<4>()?),
        _ => IpAddr::from(octets),
    };
    let ours = (header.table, header.source_prefix_length) == (RouteHeader::RT_TABLE_MAIN, 0)
        && Owner { protocol: header.protocol, priority } == owner;
    IpNet::new(address, header.destination_prefix_length).ok().filter(|_| ours)
}
