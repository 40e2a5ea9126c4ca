//! Talking rtnetlink. The kernel has done a request when `send` returns, so nothing here needs a runtime.
//!
//! Requests are built with netlink-packet-route's types, and answers are read attribute by attribute. Its parser
//! for every kind of message is several times slower, and would be a fifth of the daemon's size.

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd};

pub use meshbed_wireless::genl::{attribute, attributes};
use rtnetlink::packet_core::{
    Emitable, NLM_F_CREATE, NLM_F_DUMP, NLM_F_REPLACE, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR,
};
use rtnetlink::sys::protocols::NETLINK_ROUTE;
use rtnetlink::sys::{Socket, SocketAddr};

/// The most changes in one batch. If all of them fail, the answers still fit the smallest buffer that a kernel grants.
pub(crate) const BATCH: usize = 64;
/// The flags of a request that makes something, or puts it in the place of what is there.
pub(crate) const REPLACE: u16 = NLM_F_CREATE | NLM_F_REPLACE;
/// The kernel fills no larger datagram than a page, or than its reader has offered, unless one message needs it.
const DATAGRAM: usize = 8 << 10;
/// A limit, of which the kernel may grant less.
const RECEIVE_BUFFER: libc::c_int = 4 << 20;
const HEADER: usize = size_of::<libc::nlmsghdr>();

pub(crate) struct Request {
    /// One of `RTM_*`.
    pub kind: u16,
    pub flags: u16,
    pub body: Vec<u8>,
}

impl Request {
    pub(crate) fn new(kind: u16, flags: u16, message: &impl Emitable) -> Self {
        let mut body = vec![0; message.buffer_len()];
        message.emit(&mut body);
        Self { kind, flags, body }
    }
}

/// A connection to the network namespace in which it was opened. It never blocks for want of a message.
pub struct Connection {
    socket: Socket,
    buffer: Vec<u8>,
}

impl AsFd for Connection {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Connection {
    /// One for requests.
    pub fn open() -> io::Result<Self> {
        let connection = Self::subscribe(0)?;
        connection.socket.connect(&SocketAddr::new(0, 0))?;
        // Since Linux 4.20 this has the kernel leave other owners' routes out of a dump.
        connection.socket.set_netlink_get_strict_chk(true).ok();
        Ok(connection)
    }

    /// One that [receives](Self::receive) the notifications of some `RTMGRP_*` groups.
    pub(crate) fn subscribe(groups: i32) -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind(&SocketAddr::new(0, groups.cast_unsigned()))?;
        socket.set_rx_buf_sz(RECEIVE_BUFFER)?;
        socket.set_non_blocking(true)?;
        Ok(Self { socket, buffer: Vec::with_capacity(DATAGRAM) })
    }

    /// Makes one change.
    pub(crate) fn request(&mut self, request: Request) -> io::Result<()> {
        self.change([request].into_iter())?.pop().map_or(Ok(()), |(_, error)| Err(error))
    }

    /// Makes up to [`BATCH`] changes in one system call. Returns those that failed, by their place.
    pub(crate) fn change(
        &mut self,
        requests: impl Iterator<Item = Request>,
    ) -> io::Result<Vec<(usize, io::Error)>> {
        self.send(requests)?;
        let mut failures = Vec::new();
        loop {
            let errors = match self.receive() {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(failures),
                received => messages(received?).filter(|&(kind, ..)| kind == NLMSG_ERROR),
            };
            failures.extend(errors.filter_map(|(_, place, body)| Some((place as usize, failure(body)?))));
        }
    }

    /// Asks for all objects of a `kind` that fit the family `header`, and visits the body of each.
    pub fn dump(&mut self, kind: u16, header: &[u8], mut visit: impl FnMut(&[u8])) -> io::Result<()> {
        self.send([Request { kind, flags: NLM_F_DUMP, body: header.into() }].into_iter())?;
        loop {
            for (kind, _, body) in messages(self.receive()?) {
                if kind == NLMSG_DONE || kind == NLMSG_ERROR {
                    return failure(body).map_or(Ok(()), Err);
                }
                visit(body);
            }
        }
    }

    fn send(&mut self, requests: impl Iterator<Item = Request>) -> io::Result<()> {
        self.buffer.clear();
        for (Request { kind, flags, body }, place) in requests.zip(0_u32..) {
            let (length, flags) = ((HEADER + body.len()) as u32, NLM_F_REQUEST | flags);
            for part in [
                &length.to_ne_bytes()[..],
                &kind.to_ne_bytes(),
                &flags.to_ne_bytes(),
                &place.to_ne_bytes(),
                &[0; 4],
                &body,
            ] {
                self.buffer.extend_from_slice(part);
            }
        }
        self.socket.send(&self.buffer, 0).map(drop)
    }

    /// The next datagram, however long it is.
    pub(crate) fn receive(&mut self) -> io::Result<&[u8]> {
        let length = self.socket.recv(&mut &mut [0_u8; 0][..], libc::MSG_PEEK | libc::MSG_TRUNC)?;
        self.buffer.clear();
        self.buffer.reserve(length);
        self.socket.recv(&mut self.buffer, 0)?;
        Ok(&self.buffer)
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

/// The number that a value starts with.
pub fn number(value: &[u8]) -> Option<u32> {
    value.first_chunk().copied().map(u32::from_ne_bytes)
}

/// The address that a value is.
pub fn address(value: &[u8]) -> Option<IpAddr> {
    let ipv4 = <[u8; 4]>::try_from(value).map(IpAddr::from);
    ipv4.or_else(|_| <[u8; 16]>::try_from(value).map(IpAddr::from)).ok()
}
