//! The protocol's numbers, each with its own arithmetic.

use crate::ip::embed;
use std::fmt;
use std::net::{IpAddr, Ipv6Addr};

/// A router's identity: an address of either family, which need not be routed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct RouterId(pub u128);

impl RouterId {
    pub(super) fn of(address: IpAddr) -> Self {
        Self(embed(address).to_bits())
    }

    pub(super) fn address(self) -> IpAddr {
        Ipv6Addr::from_bits(self.0).to_canonical()
    }
}

impl fmt::Display for RouterId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.address().fmt(f)
    }
}

/// The number of an update or of a packet, modulo 2^16.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct SeqNo(pub u16);

impl SeqNo {
    pub(super) fn next(self) -> Self {
        Self(self.0.wrapping_add(1))
    }

    /// How far ahead of `other` this is; negative if it is behind.
    pub(super) fn since(self, other: Self) -> i16 {
        self.0.wrapping_sub(other.0).cast_signed()
    }
}

/// How many hops an update may still make, the next one included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct HopLimit(pub u8);

impl HopLimit {
    pub(super) const NEIGHBOUR: Self = Self(1);
    /// It is never counted down.
    pub(super) const NETWORK: Self = Self(u8::MAX);

    /// What is left for a router that got an update with this limit.
    pub(super) fn onward(self) -> Option<Self> {
        match self {
            Self::NETWORK => Some(self),
            Self(0 | 1) => None,
            Self(hops) => Some(Self(hops - 1)),
        }
    }
}

/// Names one part of one router's update. The database is in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub origin: RouterId,
    pub part: u8,
}

impl Key {
    pub(super) const FIRST: Self = Self { origin: RouterId(0), part: 0 };
}
