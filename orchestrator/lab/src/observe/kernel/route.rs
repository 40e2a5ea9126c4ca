//! Routes and nexthop objects, as netlink carries them.

use std::collections::HashMap;
use std::net::IpAddr;

use ipnet::IpNet;
use meshbed_daemon::linux::netlink::{address, attributes, number};
use meshbed_daemon::linux::route::{HEADER, is_diversion, prefix};

// From linux/rtnetlink.h and linux/nexthop.h.
const RTA_VIA: u16 = 18;
const RTA_PREF: u16 = 20;
const RTA_ENCAP: u16 = 22;
const RTA_NH_ID: u16 = 30;
const RTNH_F_DEAD: u8 = 1;
const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_BLACKHOLE: u16 = 4;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;
const NHA_ENCAP: u16 = 8;
/// The length of `struct rtnexthop`, `struct nhmsg` and `struct nexthop_grp` alike.
pub(super) const HOP_HEADER: usize = 8;

pub(crate) struct Route {
    pub table: u32,
    pub prefix: IpNet,
    pub source: Option<IpNet>,
    pub priority: u32,
    pub preference: i8,
    /// One of `RTN_*`.
    pub kind: u8,
    pub hops: Vec<Hop>,
    /// The object that holds its next hops, if it has not been [looked up](Self::resolve) yet.
    pub nexthop_id: Option<u32>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Hop {
    pub interface: u32,
    /// `None` if the destination is on the link.
    pub gateway: Option<IpAddr>,
    /// The kernel passes it over.
    pub is_dead: bool,
    /// As MPLS and SRv6 do.
    pub encapsulates: bool,
}

impl Hop {
    fn read(&mut self, kind: u16, value: &[u8]) {
        match kind {
            libc::RTA_OIF => self.interface = number(value).unwrap_or_default(),
            libc::RTA_GATEWAY => self.gateway = address(value),
            // Its family comes first.
            RTA_VIA => self.gateway = value.get(2..).and_then(address),
            RTA_ENCAP => self.encapsulates = true,
            _ => {}
        }
    }

    fn of_multipath(mut bytes: &[u8]) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let length = usize::from(u16::from_ne_bytes(*bytes.first_chunk()?));
            let (header, own) = bytes.get(..length)?.split_at_checked(HOP_HEADER)?;
            bytes = bytes.get(length.next_multiple_of(4)..).unwrap_or_default();
            let mut hop = Self {
                interface: number(&header[4..])?,
                is_dead: header[2] & RTNH_F_DEAD != 0,
                ..Self::default()
            };
            attributes(own).for_each(|(kind, value)| hop.read(kind, value));
            Some(hop)
        })
    }
}

impl Route {
    /// `None` for what does not decide where ordinary packets go: a cached copy, a route for one type of service, and
    /// the twin by which backpressure takes over a route.
    pub(crate) fn parse(body: &[u8]) -> Option<Self> {
        let (header, rest) = body.split_first_chunk::<HEADER>()?;
        let &[family, length, source_length, tos, table, protocol, _, kind, ..] = header;
        let flags = number(&header[8..])?;
        let (mut destination, mut source) = (None, None);
        let mut only = Hop { is_dead: flags & u32::from(RTNH_F_DEAD) != 0, ..Hop::default() };
        let mut route = Self {
            table: table.into(),
            prefix: IpNet::default(),
            source: None,
            priority: 0,
            preference: 0,
            kind,
            hops: Vec::new(),
            nexthop_id: None,
        };
        for (kind, value) in attributes(rest) {
            match kind {
                libc::RTA_DST => destination = address(value),
                libc::RTA_SRC => source = address(value),
                libc::RTA_TABLE => route.table = number(value)?,
                libc::RTA_PRIORITY => route.priority = number(value)?,
                // Two bits with a sign.
                RTA_PREF => route.preference = (value.first()? << 6).cast_signed() >> 6,
                RTA_NH_ID => route.nexthop_id = number(value),
                libc::RTA_MULTIPATH => route.hops = Hop::of_multipath(value).collect(),
                _ => only.read(kind, value),
            }
        }
        route.prefix = prefix(family, destination, length)?;
        route.source = prefix(family, source, source_length).filter(|_| source_length > 0);
        if route.hops.is_empty() {
            route.hops.push(only);
        }
        (tos == 0 && flags & libc::RTM_F_CLONED == 0 && !is_diversion(protocol, route.priority))
            .then_some(route)
    }

    /// Takes its next hops from its nexthop object, if it has one.
    pub(super) fn resolve(&mut self, objects: &HashMap<u32, NexthopObject>) {
        let Some(id) = self.nexthop_id.take() else { return };
        let members = match objects.get(&id) {
            Some(NexthopObject::Group(members)) => &members[..],
            _ => &[id],
        };
        self.hops.clear();
        for member in members.iter().filter_map(|id| objects.get(id)) {
            match member {
                NexthopObject::One(hop) => self.hops.push(*hop),
                // In IPv6 it beats every other route that it is scored with.
                _ => (self.kind, self.preference) = (libc::RTN_BLACKHOLE, i8::MAX),
            }
        }
    }
}

pub(super) enum NexthopObject {
    One(Hop),
    Group(Vec<u32>),
    Blackhole,
}

impl NexthopObject {
    /// With its id.
    pub(super) fn parse(body: &[u8]) -> Option<(u32, Self)> {
        let (mut id, mut hop, mut other) = (None, Hop::default(), None);
        for (kind, value) in attributes(body.get(HOP_HEADER..)?) {
            match kind {
                NHA_ID => id = number(value),
                NHA_GROUP => other = Some(Self::Group(value.chunks(HOP_HEADER).filter_map(number).collect())),
                NHA_BLACKHOLE => other = Some(Self::Blackhole),
                NHA_OIF => hop.interface = number(value)?,
                NHA_GATEWAY => hop.gateway = address(value),
                NHA_ENCAP => hop.encapsulates = true,
                _ => {}
            }
        }
        Some((id?, other.unwrap_or(Self::One(hop))))
    }
}
