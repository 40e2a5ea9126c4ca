//! The protocol's numbers, each with its own arithmetic.

use std::fmt;
use std::net::IpAddr;
use std::ops::Add;
use std::time::Duration;

/// A sequence number, modulo 2^16 (section 3.2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SeqNo(pub u16);

impl SeqNo {
    pub(super) fn next(self) -> Self {
        Self(self.0.wrapping_add(1))
    }

    /// Returns the current number and moves on to the next.
    pub(super) fn advance(&mut self) -> Self {
        std::mem::replace(self, self.next())
    }

    /// How far ahead of `other` this is; negative if it is behind.
    pub(super) fn since(self, other: Self) -> i16 {
        self.0.wrapping_sub(other.0).cast_signed()
    }

    pub(super) fn is_newer_than(self, other: Self) -> bool {
        self.since(other) > 0
    }
}

/// A link's cost or a route's metric.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Metric(pub u16);

impl Metric {
    pub(super) const INFINITY: Self = Self(u16::MAX);

    pub(super) fn saturating(value: u32) -> Self {
        u16::try_from(value).map_or(Self::INFINITY, Self)
    }

    pub(super) fn is_finite(self) -> bool {
        self != Self::INFINITY
    }

    pub(super) fn finite(self) -> Option<u32> {
        self.is_finite().then_some(self.0.into())
    }
}

impl Add for Metric {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

/// A router's identity: any eight octets but all zeroes or all ones (section 4.1.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct RouterId(pub u64);

impl RouterId {
    pub(super) fn new(value: u64) -> Option<Self> {
        (value != 0 && value != u64::MAX).then_some(Self(value))
    }

    /// The id that an update's Router-Id flag stands for (section 4.6.9).
    pub(super) fn of_address(address: IpAddr) -> Option<Self> {
        Self::new(match address {
            IpAddr::V4(address) => address.to_bits().into(),
            IpAddr::V6(address) => address.to_bits() as u64,
        })
    }
}

impl fmt::Display for RouterId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.to_be_bytes().map(|octet| format!("{octet:02x}")).join(":"))
    }
}

/// A time in centiseconds (section 4.1.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Interval(pub u16);

impl Interval {
    /// Rounds up, because an interval on the wire is an upper bound.
    pub(super) fn at_least(duration: Duration) -> Self {
        Self(duration.as_micros().div_ceil(10_000).clamp(1, 0xFFFE) as u16)
    }

    pub(super) fn duration(self) -> Duration {
        Duration::from_millis(u64::from(self.0) * 10)
    }
}

/// Microseconds modulo 2^32 on one router's clock (RFC 9616 section 6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Timestamp(pub u32);

impl Timestamp {
    pub(super) fn after(self, elapsed: Duration) -> Self {
        Self(self.0.wrapping_add(elapsed.as_micros() as u32))
    }

    /// The time since an earlier reading of the same clock. A later one looks very old.
    pub(super) fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.wrapping_sub(earlier.0).into())
    }
}
