//! The packet format (RFC 8966 section 4, RFC 9229 section 4, RFC 9616 section 6).
//!
//! A [`Tlv`] stands alone. The Router-Id and Next Hop TLVs and prefix compression are parser state,
//! which [`decode`] resolves and [`Encoder`] recreates.

mod decode;
mod encode;
#[cfg(test)]
pub(super) mod tests;

use std::net::{IpAddr, Ipv6Addr};

use ipnet::IpNet;

pub(super) use self::decode::decode;
pub(super) use self::encode::Encoder;
use super::quantity::{Interval, Metric, RouterId, SeqNo, Timestamp};

const MAGIC: u8 = 42;
const VERSION: u8 = 2;

mod kind {
    pub(super) const PAD1: u8 = 0;
    pub(super) const ACK_REQUEST: u8 = 2;
    pub(super) const ACK: u8 = 3;
    pub(super) const HELLO: u8 = 4;
    pub(super) const IHU: u8 = 5;
    pub(super) const ROUTER_ID: u8 = 6;
    pub(super) const NEXT_HOP: u8 = 7;
    pub(super) const UPDATE: u8 = 8;
    pub(super) const ROUTE_REQUEST: u8 = 9;
    pub(super) const SEQNO_REQUEST: u8 = 10;
}

/// Address encodings (section 4.1.4).
mod ae {
    pub(super) const WILDCARD: u8 = 0;
    pub(super) const IPV4: u8 = 1;
    pub(super) const IPV6: u8 = 2;
    pub(super) const LINK_LOCAL: u8 = 3;
    pub(super) const V4_VIA_V6: u8 = 4;
    pub(super) const COUNT: usize = 5;
}

const SUB_TLV_TIMESTAMP: u8 = 3;
const SUB_TLV_MANDATORY: u8 = 0x80;
const FLAG_UNICAST: u16 = 0x8000;
const FLAG_PREFIX: u8 = 0x80;
const FLAG_ROUTER_ID: u8 = 0x40;
const LINK_LOCAL_PREFIX: [u8; 8] = [0xfe, 0x80, 0, 0, 0, 0, 0, 0];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tlv {
    AckRequest {
        opaque: u16,
        interval: Interval,
    },
    Ack {
        opaque: u16,
    },
    Hello(Hello),
    Ihu(Ihu),
    Update(Update),
    /// An update with an infinite metric. With no prefix, it retracts everything.
    Retraction {
        prefix: Option<IpNet>,
        interval: Interval,
    },
    /// With no prefix, it asks for a full dump.
    RouteRequest {
        prefix: Option<IpNet>,
    },
    SeqnoRequest(SeqnoRequest),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Hello {
    pub unicast: bool,
    pub seqno: SeqNo,
    /// Zero for an unscheduled hello.
    pub interval: Interval,
    pub timestamp: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Ihu {
    /// `None` means whoever receives it.
    pub address: Option<IpAddr>,
    pub rxcost: Metric,
    pub interval: Interval,
    pub echo: Option<Echo>,
}

/// A hello's timestamp, and when that hello arrived by the receiver's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Echo {
    pub origin: Timestamp,
    pub receive: Timestamp,
}

/// An update with a finite metric.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Update {
    pub prefix: IpNet,
    pub router_id: RouterId,
    pub seqno: SeqNo,
    pub metric: Metric,
    pub interval: Interval,
    /// IPv6 for an IPv6 prefix; of either family for an IPv4 one.
    pub next_hop: IpAddr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SeqnoRequest {
    pub prefix: IpNet,
    pub router_id: RouterId,
    pub seqno: SeqNo,
    pub hop_count: u8,
}

/// What earlier TLVs of a packet imply for later ones (section 4.5).
#[derive(Clone, Copy)]
struct ParserState {
    default_prefix: [Option<[u8; 16]>; ae::COUNT],
    next_hop_v4: Option<IpAddr>,
    next_hop_v6: Option<IpAddr>,
    router_id: Option<RouterId>,
}

impl ParserState {
    fn new(source: Ipv6Addr) -> Self {
        Self {
            default_prefix: [None; ae::COUNT],
            next_hop_v4: None,
            next_hop_v6: Some(source.into()),
            router_id: None,
        }
    }

    /// The current next hop in the family of `address`.
    fn next_hop_like(&mut self, address: IpAddr) -> &mut Option<IpAddr> {
        if address.is_ipv4() { &mut self.next_hop_v4 } else { &mut self.next_hop_v6 }
    }
}

/// An address of either family, padded with zeroes.
fn octets(address: IpAddr) -> [u8; 16] {
    match address {
        IpAddr::V4(address) => (u128::from(address.to_bits()) << 96).to_be_bytes(),
        IpAddr::V6(address) => address.octets(),
    }
}
