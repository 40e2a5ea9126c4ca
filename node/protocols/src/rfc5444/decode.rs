//! Reading packets (section 5). A message's body is parsed only on request, as most are duplicates.

use std::hash::BuildHasher;
use std::ops::{Range, RangeInclusive};

use foldhash::quality::FixedState;
use ipnet::IpNet;

use super::flag::*;
use super::{Address, Header, Invalid, Type, ensure};

/// Compression lets a short message hold millions of addresses and attributes. No real one nears this.
const MAX_ITEMS: usize = 1 << 16;

pub(crate) struct Packet<'a> {
    pub seqno: Option<u16>,
    pub tlvs: Vec<Tlv<'a>>,
    pub messages: Vec<Message<'a>>,
    /// The header up to its TLV block, and all after that block.
    pub(super) around_tlvs: [&'a [u8]; 2],
}

#[derive(Clone, Copy)]
pub(crate) struct Message<'a> {
    pub header: Header,
    /// All of it, the header too.
    pub bytes: &'a [u8],
}

pub(crate) struct Body<'a> {
    pub tlvs: Vec<Tlv<'a>>,
    pub blocks: Vec<Block<'a>>,
    /// All after the message TLV block.
    pub(super) after_tlvs: &'a [u8],
}

pub(crate) struct Block<'a> {
    pub addresses: Vec<Address>,
    pub tlvs: Vec<Tlv<'a>>,
}

pub(crate) struct Tlv<'a> {
    pub kind: Type,
    pub value: &'a [u8],
    pub(super) indices: RangeInclusive<usize>,
    multivalue: bool,
    /// All of it, from the type on.
    pub(super) bytes: &'a [u8],
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, count: usize) -> Result<&'a [u8], Invalid> {
        self.0.split_off(..count).ok_or(Invalid("it ends too early"))
    }

    fn u8(&mut self) -> Result<u8, Invalid> {
        self.take(1).map(|bytes| bytes[0])
    }

    fn u16(&mut self) -> Result<u16, Invalid> {
        self.take(2).map(|bytes| u16::from_be_bytes([bytes[0], bytes[1]]))
    }

    /// Reads a field that is there only if one of the `flags` is set.
    fn optional<T>(
        &mut self,
        flags: u8,
        read: impl FnOnce(&mut Self) -> Result<T, Invalid>,
    ) -> Result<Option<T>, Invalid> {
        (flags != 0).then(|| read(self)).transpose()
    }

    /// What was read since the reader held `start`.
    fn since(&self, start: &'a [u8]) -> &'a [u8] {
        &start[..start.len() - self.0.len()]
    }

    fn message(&mut self) -> Result<Message<'a>, Invalid> {
        let mut ahead = Reader(self.0);
        let (kind, flags, size) = (ahead.u8()?, ahead.u8()?, ahead.u16()?);
        let bytes = self.take(size.into())?;
        let (mut reader, address_length) = (Reader(bytes), (flags & 0x0f) + 1);
        reader.take(4)?;
        let header = Header {
            kind,
            address_length,
            originator: reader
                .optional(flags & MHASORIG, |r| r.take(address_length.into()))?
                .map(Address::new),
            hop_limit: reader.optional(flags & MHASHOPLIMIT, Reader::u8)?,
            hop_count: reader.optional(flags & MHASHOPCOUNT, Reader::u8)?,
            seqno: reader.optional(flags & MHASSEQNUM, Reader::u16)?,
        };
        Ok(Message { header, bytes })
    }

    /// Section 5.3.
    fn addresses(&mut self, length: usize) -> Result<Vec<Address>, Invalid> {
        let (count, flags) = (usize::from(self.u8()?), self.u8()?);
        let both = |pair: u8| flags & pair == pair;
        ensure(count > 0, "an address block is empty")?;
        ensure(
            !both(AHASFULLTAIL | AHASZEROTAIL) && !both(AHASSINGLEPRELEN | AHASMULTIPRELEN),
            "an address block's flags contradict each other",
        )?;
        let head_length = self.optional(flags & AHASHEAD, Self::u8)?.unwrap_or(0).into();
        let head = self.take(head_length)?;
        let tail_length = self.optional(flags & (AHASFULLTAIL | AHASZEROTAIL), Self::u8)?.unwrap_or(0).into();
        let tail = self.optional(flags & AHASFULLTAIL, |r| r.take(tail_length))?.unwrap_or_default();
        let mid_length =
            length.checked_sub(head_length + tail_length).ok_or(Invalid("a head and tail overlap"))?;
        let mids = self.take(count * mid_length)?;
        let prefixes =
            self.take(if both(AHASMULTIPRELEN) { count } else { both(AHASSINGLEPRELEN).into() })?;
        ensure(prefixes.iter().all(|&bits| usize::from(bits) <= 8 * length), "a prefix is too long")?;

        let mut address = Address::new(&[0; 16][..length]);
        address.octets[..head_length].copy_from_slice(head);
        address.octets[length - tail.len()..length].copy_from_slice(tail);
        let addresses = (0..count).map(|index| {
            address.octets[head_length..][..mid_length]
                .copy_from_slice(&mids[index * mid_length..][..mid_length]);
            Address {
                prefix: *prefixes.get(index).or(prefixes.first()).unwrap_or(&address.prefix),
                ..address
            }
        });
        Ok(addresses.collect())
    }

    /// Section 5.4, after a block of this many addresses, or of none in a header.
    fn tlvs(&mut self, addresses: usize) -> Result<Vec<Tlv<'a>>, Invalid> {
        let length = self.u16()?;
        let (mut block, mut tlvs) = (Reader(self.take(length.into())?), Vec::new());
        while !block.0.is_empty() {
            tlvs.push(block.tlv(addresses)?);
        }
        Ok(tlvs)
    }

    fn tlv(&mut self, addresses: usize) -> Result<Tlv<'a>, Invalid> {
        let (start, kind, flags) = (self.0, self.u8()?, self.u8()?);
        let kind = Type(kind, self.optional(flags & THASTYPEEXT, Self::u8)?.unwrap_or(0));
        let (indexed, multivalue) = (flags & (THASSINGLEINDEX | THASMULTIINDEX), flags & TISMULTIVALUE != 0);
        ensure(addresses > 0 || (indexed == 0 && !multivalue), "a TLV in a header refers to addresses")?;
        let (first, last) = match indexed {
            0 => (0, addresses.saturating_sub(1)),
            THASSINGLEINDEX => self.u8().map(|index| (index.into(), index.into()))?,
            THASMULTIINDEX => (self.u8()?.into(), self.u8()?.into()),
            _ => return Err(Invalid("a TLV has both kinds of index")),
        };
        ensure(first <= last && last < addresses.max(1), "a TLV's indices are out of range")?;
        let length = match flags & (THASVALUE | THASEXTLEN) {
            0 => 0,
            THASVALUE => self.u8()?.into(),
            THASEXTLEN => return Err(Invalid("a TLV has a length and no value")),
            _ => self.u16()?.into(),
        };
        // Section 5.4.1 wants explicit indices with several values. Deployed routers leave them out.
        ensure(!multivalue || length % (last - first + 1) == 0, "a TLV's values differ in length")?;
        let value = self.take(length)?;
        Ok(Tlv { kind, value, indices: first..=last, multivalue, bytes: self.since(start) })
    }
}

impl<'a> Packet<'a> {
    /// Checks the header, and that the rest divides into messages (RFC 8245 section 4.4.2).
    pub(crate) fn parse(bytes: &'a [u8]) -> Result<Self, Invalid> {
        let mut reader = Reader(bytes);
        let flags = reader.u8()?;
        ensure(flags >> 4 == 0, "its version is not 0")?;
        let seqno = reader.optional(flags & PHASSEQNUM, Reader::u16)?;
        let before = reader.since(bytes);
        let tlvs = reader.optional(flags & PHASTLV, |reader| reader.tlvs(0))?.unwrap_or_default();
        let (around_tlvs, mut messages) = ([before, reader.0], Vec::with_capacity(reader.0.len() / 40 + 1));
        while !reader.0.is_empty() {
            messages.push(reader.message()?);
        }
        Ok(Self { seqno, tlvs, messages, around_tlvs })
    }
}

impl<'a> Message<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Result<Self, Invalid> {
        Reader(bytes).message()
    }

    pub(crate) fn body(&self) -> Result<Body<'a>, Invalid> {
        let mut reader = Reader(&self.bytes[self.header.length()..]);
        let (tlvs, after_tlvs, mut blocks) = (reader.tlvs(0)?, reader.0, Vec::new());
        let mut items = 0;
        while !reader.0.is_empty() {
            let addresses = reader.addresses(self.header.address_length.into())?;
            let tlvs = reader.tlvs(addresses.len())?;
            items += addresses.len() + tlvs.iter().map(|tlv| tlv.indices.clone().count()).sum::<usize>();
            ensure(items <= MAX_ITEMS, "it has too many addresses")?;
            blocks.push(Block { addresses, tlvs });
        }
        Ok(Body { tlvs, blocks, after_tlvs })
    }

    /// A hash of its body, by which a repetition is known without reading it.
    pub(crate) fn digest(&self) -> u64 {
        FixedState::default().hash_one(&self.bytes[self.header.length()..])
    }

    /// Its hop limit and hop count once forwarded, or `None` if it may go no farther.
    pub(crate) fn next_hops(&self) -> Option<[u8; 2]> {
        let hop_limit = self.header.hop_limit.filter(|&limit| limit > 1)? - 1;
        Some([hop_limit, self.header.hop_count.unwrap_or(0).checked_add(1)?])
    }

    /// Appends a copy in which nothing else differs, and returns where that is.
    pub(crate) fn copy_with_hops(&self, [hop_limit, hop_count]: [u8; 2], out: &mut Vec<u8>) -> Range<usize> {
        let start = out.len();
        out.extend_from_slice(self.bytes);
        self.header.set_hops(&mut out[start..], hop_limit, hop_count);
        start..out.len()
    }
}

impl Header {
    /// Overwrites those of the two fields that the `message` with this header has.
    pub(super) fn set_hops(&self, message: &mut [u8], hop_limit: u8, hop_count: u8) {
        let fields = [self.hop_limit.and(Some(hop_limit)), self.hop_count.and(Some(hop_count))];
        let start = 4 + self.originator.map_or(0, |address| usize::from(address.length));
        message[start..]
            .iter_mut()
            .zip(fields.into_iter().flatten())
            .for_each(|(octet, value)| *octet = value);
    }
}

impl<'a> Body<'a> {
    /// The value of a message TLV that may be there once at most.
    pub(crate) fn single(&self, kind: Type) -> Result<Option<&'a [u8]>, Invalid> {
        let mut values = self.tlvs.iter().filter(|tlv| tlv.kind == kind).map(|tlv| tlv.value);
        let first = values.next();
        ensure(values.next().is_none(), "a message TLV is repeated").map(|()| first)
    }

    /// Every attribute of every IP address.
    pub(crate) fn attributes(&self) -> impl Iterator<Item = (IpNet, Type, &'a [u8])> {
        self.blocks.iter().flat_map(|block| {
            block
                .attributes()
                .filter_map(|(index, kind, value)| Some((block.addresses[index].net()?, kind, value)))
        })
    }
}

impl<'a> Block<'a> {
    /// Every attribute, with the index of its address.
    pub(crate) fn attributes(&self) -> impl Iterator<Item = (usize, Type, &'a [u8])> {
        self.tlvs.iter().flat_map(|tlv| {
            let length = tlv.value.len() / (tlv.indices.end() - tlv.indices.start() + 1);
            tlv.indices.clone().enumerate().map(move |(nth, index)| {
                (
                    index,
                    tlv.kind,
                    if tlv.multivalue { &tlv.value[nth * length..][..length] } else { tlv.value },
                )
            })
        })
    }
}
