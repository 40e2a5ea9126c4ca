//! Writing address blocks and their TLVs in few octets (RFC 8245 section 6).

use std::collections::BTreeMap;

use super::flag::*;
use super::tlv::{tlv, tlv_block};
use super::{Address, Type, octets};

/// About what one more block costs besides its addresses: its header, and its TLVs over again.
const BLOCK_OVERHEAD: usize = 14;
/// A block can hold 255, but Wireshark 4.0 misreads the TLVs of one with more than this.
const MAX_ADDRESSES: usize = 127;

/// An attribute of an address, with a value of up to four octets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Attribute {
    pub(super) kind: Type,
    length: u8,
    value: [u8; 4],
}

impl Attribute {
    pub(crate) fn new(kind: Type, value: &[u8]) -> Self {
        Self { kind, length: value.len().min(4) as u8, value: octets(value) }
    }

    pub(super) fn value(&self) -> &[u8] {
        &self.value[..self.length.into()]
    }
}

/// An address and its attributes, several of which may have one type.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub address: Address,
    pub attributes: Vec<Attribute>,
}

/// How many octets at each end the addresses of a block share.
struct Shape {
    head: usize,
    mid: usize,
    tail: usize,
    zero_tail: bool,
}

impl Shape {
    fn of(entries: &[&Entry]) -> Self {
        let (first, count) = (entries[0].address.bytes(), entries.len());
        let shared = |&index: &usize| entries.iter().all(|entry| entry.address.octets[index] == first[index]);
        // A head or a tail costs an octet for its length. Some parsers need a mid of at least one.
        let worth = |length: usize, copies_saved: usize| if length * copies_saved > 1 { length } else { 0 };
        let head = worth((0..first.len() - 1).take_while(shared).count(), count - 1);
        let tail = (head + 1..first.len()).rev().take_while(shared).count();
        let zeros = worth(first.iter().rev().take(tail).take_while(|&&octet| octet == 0).count(), count);
        let zero_tail = zeros > 0 && zeros * count >= tail * (count - 1);
        let tail = if zero_tail { zeros } else { worth(tail, count - 1) };
        Self { head, mid: first.len() - head - tail, tail, zero_tail }
    }

    fn cost(&self, count: usize) -> usize {
        BLOCK_OVERHEAD + self.head + count * self.mid + if self.zero_tail { 0 } else { self.tail }
    }
}

pub(super) fn write_compactly(out: &mut Vec<u8>, mut entries: Vec<&Entry>) {
    entries.sort_by_key(|entry| entry.address);
    for chunk in entries.chunks_mut(MAX_ADDRESSES) {
        let mut rest = chunk;
        for length in divide(rest).1 {
            let block;
            (block, rest) = rest.split_at_mut(length);
            // Like attributes side by side share a TLV.
            block.sort_by(|a, b| a.attributes.cmp(&b.attributes));
            write(out, block);
        }
    }
}

/// The cost and the lengths of the best blocks for sorted addresses, which divide where their heads do.
fn divide(entries: &[&Entry]) -> (usize, Vec<usize>) {
    let shape = Shape::of(entries);
    let whole = (shape.cost(entries.len()), vec![entries.len()]);
    let [first, last] = [entries[0], entries[entries.len() - 1]].map(|entry| entry.address.octets);
    let Some(fork) = (0..16).find(|&index| first[index] != last[index]) else { return whole };
    let parts = entries.chunk_by(|a, b| a.address.octets[fork] == b.address.octets[fork]).map(divide);
    let (costs, lengths): (Vec<_>, Vec<_>) = parts.unzip();
    whole.min((costs.iter().sum(), lengths.concat()))
}

/// Section 5.3, and the TLV block that follows.
pub(super) fn write(out: &mut Vec<u8>, entries: &[&Entry]) {
    let Shape { head, mid, tail, zero_tail } = Shape::of(entries);
    let (first, flags_at) = (entries[0].address, out.len() + 1);
    out.extend([entries.len() as u8, 0]);
    if head > 0 {
        out[flags_at] |= AHASHEAD;
        out.push(head as u8);
        out.extend(&first.bytes()[..head]);
    }
    if tail > 0 {
        out[flags_at] |= if zero_tail { AHASZEROTAIL } else { AHASFULLTAIL };
        out.push(tail as u8);
        out.extend(first.bytes()[head + mid..].iter().filter(|_| !zero_tail));
    }
    out.extend(entries.iter().flat_map(|entry| &entry.address.octets[head..head + mid]));
    if entries.iter().any(|entry| entry.address.prefix != first.prefix) {
        out[flags_at] |= AHASMULTIPRELEN;
        out.extend(entries.iter().map(|entry| entry.address.prefix));
    } else if first.prefix != 8 * first.length {
        out[flags_at] |= AHASSINGLEPRELEN;
        out.push(first.prefix);
    }
    tlv_block(out, &tlvs(entries));
}

fn tlvs(entries: &[&Entry]) -> Vec<u8> {
    // One TLV gives an address one value, so an address's second value of a type needs another.
    let mut columns = BTreeMap::<_, Vec<_>>::new();
    for (index, entry) in entries.iter().enumerate() {
        for (nth, attribute) in entry.attributes.iter().enumerate() {
            let repeat = entry.attributes[..nth].iter().filter(|other| other.kind == attribute.kind).count();
            columns.entry((attribute.kind, repeat)).or_default().push((index as u8, *attribute));
        }
    }
    let mut out = Vec::new();
    for ((kind, _), column) in columns {
        for run in column.chunk_by(|a, b| a.0 + 1 == b.0 && a.1.length == b.1.length) {
            let span = |run: &[(u8, Attribute)]| [run[0].0, run[run.len() - 1].0];
            let start = out.len();
            for same in run.chunk_by(|a, b| a.1 == b.1) {
                let indices = (same.len() < entries.len()).then(|| span(same));
                tlv(&mut out, kind, indices, false, same[0].1.value());
            }
            if run.iter().any(|(_, attribute)| *attribute != run[0].1) {
                let values: Vec<_> =
                    run.iter().flat_map(|(_, attribute)| attribute.value()).copied().collect();
                let mut multivalue = Vec::new();
                tlv(&mut multivalue, kind, Some(span(run)), true, &values);
                if multivalue.len() < out.len() - start {
                    out.splice(start.., multivalue);
                }
            }
        }
    }
    out
}
