//! HELLO messages on the wire (RFC 6130 section 10, with RFC 7181 section 15 and RFC 7188).

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::link_metric::{LINK_METRIC, Metrics};
use crate::rfc5444::time::{self, INTERVAL_TIME, VALIDITY_TIME};
use crate::rfc5444::{
    Attribute, Body, Entry, Header, Invalid, Type, Writer, ensure, halve_to_fit, octets, set_once,
};

pub(crate) const HELLO: u8 = 0;
const MPR_WILLING: Type = Type(7, 0);
const LOCAL_IF: Type = Type(2, 0);
const LINK_STATUS: Type = Type(3, 0);
const OTHER_NEIGHB: Type = Type(4, 0);
const MPR: Type = Type(8, 0);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LocalIf {
    This = 0,
    Other = 1,
}

/// L_status. OTHER_NEIGHB has the first two of its values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LinkStatus {
    /// It is not heard, or too poorly.
    #[default]
    Lost = 0,
    /// It works both ways.
    Symmetric = 1,
    /// It is heard, and does not say that it hears us.
    Heard = 2,
}

/// A value for each of the two things that an MPR does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Roles<T> {
    /// For relaying flooded messages.
    pub flooding: T,
    /// For carrying routes.
    pub routing: T,
}

/// What a HELLO says about one address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct AddressTlvs {
    pub local: Option<LocalIf>,
    pub link: Option<LinkStatus>,
    pub other: Option<LinkStatus>,
    pub mpr: Roles<bool>,
    pub metrics: Metrics,
}

impl AddressTlvs {
    pub(super) fn is_symmetric(&self) -> bool {
        [self.link, self.other].contains(&Some(LinkStatus::Symmetric))
    }

    /// Takes in one attribute. Unknown types and values say nothing.
    fn read(&mut self, kind: Type, value: &[u8], metric_type: u8) -> Result<(), Invalid> {
        use LinkStatus::{Heard, Lost, Symmetric};
        match (kind, usize::from(octets::<1>(value)[0])) {
            (LOCAL_IF, code @ 0..2) => set_once(&mut self.local, [LocalIf::This, LocalIf::Other][code]),
            (LINK_STATUS, code @ 0..3) => set_once(&mut self.link, [Lost, Symmetric, Heard][code]),
            (OTHER_NEIGHB, code @ 0..2) => set_once(&mut self.other, [Lost, Symmetric][code]),
            (MPR, bits) => {
                self.mpr.flooding |= bits & 1 != 0;
                self.mpr.routing |= bits & 2 != 0;
                Ok(())
            }
            _ if kind == Type(LINK_METRIC, metric_type) => self.metrics.read(value),
            _ => Ok(()),
        }
    }

    fn write(&self, metric_type: u8) -> Vec<Attribute> {
        let mpr = u8::from(self.mpr.flooding) | u8::from(self.mpr.routing) << 1;
        let codes = [
            (LOCAL_IF, self.local.map(|local| local as u8)),
            (LINK_STATUS, self.link.map(|status| status as u8)),
            (OTHER_NEIGHB, self.other.map(|status| status as u8)),
            (MPR, Some(mpr).filter(|&bits| bits != 0)),
        ];
        let mut attributes =
            codes.into_iter().filter_map(|(kind, code)| Some(Attribute::new(kind, &[code?]))).collect();
        self.metrics.write(metric_type, &mut attributes);
        attributes
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Hello {
    pub originator: Option<IpAddr>,
    pub validity: Duration,
    pub interval: Option<Duration>,
    /// `None` from a router that speaks NHDP and not OLSRv2.
    pub willingness: Option<Roles<u8>>,
    pub addresses: BTreeMap<IpNet, AddressTlvs>,
}

impl Hello {
    /// Makes those checks of RFC 6130 section 12.1 and RFC 7181 section 15.3.1 that need no router.
    pub(crate) fn read(header: &Header, body: &Body<'_>, metric_type: u8) -> Result<Self, Invalid> {
        ensure(
            header.hop_limit.unwrap_or(1) == 1 && header.hop_count.unwrap_or(0) == 0,
            "a HELLO was forwarded",
        )?;
        let (originator, mut addresses) = (header.originator(), BTreeMap::<_, AddressTlvs>::new());
        for (address, kind, value) in body.attributes() {
            addresses.entry(address).or_default().read(kind, value, metric_type)?;
        }
        for (address, facts) in &addresses {
            let is_own = facts.local.is_some() || originator.is_some_and(|own| address.contains(&own));
            ensure(!is_own || facts.link.or(facts.other).is_none(), "a router is its own neighbour")?;
            let may_relay = facts.link == Some(LinkStatus::Symmetric);
            ensure(may_relay || facts.mpr == Roles::default(), "an MPR has no symmetric link")?;
        }
        let willingness = body.single(MPR_WILLING)?.map(octets);
        // A HELLO travels one hop, whether or not it counts them.
        let header = &Header { hop_count: Some(0), ..*header };
        Ok(Self {
            originator,
            validity: time::validity(header, body)?,
            interval: time::read(header, body, INTERVAL_TIME)?,
            willingness: willingness.map(|[both]| Roles { flooding: both >> 4, routing: both & 0x0f }),
            addresses,
        })
    }

    /// One message, or several that each have all local addresses and some of the others (section 11.1).
    pub(crate) fn write(&self, originator: IpAddr, metric_type: u8, room: usize) -> Vec<Vec<u8>> {
        let mut start = Writer::new(Header::new(HELLO, originator));
        if let Some(interval) = self.interval {
            start = start.tlv(INTERVAL_TIME, &[time::encode(interval)]);
        }
        start = start.tlv(VALIDITY_TIME, &[time::encode(self.validity)]);
        if let Some(Roles { flooding, routing }) = self.willingness {
            start = start.tlv(MPR_WILLING, &[flooding << 4 | routing]);
        }
        let [local, others] = [true, false].map(|local| {
            let chosen = self.addresses.iter().filter(|(_, facts)| facts.local.is_some() == local);
            let entries = chosen
                .map(|(&net, facts)| Entry { address: net.into(), attributes: facts.write(metric_type) });
            entries.collect::<Vec<_>>()
        });
        let write = |others: &[Entry]| start.clone().addresses(local.iter().chain(others)).finish();
        // With very many interfaces, the part that each message repeats leaves no room worth filling.
        let room = if local.len() > 8 { room.max(2 * write(&[]).len()) } else { room };
        halve_to_fit(&others, room, &write).into_iter().map(|(_, message)| message).collect()
    }
}
