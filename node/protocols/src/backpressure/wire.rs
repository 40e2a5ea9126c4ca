//! Queue Reports and Urgency Reports on the wire (section 7).

use std::net::IpAddr;

use super::Identifier;
use crate::FlowId;
use crate::ip::is_host;
use crate::rfc5444::{
    Attribute, Body, Entry, Header, Invalid, Type, Writer, ensure, halve_to_fit, octets, set_once,
};

/// QR_HOPLIMIT and UR_HOPLIMIT.
const HOP_LIMIT: u8 = 1;
const O_URGENCY: Type = Type(128, 0);
const URGENCY: Type = Type(128, 0);
const PROTOCOL: Type = Type(128, 0);
const QUEUE_LEVEL: Type = Type(129, 0);
const PORT: Type = Type(130, 0);
/// Our own message TLV. Without it, a QR shows its sender's kind of flow only while it has a backlog.
const FLOW_IDENTIFIER: Type = Type(128, 0);

pub(super) fn header(kind: u8, originator: IpAddr, seqno: u16) -> Header {
    Header { hop_limit: Some(HOP_LIMIT), seqno: Some(seqno), ..Header::new(kind, originator) }
}

fn read_number(value: &[u8]) -> Result<u32, Invalid> {
    ensure(value.len() <= 4, "a level is longer than four octets")?;
    Ok(value.iter().fold(0, |number, &octet| number << 8 | u32::from(octet)))
}

fn shortest(number: u32) -> Vec<u8> {
    number.to_be_bytes()[(number.leading_zeros() as usize / 8).min(3)..].to_vec()
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct QueueReport {
    /// `None` if the message does not tell.
    pub identifier: Option<Identifier>,
    pub levels: Vec<(FlowId, u32)>,
}

impl QueueReport {
    /// Each address block is a flow: its source and then its destination, or the destination alone.
    pub(super) fn read(body: &Body<'_>) -> Result<Self, Invalid> {
        let kinds = [Identifier::Destination, Identifier::Addresses, Identifier::Full];
        let stated = body.single(FLOW_IDENTIFIER)?.map(octets);
        let mut identifier = stated.and_then(|[code]| kinds.into_iter().find(|&kind| kind as u8 == code));
        let mut levels = Vec::new();
        for block in body.blocks.iter().filter(|block| block.tlvs.iter().any(|tlv| tlv.kind == QUEUE_LEVEL)) {
            let addresses: Option<Vec<_>> =
                block.addresses.iter().map(|a| a.net().filter(is_host).map(|net| net.addr())).collect();
            let (source, destination) = match addresses.as_deref() {
                Some(&[destination]) => (None, destination),
                Some(&[source, destination]) => (Some(source), destination),
                _ => return Err(Invalid("a flow has one or two addresses")),
            };
            let (mut level, mut protocol, mut ports) = ([None; 2], [None; 2], [None; 2]);
            for (index, kind, value) in block.attributes() {
                match kind {
                    QUEUE_LEVEL => set_once(&mut level[index], read_number(value)?)?,
                    PROTOCOL => set_once(&mut protocol[index], octets::<1>(value)[0])?,
                    PORT => set_once(&mut ports[index], u16::from_be_bytes(octets(value)))?,
                    _ => {}
                }
            }
            let both_alike = level[0] == level[1]
                && protocol[0] == protocol[1]
                && ports[0].is_some() == ports[1].is_some();
            let is_sound = if source.is_some() { both_alike } else { protocol[0].is_none() };
            ensure(
                is_sound && (ports[0].is_none() || protocol[0].is_some()),
                "a flow's fields do not go together",
            )?;
            set_once(
                &mut identifier,
                kinds[usize::from(source.is_some()) + usize::from(protocol[0].is_some())],
            )?;
            let ports = ports[0].zip(ports[1]).map(<[u16; 2]>::from);
            levels.extend(
                level[0].map(|level| (FlowId { destination, source, protocol: protocol[0], ports }, level)),
            );
        }
        Ok(Self { identifier, levels })
    }

    /// Messages of at most `room` octets, each with a header from `next_header`.
    pub(super) fn write(&self, room: usize, mut next_header: impl FnMut() -> Header) -> Vec<Vec<u8>> {
        let write = |header: Header, levels: &[(FlowId, u32)]| {
            let start = self
                .identifier
                .iter()
                .fold(Writer::new(header), |writer, &kind| writer.tlv(FLOW_IDENTIFIER, &[kind as u8]));
            levels.iter().fold(start, |writer, (flow, level)| writer.block(&entries(flow, *level))).finish()
        };
        let first = next_header();
        let mut parts = halve_to_fit(&self.levels, room, &|levels| write(first, levels));
        parts.iter_mut().skip(1).for_each(|(levels, message)| *message = write(next_header(), levels));
        parts.into_iter().map(|(_, message)| message).collect()
    }
}

fn entries(flow: &FlowId, level: u32) -> Vec<Entry> {
    let ends = [flow.source, Some(flow.destination)].into_iter().enumerate();
    let entries = ends.filter_map(|(side, address)| {
        let mut attributes = vec![Attribute::new(QUEUE_LEVEL, &shortest(level))];
        attributes.extend(flow.protocol.map(|protocol| Attribute::new(PROTOCOL, &[protocol])));
        attributes.extend(flow.ports.map(|ports| Attribute::new(PORT, &ports[side].to_be_bytes())));
        Some(Entry { address: address?.into(), attributes })
    });
    entries.collect()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct UrgencyReport {
    pub urgency: u32,
    /// The sender's most urgent neighbour, if that is no less urgent than the sender.
    pub holder: Option<(IpAddr, u32)>,
}

impl UrgencyReport {
    pub(super) fn read(body: &Body<'_>) -> Result<Self, Invalid> {
        let urgency = read_number(body.single(O_URGENCY)?.ok_or(Invalid("a UR has no urgency"))?)?;
        let holders = body.attributes().filter(|&(_, kind, _)| kind == URGENCY);
        let holders: Result<Vec<_>, _> =
            holders.map(|(net, _, value)| Ok((net.addr(), read_number(value)?))).collect();
        Ok(Self { urgency, holder: holders?.into_iter().max_by_key(|&(_, urgency)| urgency) })
    }

    pub(super) fn write(&self, header: Header) -> Vec<u8> {
        let holder = self.holder.map(|(address, urgency)| Entry {
            address: address.into(),
            attributes: vec![Attribute::new(URGENCY, &shortest(urgency))],
        });
        Writer::new(header).tlv(O_URGENCY, &shortest(self.urgency)).addresses(&holder).finish()
    }
}
