//! Generic netlink without a runtime. The kernel answers a request before `send` returns.

use std::convert::Infallible;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use rtnetlink::packet_core::{
    DefaultNla, Emitable, NLA_HEADER_SIZE, NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST, NetlinkDeserializable,
    NetlinkHeader, NetlinkMessage, NetlinkPayload, NetlinkSerializable, NlasIterator,
};
use rtnetlink::sys::protocols::NETLINK_GENERIC;
use rtnetlink::sys::{Socket, SocketAddr};

/// The command, the version, and two reserved bytes.
const HEADER: usize = 4;
/// The kernel makes no larger datagram for a reader that offers this much.
const MAX_DATAGRAM: usize = 32 << 10;

/// A command of some family, with its attributes.
pub struct Message {
    family: u16,
    /// What is asked or told.
    pub command: u8,
    attributes: Vec<u8>,
}

impl Message {
    /// Each attribute is a type and a value.
    pub fn new(family: u16, command: u8, attributes: &[(u16, &[u8])]) -> Self {
        Self { family, command, attributes: encode(attributes) }
    }

    /// The value of an attribute.
    pub fn get(&self, kind: u16) -> Option<&[u8]> {
        attribute(&self.attributes, kind)
    }

    /// The same, if it has this length.
    pub fn fixed<const N: usize>(&self, kind: u16) -> Option<[u8; N]> {
        self.get(kind)?.try_into().ok()
    }
}

/// The type and the value of each attribute, in any family of netlink.
pub fn attributes(bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    NlasIterator::new(bytes).flatten().filter_map(|one| {
        let (kind, length) = (one.kind(), usize::from(one.length()));
        Some((kind, one.into_inner().get(NLA_HEADER_SIZE..length)?))
    })
}

/// The value of the first attribute of a type.
pub fn attribute(bytes: &[u8], wanted: u16) -> Option<&[u8]> {
    attributes(bytes).find(|&(kind, _)| kind == wanted).map(|(_, value)| value)
}

/// Netlink attributes, one behind the other.
pub fn encode(attributes: &[(u16, &[u8])]) -> Vec<u8> {
    let attributes: Vec<_> =
        attributes.iter().map(|&(kind, value)| DefaultNla::new(kind, value.into())).collect();
    let mut bytes = vec![0; attributes.as_slice().buffer_len()];
    attributes.as_slice().emit(&mut bytes);
    bytes
}

impl NetlinkSerializable for Message {
    fn message_type(&self) -> u16 {
        self.family
    }

    fn buffer_len(&self) -> usize {
        HEADER + self.attributes.len()
    }

    fn serialize(&self, buffer: &mut [u8]) {
        buffer[..HEADER].copy_from_slice(&[self.command, 1, 0, 0]);
        buffer[HEADER..].copy_from_slice(&self.attributes);
    }
}

impl NetlinkDeserializable for Message {
    type Error = Infallible;

    fn deserialize(header: &NetlinkHeader, payload: &[u8]) -> Result<Self, Infallible> {
        let (command, attributes) = (payload.first().copied(), payload.get(HEADER..));
        Ok(Self {
            family: header.message_type,
            command: command.unwrap_or_default(),
            attributes: attributes.unwrap_or_default().into(),
        })
    }
}

/// A connection to the network namespace in which it was opened.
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
    /// With a `port` of 0, the kernel picks one.
    pub fn open(port: u32) -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_GENERIC)?;
        socket.bind(&SocketAddr::new(port, 0))?;
        socket.connect(&SocketAddr::new(0, 0))?;
        Ok(Self { socket, buffer: Vec::with_capacity(MAX_DATAGRAM) })
    }

    /// The number of a family.
    pub fn resolve(&mut self, name: &str) -> io::Result<u16> {
        let name = format!("{name}\0");
        let attributes = [(libc::CTRL_ATTR_FAMILY_NAME as u16, name.as_bytes())];
        let request = Message::new(libc::GENL_ID_CTRL as u16, libc::CTRL_CMD_GETFAMILY as u8, &attributes);
        let (replies, _) = self.exchange(request, NLM_F_ACK)?;
        let id = replies.first().and_then(|reply| reply.fixed(libc::CTRL_ATTR_FAMILY_ID as u16));
        id.map(u16::from_ne_bytes).ok_or(io::ErrorKind::InvalidData.into())
    }

    /// Returns the command's result, which is not negative.
    pub fn request(&mut self, message: Message) -> io::Result<i32> {
        Ok(self.exchange(message, NLM_F_ACK)?.1)
    }

    /// Returns all the replies.
    pub fn dump(&mut self, message: Message) -> io::Result<Vec<Message>> {
        Ok(self.exchange(message, NLM_F_DUMP)?.0)
    }

    /// Sends a message that is not acknowledged.
    pub fn send_unacknowledged(&self, message: Message) -> io::Result<()> {
        self.send(message, 0)
    }

    /// The messages of one datagram, without the complaints about what was told. It does not wait.
    pub fn try_receive(&mut self) -> io::Result<Vec<Message>> {
        let messages = self.receive(libc::MSG_DONTWAIT)?.into_iter().filter_map(|payload| match payload {
            NetlinkPayload::InnerMessage(message) => Some(message),
            _ => None,
        });
        Ok(messages.collect())
    }

    fn exchange(&mut self, message: Message, flags: u16) -> io::Result<(Vec<Message>, i32)> {
        self.send(message, flags)?;
        let mut replies = Vec::new();
        loop {
            for payload in self.receive(0)? {
                match payload {
                    NetlinkPayload::InnerMessage(reply) => replies.push(reply),
                    NetlinkPayload::Error(error) if error.raw_code() < 0 => return Err(error.to_io()),
                    NetlinkPayload::Error(result) => return Ok((replies, result.raw_code())),
                    _ => return Ok((replies, 0)),
                }
            }
        }
    }

    fn send(&self, message: Message, flags: u16) -> io::Result<()> {
        let mut message =
            NetlinkMessage::new(NetlinkHeader::default(), NetlinkPayload::InnerMessage(message));
        message.header.flags = NLM_F_REQUEST | flags;
        message.finalize();
        let mut bytes = vec![0; message.buffer_len()];
        message.serialize(&mut bytes);
        self.socket.send(&bytes, 0).map(drop)
    }

    fn receive(&mut self, flags: i32) -> io::Result<Vec<NetlinkPayload<Message>>> {
        self.buffer.clear();
        self.socket.recv(&mut self.buffer, flags)?;
        let (mut rest, mut payloads) = (&self.buffer[..], Vec::new());
        while !rest.is_empty() {
            let message = NetlinkMessage::deserialize(rest).map_err(io::Error::other)?;
            rest = rest.get((message.header.length as usize).next_multiple_of(4)..).unwrap_or_default();
            payloads.push(message.payload);
        }
        Ok(payloads)
    }
}
