//! Messages to bytes.

use std::net::IpAddr;

use super::*;

impl Header {
    /// A packet that has no messages yet.
    pub(in crate::hsls) fn packet(self) -> Vec<u8> {
        let mut out = vec![MAGIC, VERSION, if self.numbered { F_NUMBERED } else { 0 }];
        out.extend(self.number.0.to_be_bytes());
        out.extend(self.instance.to_be_bytes());
        put_address(&mut out, self.sender.address());
        out
    }
}

impl Message<'_> {
    pub(in crate::hsls) fn encode(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend([0; MESSAGE_HEADER]);
        out[start] = match *self {
            Self::Hello(beacon) => {
                out.extend(beacon);
                kind::HELLO
            }
            Self::Update(update) => {
                put_key(out, update.key);
                out.push(update.parts);
                out.extend(update.seqno.0.to_be_bytes());
                out.extend(update.base.0.to_be_bytes());
                out.push(update.hop_limit.0);
                out.extend((update.lifetime.as_millis() as u32).to_be_bytes());
                out.extend(update.body);
                kind::UPDATE
            }
            Self::Resend { newest, missing } => {
                out.extend(newest.0.to_be_bytes());
                out.extend(missing.to_be_bytes());
                kind::RESEND
            }
            Self::DatabaseRequest(from) => {
                put_key(out, from);
                kind::DATABASE_REQUEST
            }
            Self::DatabaseReply { from, next } => {
                std::iter::once(from).chain(next).for_each(|key| put_key(out, key));
                kind::DATABASE_REPLY
            }
        };
        let length = (out.len() - start - MESSAGE_HEADER) as u16;
        out[start + 1..start + MESSAGE_HEADER].copy_from_slice(&length.to_be_bytes());
    }
}

fn put_key(out: &mut Vec<u8>, key: Key) {
    put_address(out, key.origin.address());
    out.push(key.part);
}

pub(in crate::hsls) fn put_address(out: &mut Vec<u8>, address: IpAddr) {
    match address {
        IpAddr::V4(address) => out.extend([4].into_iter().chain(address.octets())),
        IpAddr::V6(address) => out.extend([16].into_iter().chain(address.octets())),
    }
}

/// Adds a record of up to 255 octets to the last part of an update, or else to a new one.
pub(in crate::hsls) fn put_record(parts: &mut Vec<Vec<u8>>, service: Service, data: &[u8]) {
    let record = [&[service.0, data.len() as u8], data].concat();
    match parts.last_mut().filter(|part| part.len() + record.len() <= MAX_BODY) {
        Some(part) => part.extend(record),
        None => parts.push(record),
    }
}
