//! Writing messages, and packing them into packets.

use super::block::{self, Entry};
use super::flag::*;
use super::tlv::{tlv, tlv_block};
use super::{Header, Type};

/// A message from its header, its message TLVs and its address blocks with theirs.
pub(super) fn message(header: &Header, tlvs: &[u8], blocks: &[u8]) -> Vec<u8> {
    let size = header.length() + 2 + tlvs.len() + blocks.len();
    let mut out = Vec::with_capacity(size);
    let flags = header.originator.map_or(0, |_| MHASORIG)
        | header.hop_limit.map_or(0, |_| MHASHOPLIMIT)
        | header.hop_count.map_or(0, |_| MHASHOPCOUNT)
        | header.seqno.map_or(0, |_| MHASSEQNUM);
    out.extend([header.kind, flags | (header.address_length - 1)]);
    out.extend((size as u16).to_be_bytes());
    out.extend(header.originator.iter().flat_map(|address| address.bytes()));
    out.extend(header.hop_limit.into_iter().chain(header.hop_count));
    out.extend(header.seqno.into_iter().flat_map(u16::to_be_bytes));
    tlv_block(&mut out, tlvs);
    out.extend_from_slice(blocks);
    out
}

/// A message in the making.
#[derive(Clone)]
pub(crate) struct Writer {
    pub header: Header,
    tlvs: Vec<u8>,
    blocks: Vec<u8>,
}

impl Writer {
    pub(crate) fn new(header: Header) -> Self {
        Self { header, tlvs: Vec::new(), blocks: Vec::new() }
    }

    pub(crate) fn tlv(mut self, kind: Type, value: &[u8]) -> Self {
        tlv(&mut self.tlvs, kind, None, false, value);
        self
    }

    /// Adds addresses, in whatever blocks and order make them short.
    pub(crate) fn addresses<'a>(mut self, entries: impl IntoIterator<Item = &'a Entry>) -> Self {
        block::write_compactly(&mut self.blocks, entries.into_iter().collect());
        self
    }

    /// Adds one block of 1 to 255 addresses, in this order.
    pub(crate) fn block(mut self, entries: &[Entry]) -> Self {
        block::write(&mut self.blocks, &entries.iter().collect::<Vec<_>>());
        self
    }

    pub(crate) fn finish(self) -> Vec<u8> {
        message(&self.header, &self.tlvs, &self.blocks)
    }
}

/// Splits `items` until the message that `write` makes of each part has at most `room` octets.
///
/// Returns each part with its message. One item is never split, however long it is.
pub(crate) fn halve_to_fit<'a, T>(
    items: &'a [T],
    room: usize,
    write: &impl Fn(&[T]) -> Vec<u8>,
) -> Vec<(&'a [T], Vec<u8>)> {
    let message = write(items);
    if message.len() <= room || items.len() < 2 {
        return vec![(items, message)];
    }
    items.chunks(items.len().div_ceil(2)).flat_map(|half| halve_to_fit(half, room, write)).collect()
}

/// Packs messages, in order, into packets with at most `room` octets of them, numbered from `seqno` on.
///
/// A longer message gets a packet to itself, and is left to IP fragmentation (RFC 8245 section 4.4.1).
pub(crate) fn pack(mut messages: &[&[u8]], room: usize, seqno: &mut u16) -> Vec<Vec<u8>> {
    let mut packets = Vec::new();
    while let Some(first) = messages.first() {
        let (mut count, mut length) = (1, first.len());
        while let Some(next) = messages.get(count).filter(|next| length + next.len() <= room) {
            (count, length) = (count + 1, length + next.len());
        }
        let mut packet = Vec::with_capacity(super::PACKET_HEADER + length);
        packet.push(PHASSEQNUM);
        packet.extend(seqno.to_be_bytes());
        messages[..count].iter().for_each(|message| packet.extend_from_slice(message));
        packets.push(packet);
        (messages, *seqno) = (&messages[count..], seqno.wrapping_add(1));
    }
    packets
}
