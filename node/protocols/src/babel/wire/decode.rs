//! Bytes to TLVs. A TLV that the specification says to ignore is left out.

use super::*;
use crate::reader::Reader;

/// The packet is not Babel version 2, or a length in it runs past its end.
#[derive(Debug, PartialEq, Eq)]
pub(in crate::babel) struct Malformed;

pub(in crate::babel) fn decode(packet: &[u8], source: Ipv6Addr) -> Result<Vec<Tlv>, Malformed> {
    let mut body = body(packet).ok_or(Malformed)?;
    let mut state = ParserState::new(source);
    // A compressed update takes 13 octets.
    let mut tlvs = Vec::with_capacity(body.0.len() / 13 + 1);
    while !body.0.is_empty() {
        let (kind, payload) = body.tlv().ok_or(Malformed)?;
        tlvs.extend(decode_tlv(kind, payload, &mut state));
    }
    Ok(tlvs)
}

/// The trailer holds nothing that we implement, so it is not parsed (section 4.2).
fn body(packet: &[u8]) -> Option<Reader<'_>> {
    let mut packet = Reader(packet);
    if packet.array()? != [MAGIC, VERSION] {
        return None;
    }
    let length = packet.u16()?;
    packet.take(length.into()).map(Reader)
}

fn decode_tlv(kind: u8, mut r: Reader<'_>, state: &mut ParserState) -> Option<Tlv> {
    let tlv = match kind {
        kind::ACK_REQUEST => {
            let (_reserved, opaque) = (r.u16()?, r.u16()?);
            Tlv::AckRequest { opaque, interval: Interval(r.u16()?) }
        }
        kind::ACK => Tlv::Ack { opaque: r.u16()? },
        kind::HELLO => Tlv::Hello(Hello {
            unicast: r.u16()? & FLAG_UNICAST != 0,
            seqno: SeqNo(r.u16()?),
            interval: Interval(r.u16()?),
            timestamp: r.find_timestamps().map(|[sent]| sent),
        }),
        kind::IHU => {
            let [ae, _reserved] = r.array()?;
            Tlv::Ihu(Ihu {
                rxcost: Metric(r.u16()?),
                interval: Interval(r.u16().filter(|&interval| interval != 0)?),
                address: if ae == ae::WILDCARD { None } else { Some(r.address(ae)?) },
                echo: r.find_timestamps().map(|[origin, receive]| Echo { origin, receive }),
            })
        }
        kind::ROUTER_ID => {
            // Were this one cut short, the updates after it must not pass as the previous router's.
            state.router_id = r.u16().and_then(|_reserved| r.router_id());
            return None;
        }
        kind::NEXT_HOP => {
            let [ae, _reserved] = r.array()?;
            let address = r.address(ae)?;
            *state.next_hop_like(address) = Some(address);
            return None;
        }
        kind::UPDATE => decode_update(&mut r, state)?,
        kind::ROUTE_REQUEST => match r.array()? {
            [ae::WILDCARD, 0] => Tlv::RouteRequest { prefix: None },
            [ae, plen] => Tlv::RouteRequest { prefix: Some(r.prefix(ae, plen, &[])?) },
        },
        kind::SEQNO_REQUEST => {
            let [ae, plen] = r.array()?;
            let seqno = SeqNo(r.u16()?);
            let [hop_count, _reserved] = r.array().filter(|&[hop_count, _]| hop_count != 0)?;
            let router_id = r.router_id()?;
            Tlv::SeqnoRequest(SeqnoRequest { prefix: r.prefix(ae, plen, &[])?, router_id, seqno, hop_count })
        }
        _ => return None,
    };
    // Only now, because an ignored TLV still changes the parser state (section 4.5).
    r.has_only_optional_sub_tlvs().then_some(tlv)
}

fn decode_update(r: &mut Reader<'_>, state: &mut ParserState) -> Option<Tlv> {
    let [ae, flags, plen, omitted] = r.array()?;
    let (interval, seqno, metric) = (Interval(r.u16()?), SeqNo(r.u16()?), Metric(r.u16()?));
    if ae == ae::WILDCARD {
        let valid = !metric.is_finite() && plen == 0 && omitted == 0;
        return valid.then_some(Tlv::Retraction { prefix: None, interval });
    }

    let default_prefix = state.default_prefix.get_mut(usize::from(ae))?;
    let head = if omitted == 0 { &[] } else { default_prefix.as_ref()?.get(..omitted.into())? };
    let prefix = r.prefix(ae, plen, head)?;
    if flags & FLAG_PREFIX != 0 && ae != ae::LINK_LOCAL {
        *default_prefix = Some(octets(prefix.addr()));
    }
    if flags & FLAG_ROUTER_ID != 0 {
        state.router_id = RouterId::of_address(prefix.addr());
    }

    if !metric.is_finite() {
        return Some(Tlv::Retraction { prefix: Some(prefix), interval });
    }
    let next_hop = if ae == ae::IPV4 { state.next_hop_v4? } else { state.next_hop_v6? };
    let update = Update { prefix, router_id: state.router_id?, seqno, metric, interval, next_hop };
    (interval.0 != 0).then_some(Tlv::Update(update))
}

impl Reader<'_> {
    fn router_id(&mut self) -> Option<RouterId> {
        RouterId::new(u64::from_be_bytes(self.array()?))
    }

    /// The type and payload of the next TLV or sub-TLV.
    fn tlv(&mut self) -> Option<(u8, Self)> {
        let [kind] = self.array()?;
        let [length] = if kind == kind::PAD1 { [0] } else { self.array()? };
        Some((kind, Self(self.take(length.into())?)))
    }

    /// A neighbour's address, which is never v4-via-v6 (RFC 9229 section 2.4).
    fn address(&mut self, ae: u8) -> Option<IpAddr> {
        let plen = match ae {
            ae::IPV4 => 32,
            ae::IPV6 | ae::LINK_LOCAL => 128,
            _ => return None,
        };
        Some(self.prefix(ae, plen, &[])?.addr())
    }

    /// A prefix whose first octets, `head`, were omitted.
    fn prefix(&mut self, ae: u8, plen: u8, head: &[u8]) -> Option<IpNet> {
        let (width, head) = match ae {
            ae::IPV4 | ae::V4_VIA_V6 => (4, head),
            ae::IPV6 => (16, head),
            ae::LINK_LOCAL => (16, &LINK_LOCAL_PREFIX[..]),
            _ => return None,
        };
        let length = usize::from(plen).div_ceil(8).max(head.len());
        let mut padded = [0; 16];
        let (start, rest) = padded[..width].get_mut(..length)?.split_at_mut(head.len());
        start.copy_from_slice(head);
        rest.copy_from_slice(self.take(rest.len())?);
        let [a, b, c, d, ..] = padded;
        let address = if width == 4 { IpAddr::from([a, b, c, d]) } else { IpAddr::from(padded) };
        Some(IpNet::new(address, plen).ok()?.trunc())
    }

    /// The first Timestamp sub-TLV that is long enough; its tail is ignored (RFC 9616 section 6).
    fn find_timestamps<const N: usize>(mut self) -> Option<[Timestamp; N]> {
        loop {
            let (kind, Self(body)) = self.tlv()?;
            if let (SUB_TLV_TIMESTAMP, Some(words)) = (kind, body.as_chunks().0.first_chunk::<N>()) {
                return Some(words.map(|word| Timestamp(u32::from_be_bytes(word))));
            }
        }
    }

    /// We implement no mandatory sub-TLV, so any such is unknown (section 4.4).
    fn has_only_optional_sub_tlvs(mut self) -> bool {
        while !self.0.is_empty() {
            if self.tlv().is_none_or(|(kind, _)| kind & SUB_TLV_MANDATORY != 0) {
                return false;
            }
        }
        true
    }
}
