//! The ETX message: a header, and any number of peer blocks. `docs/hsls.md` gives the layout.

use std::net::Ipv6Addr;

use super::quantity::{Interval, SeqNo};
use crate::reader::Reader;

pub(super) const VERSION: u8 = 1;

const F_INIT: u8 = 1;
const F_BYE: u8 = 2;
const F_UNICAST: u8 = 4;

const X_SEQNO: u16 = 1;
const X_BITRATE: u16 = 2;

/// A signal or noise level that was not measured.
const NO_LEVEL: i8 = i8::MIN;
/// A header with a return time.
pub(super) const MAX_HEADER: usize = 8;
/// A peer block without extensions.
const MIN_BLOCK: usize = 24;
/// A peer block with every extension that we send.
pub(super) const MAX_BLOCK: usize = MIN_BLOCK + 6;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Beacon {
    /// The sender has just started, so a low `seqno` is no wrap.
    pub(super) init: bool,
    /// The sender is leaving, and expects to return in this many seconds; 0 if it does not know.
    pub(super) bye: Option<u32>,
    /// This is a second copy, for one Missing neighbour.
    pub(super) unicast: bool,
    pub(super) seqno: SeqNo,
    pub(super) interval: Interval,
    pub(super) peers: Vec<PeerBlock>,
}

/// What the sender has heard of one neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct PeerBlock {
    pub address: Ipv6Addr,
    /// Which of its last 16 beacons arrived, with the newest in the highest bit.
    pub bitfield: u16,
    /// The number of that newest beacon. Without it, the neighbour takes its own latest.
    pub seqno: Option<SeqNo>,
    pub radio: Radio,
}

/// How a radio hears a neighbour. It is reported, and never makes or prices a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Radio {
    pub signal_dbm: Option<i8>,
    pub noise_dbm: Option<i8>,
    pub bitrate_kbps: Option<u32>,
}

impl Beacon {
    /// `None` if it has another version, or is cut short.
    pub(crate) fn decode(message: &[u8]) -> Option<Self> {
        let mut r = Reader(message);
        let [VERSION, flags] = r.array()? else { return None };
        let word = r.u16()?;
        let mut beacon = Self {
            init: flags & F_INIT != 0,
            bye: if flags & F_BYE != 0 { Some(r.u32()?) } else { None },
            unicast: flags & F_UNICAST != 0,
            seqno: SeqNo::of((word >> 4).into()),
            interval: Interval::from_low_bits(word),
            peers: Vec::new(),
        };
        while !r.0.is_empty() {
            beacon.peers.extend(Some(PeerBlock::decode(&mut r)?).filter(|b| !b.address.is_unspecified()));
        }
        Some(beacon)
    }

    /// Pads the message to `length`, if that leaves room for the block that holds the padding.
    pub(super) fn encode(&self, length: usize) -> Vec<u8> {
        let flag = |set: bool, bit: u8| if set { bit } else { 0 };
        let flags = flag(self.init, F_INIT) | flag(self.bye.is_some(), F_BYE) | flag(self.unicast, F_UNICAST);
        let mut out = vec![VERSION, flags];
        out.extend((self.seqno.get() << 4 | self.interval.code()).to_be_bytes());
        out.extend(self.bye.into_iter().flat_map(u32::to_be_bytes));
        self.peers.iter().for_each(|block| block.encode(&mut out));
        if let Some(padding) = length.checked_sub(out.len() + MIN_BLOCK) {
            out.extend([0; MIN_BLOCK - 2]);
            out.extend((padding as u16).to_be_bytes());
            out.resize(length, 0);
        }
        out
    }
}

impl PeerBlock {
    fn decode(r: &mut Reader<'_>) -> Option<Self> {
        let (address, bitfield) = (r.array::<16>()?.into(), r.u16()?);
        let [signal_dbm, noise_dbm] =
            r.array()?.map(|level| Some(level.cast_signed()).filter(|&level| level != NO_LEVEL));
        let (used, length) = (r.u16()?, r.u16()?);
        // Extensions come in the order of their bits, so those of a later version are in the rest.
        let mut extensions = Reader(r.take(length.into())?);
        let seqno = if used & X_SEQNO != 0 { Some(SeqNo::of(extensions.u16()?.into())) } else { None };
        let bitrate_kbps = if used & X_BITRATE != 0 { Some(extensions.u32()?) } else { None };
        Some(Self { address, bitfield, seqno, radio: Radio { signal_dbm, noise_dbm, bitrate_kbps } })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let Radio { signal_dbm, noise_dbm, bitrate_kbps } = self.radio;
        out.extend(self.address.octets());
        out.extend(self.bitfield.to_be_bytes());
        out.extend([signal_dbm, noise_dbm].map(|level| level.unwrap_or(NO_LEVEL).cast_unsigned()));
        let used = self.seqno.map_or(0, |_| X_SEQNO) | bitrate_kbps.map_or(0, |_| X_BITRATE);
        let length: u16 = self.seqno.map_or(0, |_| 2) + bitrate_kbps.map_or(0, |_| 4);
        out.extend([used, length].into_iter().flat_map(u16::to_be_bytes));
        out.extend(self.seqno.into_iter().flat_map(|seqno| seqno.get().to_be_bytes()));
        out.extend(bitrate_kbps.into_iter().flat_map(u32::to_be_bytes));
    }
}
