//! Bytes to messages.

use std::net::IpAddr;

use super::*;
use crate::reader::Reader;

/// `None` if the packet has another version, or anything in it is malformed. Unknown messages are left out.
pub(in crate::hsls) fn decode(packet: &[u8]) -> Option<(Header, Vec<Message<'_>>)> {
    let mut r = Reader(packet);
    let [MAGIC, VERSION, flags] = r.array()? else { return None };
    let header = Header {
        numbered: flags & F_NUMBERED != 0,
        number: SeqNo(r.u16()?),
        instance: r.u32()?,
        sender: RouterId::of(address(&mut r)?),
    };
    let mut messages = Vec::new();
    while !r.0.is_empty() {
        let (kind, length) = (r.u8()?, r.u16()?);
        let mut r = Reader(r.take(length.into())?);
        messages.push(match kind {
            kind::HELLO => Message::Hello(r.0),
            kind::UPDATE => Message::Update(update(r)?),
            kind::RESEND => {
                Message::Resend { newest: SeqNo(r.u16()?), missing: u64::from_be_bytes(r.array()?) }
            }
            kind::DATABASE_REQUEST => Message::DatabaseRequest(key(&mut r)?),
            kind::DATABASE_REPLY => Message::DatabaseReply {
                from: key(&mut r)?,
                next: if r.0.is_empty() { None } else { Some(key(&mut r)?) },
            },
            _ => continue,
        });
    }
    Some((header, messages))
}

fn update(mut r: Reader<'_>) -> Option<Update<'_>> {
    let update = Update {
        key: key(&mut r)?,
        parts: r.u8()?,
        seqno: SeqNo(r.u16()?),
        base: SeqNo(r.u16()?),
        hop_limit: HopLimit(r.u8()?),
        lifetime: Duration::from_millis(r.u32()?.into()),
        body: r.0,
    };
    while !r.0.is_empty() {
        record(&mut r)?;
    }
    (update.key.part < update.parts && update.body.len() <= MAX_BODY).then_some(update)
}

fn key(r: &mut Reader<'_>) -> Option<Key> {
    Some(Key { origin: RouterId::of(address(r)?), part: r.u8()? })
}

pub(in crate::hsls) fn address(r: &mut Reader<'_>) -> Option<IpAddr> {
    match r.u8()? {
        4 => r.array::<4>().map(IpAddr::from),
        16 => r.array::<16>().map(IpAddr::from),
        _ => None,
    }
}

fn record<'a>(r: &mut Reader<'a>) -> Option<(Service, &'a [u8])> {
    let [service, length] = r.array()?;
    Some((Service(service), r.take(length.into())?))
}

/// The records for one service in an update's body.
pub(in crate::hsls) fn records(body: &[u8], service: Service) -> impl Iterator<Item = &[u8]> {
    let mut r = Reader(body);
    std::iter::from_fn(move || record(&mut r)).filter_map(move |(of, data)| (of == service).then_some(data))
}
