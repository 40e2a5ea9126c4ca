//! HSLS packets. `docs/hsls.md` gives the layout.

mod decode;
mod encode;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub(super) use self::decode::{address, decode, records};
pub(super) use self::encode::{put_address, put_record};
use super::quantity::{HopLimit, Key, RouterId, SeqNo};

/// Tells an HSLS packet from a beacon on its own, which starts with its version.
pub(super) const MAGIC: u8 = b'H';
const VERSION: u8 = 1;
const F_NUMBERED: u8 = 1;

/// The records of one part. With every header at its longest, it fits the smallest IPv6 packet.
pub(super) const MAX_BODY: usize = 1100;
/// A message's type and length.
pub(super) const MESSAGE_HEADER: usize = 3;
/// A [`Message::DatabaseReply`] at its longest.
pub(super) const MAX_REPLY: usize = MESSAGE_HEADER + 2 * 18;

mod kind {
    pub(super) const HELLO: u8 = 1;
    pub(super) const UPDATE: u8 = 2;
    pub(super) const RESEND: u8 = 3;
    pub(super) const DATABASE_REQUEST: u8 = 4;
    pub(super) const DATABASE_REPLY: u8 = 5;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Header {
    /// Whether `number` is this packet's own, or else that of the last numbered one.
    pub numbered: bool,
    /// Counts the packets of flooded updates on one interface.
    pub number: SeqNo,
    /// Drawn anew whenever that count starts again.
    pub instance: u32,
    pub sender: RouterId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Message<'a> {
    /// The one-hop message, with the beacon that rides on it, if any.
    Hello(&'a [u8]),
    Update(Update<'a>),
    /// Asks for numbered packets again. The lowest bit of `missing` stands for `newest`.
    Resend {
        newest: SeqNo,
        missing: u64,
    },
    /// Asks for a packetful of the database, from this key on.
    DatabaseRequest(Key),
    /// The updates before it answer the request for `from`, and the database goes on at `next`.
    DatabaseReply {
        from: Key,
        next: Option<Key>,
    },
}

/// One part of a link-state update.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Update<'a> {
    pub key: Key,
    /// How many parts the whole has.
    pub parts: u8,
    pub seqno: SeqNo,
    /// The `seqno` of its origin's last network-wide update, which may be this one.
    pub base: SeqNo,
    pub hop_limit: HopLimit,
    pub lifetime: Duration,
    /// Records, each for one service.
    pub body: &'a [u8],
}

/// Says whom a record is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Service(pub u8);

impl Service {
    pub(super) const LINKS: Self = Self(1);
    pub(super) const PREFIXES: Self = Self(2);
    pub(super) const GATEWAYS: Self = Self(3);
    pub(super) const NAMES: Self = Self(4);
}
