//! Reading and writing the kernel's routing table in bulk.
//!
//! The kernel has done a request when `send` returns, so nothing here needs a runtime. One system call takes
//! many changes, and only those that fail are answered.

use std::io;

use rtnetlink::packet_core::{
    NLM_F_DUMP, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR, NetlinkHeader, NetlinkMessage,
};
use rtnetlink::packet_route::route::{RouteMessage, RouteProtocol};
use rtnetlink::packet_route::{AddressFamily, RouteNetlinkMessage};
use rtnetlink::sys::protocols::NETLINK_ROUTE;
use rtnetlink::sys::{Socket, SocketAddr};

use crate::linux::route::Route;

/// The most changes in one batch. If all of them fail, the answers still fit a default socket buffer.
pub(crate) const BATCH: usize = 64;
/// The kernel fills no larger datagram than a page, or than its reader has offered.
const DATAGRAM: usize = 8 << 10;
const HEADER: usize = size_of::<libc::nlmsghdr>();

/// The main routing table of the calling thread's network namespace, in both address families.
pub fn main_table() -> io::Result<Vec<Route>> {
    Table::open()?.routes(RouteProtocol::Unspec)
}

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

    /// The main table. The kernel may leave out the routes that are not of `protocol`, if that names one.
    pub(crate) fn routes(&mut self, protocol: RouteProtocol) -> io::Result<Vec<Route>> {
        let mut routes = Vec::new();
        for family in [AddressFamily::Inet, AddressFamily::Inet6] {
            let mut request = RouteMessage::default();
            (request.header.address_family, request.header.protocol) = (family, protocol);
            self.send([(RouteNetlinkMessage::GetRoute(request), NLM_F_DUMP)].into_iter())?;
            'dump: loop {
                self.receive()?;
                for (kind, _, body) in messages(&self.buffer) {
                    if kind == NLMSG_DONE || kind == NLMSG_ERROR {
                        failure(body).map_or(Ok(()), Err)?;
                        break 'dump;
                    }
                    routes.extend(Route::parse(body));
                }
            }
        }
        Ok(routes)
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
pub fn messages(mut datagram: &[u8]) -> impl Iterator<Item = (u16, u32, &[u8])> {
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
