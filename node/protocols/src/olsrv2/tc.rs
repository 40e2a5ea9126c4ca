//! TC messages on the wire (RFC 7181 sections 16.1 and 16.3.1).

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;

use super::Config;
use crate::ip::{is_host, is_routable};
use crate::link_metric::{LINK_METRIC, Metric, Metrics};
use crate::rfc5444::time::{self, VALIDITY_TIME};
use crate::rfc5444::{
    Attribute, Body, Entry, Header, Invalid, Type, Writer, ensure, halve_to_fit, octets, set_once,
};

pub(super) const TC: u8 = 1;
const COMPLETE: Type = Type(8, 0);
const INCOMPLETE: Type = Type(8, 1);
/// Our own, from the range for experiments.
const WHOLE: Type = Type(224, 0);
const NBR_ADDR_TYPE: Type = Type(9, 0);
const GATEWAY: Type = Type(10, 0);

/// What an advertised address is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Neighbour { originator: bool, routable: bool },
    Attached { hops: u8 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Advert {
    pub address: IpNet,
    pub role: Role,
    /// `None` withdraws it.
    pub metric: Option<Metric>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Tc {
    pub originator: IpAddr,
    pub validity: Duration,
    /// `None` in a message that advertises nothing and changes nothing.
    pub ansn: Option<u16>,
    pub complete: bool,
    /// Whether the router advertises all its links, and keeps to the order of `multipath`.
    pub whole: bool,
    pub adverts: Vec<Advert>,
}

impl Tc {
    pub(super) fn read(header: &Header, body: &Body<'_>, metric_type: u8) -> Result<Self, Invalid> {
        let originator = header.originator().ok_or(Invalid("a TC has no originator"))?;
        ensure(
            !time::varies(body)? || header.hop_count.is_some(),
            "a time depends on a hop count that is missing",
        )?;
        let (complete, incomplete) = (body.single(COMPLETE)?, body.single(INCOMPLETE)?);
        ensure(complete.and(incomplete).is_none(), "it has two ANSNs")?;
        let ansn = complete.or(incomplete);
        ensure(ansn.is_none_or(|value| value.len() >= 2), "its ANSN is too short")?;

        let mut facts = BTreeMap::<IpNet, (u8, Option<u8>, Metrics)>::new();
        for (address, kind, value) in body.attributes() {
            let (types, hops, metrics) = facts.entry(address).or_default();
            match (kind, octets(value)) {
                (NBR_ADDR_TYPE, [bits]) => *types |= bits & 3,
                (GATEWAY, [count]) => set_once(hops, count)?,
                // Only the outgoing neighbour metric means anything here.
                (Type(LINK_METRIC, extension), [flags]) if extension == metric_type => {
                    metrics.read(&[flags & 0x1f, octets::<2>(value)[1]])?;
                }
                _ => {}
            }
        }
        let mut adverts = Vec::with_capacity(facts.len());
        for (address, (types, hops, metrics)) in facts {
            let role = match (types, hops) {
                (0, None) => continue,
                (0, Some(hops)) => Role::Attached { hops },
                (_, None) => Role::Neighbour { originator: types & 1 != 0, routable: types & 2 != 0 },
                _ => return Err(Invalid("an address is both a neighbour and a network")),
            };
            ensure(types & 1 == 0 || is_host(&address), "an originator address has a prefix")?;
            ensure(types & 2 == 0 || is_routable(&address), "a routable address is not routable")?;
            ensure(address != originator.into(), "a router advertises itself")?;
            adverts.push(Advert { address, role, metric: metrics.neighbour_out });
        }
        ensure(ansn.is_some() || adverts.is_empty(), "it has no ANSN")?;
        let ansn = ansn.map(|value| u16::from_be_bytes(octets(value)));
        Ok(Self {
            originator,
            validity: time::validity(header, body)?,
            ansn,
            complete: complete.is_some(),
            whole: body.tlvs.iter().any(|tlv| tlv.kind == WHOLE),
            adverts,
        })
    }

    /// One message, or several of at most `room` octets, numbered from `seqno` on.
    ///
    /// Of several, only the last can be complete. It then removes just what none of them repeated,
    /// since they share an ANSN.
    pub(super) fn write(&self, config: &Config, room: usize, seqno: &mut u16) -> Vec<Vec<u8>> {
        let entries: Vec<_> = self.adverts.iter().map(|advert| advert.entry(config.metric_type)).collect();
        let write = |entries: &[Entry], seqno: u16, kind: Type| {
            let (hop_limit, hop_count, seqno) = (Some(config.tc_hop_limit), Some(0), Some(seqno));
            let mut writer =
                Writer::new(Header { hop_limit, hop_count, seqno, ..Header::new(TC, self.originator) })
                    .tlv(VALIDITY_TIME, &[time::encode(self.validity)]);
            if let Some(ansn) = self.ansn {
                writer = writer.tlv(kind, &ansn.to_be_bytes());
            }
            if self.whole {
                writer = writer.tlv(WHOLE, &[]);
            }
            writer.addresses(entries).finish()
        };
        let parts = halve_to_fit(&entries, room, &|part| write(part, 0, INCOMPLETE));
        let messages = parts.iter().enumerate().map(|(index, (part, _))| {
            *seqno = seqno.wrapping_add(1);
            write(part, *seqno, if self.complete && index + 1 == parts.len() { COMPLETE } else { INCOMPLETE })
        });
        messages.collect()
    }
}

impl Advert {
    fn entry(&self, metric_type: u8) -> Entry {
        let mut attributes = vec![match self.role {
            Role::Neighbour { originator, routable } => {
                Attribute::new(NBR_ADDR_TYPE, &[u8::from(originator) | u8::from(routable) << 1])
            }
            Role::Attached { hops } => Attribute::new(GATEWAY, &[hops]),
        }];
        Metrics { neighbour_out: self.metric, ..Metrics::default() }.write(metric_type, &mut attributes);
        Entry { address: self.address.into(), attributes }
    }
}
