//! The packet and message format of RFC 5444, used as RFC 8245 says.

mod block;
mod decode;
mod encode;
pub(crate) mod integrity;
#[cfg(test)]
pub(crate) mod tests;
pub(crate) mod time;
mod tlv;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

pub(crate) use self::block::{Attribute, Entry};
pub(crate) use self::decode::{Body, Message, Packet, Tlv};
pub(crate) use self::encode::{Writer, halve_to_fit, pack};
use crate::Transport;

/// RFC 5498.
pub(crate) const IPV4_GROUP: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 109);
pub(crate) const TRANSPORT: Transport = Transport {
    port: 269,
    group: Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x6d),
    ipv4_group: Some(IPV4_GROUP),
};

/// The version and flags, and a sequence number.
pub(crate) const PACKET_HEADER: usize = 3;

mod flag {
    pub(super) const PHASSEQNUM: u8 = 0x08;
    pub(super) const PHASTLV: u8 = 0x04;

    pub(super) const MHASORIG: u8 = 0x80;
    pub(super) const MHASHOPLIMIT: u8 = 0x40;
    pub(super) const MHASHOPCOUNT: u8 = 0x20;
    pub(super) const MHASSEQNUM: u8 = 0x10;

    pub(super) const AHASHEAD: u8 = 0x80;
    pub(super) const AHASFULLTAIL: u8 = 0x40;
    pub(super) const AHASZEROTAIL: u8 = 0x20;
    pub(super) const AHASSINGLEPRELEN: u8 = 0x10;
    pub(super) const AHASMULTIPRELEN: u8 = 0x08;

    pub(super) const THASTYPEEXT: u8 = 0x80;
    pub(super) const THASSINGLEINDEX: u8 = 0x40;
    pub(super) const THASMULTIINDEX: u8 = 0x20;
    pub(super) const THASVALUE: u8 = 0x10;
    pub(super) const THASEXTLEN: u8 = 0x08;
    pub(super) const TISMULTIVALUE: u8 = 0x04;
}

/// Why a packet or message is discarded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Invalid(pub &'static str);

pub(crate) fn ensure(condition: bool, otherwise: &'static str) -> Result<(), Invalid> {
    if condition { Ok(()) } else { Err(Invalid(otherwise)) }
}

/// Records an attribute that an address may be given several times, but only with one value.
pub(crate) fn set_once<T: PartialEq>(slot: &mut Option<T>, value: T) -> Result<(), Invalid> {
    ensure(slot.as_ref().is_none_or(|old| *old == value), "an address has two values of one attribute")?;
    *slot = Some(value);
    Ok(())
}

/// A TLV's type and type extension.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Type(pub u8, pub u8);

/// The first `N` octets of a value, with zeros for any that it lacks (RFC 7188 section 4.2).
pub(crate) fn octets<const N: usize>(value: &[u8]) -> [u8; N] {
    value
        .first_chunk()
        .copied()
        .unwrap_or_else(|| std::array::from_fn(|index| value.get(index).copied().unwrap_or(0)))
}

/// An address object: 1 to 16 octets, and a prefix length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Address {
    octets: [u8; 16],
    length: u8,
    prefix: u8,
}

impl Address {
    fn new(bytes: &[u8]) -> Self {
        Self { octets: octets(bytes), length: bytes.len() as u8, prefix: 8 * bytes.len() as u8 }
    }

    fn bytes(&self) -> &[u8] {
        &self.octets[..self.length.into()]
    }

    /// `None` unless it is as long as an IP address.
    pub(crate) fn net(self) -> Option<IpNet> {
        IpNet::new(self.ip()?, self.prefix).ok()
    }

    fn ip(&self) -> Option<IpAddr> {
        match (self.length, self.octets) {
            (4, [a, b, c, d, ..]) => Some([a, b, c, d].into()),
            (16, octets) => Some(octets.into()),
            _ => None,
        }
    }
}

impl From<IpAddr> for Address {
    fn from(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(address) => Self::new(&address.octets()),
            IpAddr::V6(address) => Self::new(&address.octets()),
        }
    }
}

impl From<IpNet> for Address {
    fn from(net: IpNet) -> Self {
        Self { prefix: net.prefix_len(), ..net.addr().into() }
    }
}

/// A message header (section 5.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub kind: u8,
    pub address_length: u8,
    pub originator: Option<Address>,
    pub hop_limit: Option<u8>,
    pub hop_count: Option<u8>,
    pub seqno: Option<u16>,
}

impl Header {
    /// A header with no optional field but the originator.
    pub(crate) fn new(kind: u8, originator: IpAddr) -> Self {
        let originator = Address::from(originator);
        let (address_length, originator) = (originator.length, Some(originator));
        Self { kind, address_length, originator, hop_limit: None, hop_count: None, seqno: None }
    }

    pub(crate) fn originator(&self) -> Option<IpAddr> {
        self.originator.as_ref()?.ip()
    }

    fn length(&self) -> usize {
        let hops = self.hop_limit.iter().chain(&self.hop_count).count();
        4 + self.originator.map_or(0, |address| address.length.into()) + hops + self.seqno.map_or(0, |_| 2)
    }
}
