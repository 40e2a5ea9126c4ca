//! HMAC-SHA-256 check values and timestamps on messages (RFC 7183) and on packets (RFC 7182).

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::flag::PHASTLV;
use super::tlv::{tlv, tlv_block};
use super::{Address, Body, Header, Invalid, Message, PACKET_HEADER, Packet, Tlv, Type, encode, ensure};
use crate::InterfaceId;

const ICV: u8 = 5;
const POSIX_TIMESTAMP: Type = Type(6, 1);
/// Packets need a finer time than messages, because no two may have the same.
const NTP_TIMESTAMP: Type = Type(6, 2);
/// From 1900 to 1970.
const NTP_OFFSET: u64 = 2_208_988_800;
const SHA_256: u8 = 3;
const HMAC: u8 = 3;
const ICV_LENGTH: usize = 32;
/// Whoever forges a check value chooses its length, so very short ones are refused.
const SHORTEST_ICV: usize = 16;

/// The key, and the times that go with it. `clock` is always POSIX time.
pub(crate) struct Integrity {
    mac: Hmac<Sha256>,
    /// The hash function, the cryptographic function and the key's identifier.
    preamble: Vec<u8>,
    last_sent: u64,
    /// The timestamp of each sender's latest packet.
    latest: BTreeMap<(InterfaceId, IpAddr), u64>,
}

impl Integrity {
    pub(crate) fn new(key: &[u8], id: &[u8]) -> Self {
        let id = &id[..id.len().min(255)];
        Self {
            mac: Hmac::new_from_slice(key).expect("HMAC takes a key of any length"),
            preamble: [&[SHA_256, HMAC, id.len() as u8], id].concat(),
            last_sent: 0,
            latest: BTreeMap::new(),
        }
    }

    /// The most that signing adds to a message or a packet.
    pub(crate) fn overhead(&self) -> usize {
        2 + (4 + 8) + (5 + self.preamble.len() + ICV_LENGTH)
    }

    /// RFC 7182 section 12.2. A `source` makes it type extension 2.
    fn digest(&self, source: Option<IpAddr>, content: &[u8]) -> Hmac<Sha256> {
        let mut mac = self.mac.clone();
        if let Some(source) = source.map(Address::from) {
            mac.update(&[source.length]);
            mac.update(source.bytes());
        }
        mac.chain_update(&self.preamble).chain_update(content)
    }

    fn append_icv(&self, tlvs: &mut Vec<u8>, source: Option<IpAddr>, content: &[u8]) {
        let value = [&self.preamble[..], &self.digest(source, content).finalize().into_bytes()].concat();
        tlv(tlvs, icv_type(source), None, false, &value);
    }

    fn check_icv(&self, tlvs: &[Tlv<'_>], source: Option<IpAddr>, content: &[u8]) -> Result<(), Invalid> {
        let values = tlvs.iter().filter(|tlv| tlv.kind == icv_type(source));
        let icv = only(values.filter_map(|tlv| tlv.value.strip_prefix(&self.preamble[..])));
        let icv = icv.ok_or(Invalid("it is not signed with our key"))?;
        let sound =
            icv.len() >= SHORTEST_ICV && self.digest(source, content).verify_truncated_left(icv).is_ok();
        ensure(sound, "its check value is wrong")
    }

    /// RFC 7183 section 6.2. A message that travels one hop is bound to the `source` of its packet.
    pub(crate) fn sign_message(&self, clock: Duration, source: Option<IpAddr>, bytes: Vec<u8>) -> Vec<u8> {
        let parsed = Message::parse(&bytes).and_then(|message| Ok((message.header, message.body()?)));
        let Ok((header, body)) = parsed else { return bytes };
        let mut tlvs = without_icvs(&body.tlvs);
        tlv(&mut tlvs, POSIX_TIMESTAMP, None, false, &(clock.as_secs() as u32).to_be_bytes());
        let content = immutable_form(&header, &tlvs, &body);
        self.append_icv(&mut tlvs, source, &content);
        encode::message(&header, &tlvs, body.after_tlvs)
    }

    /// RFC 7183 section 6.3.
    pub(crate) fn check_message(
        &self,
        clock: Duration,
        max_age: Duration,
        source: Option<IpAddr>,
        header: &Header,
        body: &Body<'_>,
    ) -> Result<(), Invalid> {
        let sent = u32::from_be_bytes(timestamp(&body.tlvs, POSIX_TIMESTAMP)?);
        let age = (clock.as_secs() as u32).wrapping_sub(sent).cast_signed();
        ensure(f64::from(age) <= max_age.as_secs_f64(), "it is too old")?;
        self.check_icv(&body.tlvs, source, &immutable_form(header, &without_icvs(&body.tlvs), body))
    }

    /// RFC 7182 section 8, for a packet that has a sequence number and no TLVs yet.
    pub(crate) fn sign_packet(
        &mut self,
        clock: Duration,
        max_age: Duration,
        source: IpAddr,
        packet: &[u8],
    ) -> Vec<u8> {
        // Timestamps only ever rise, unless the clock was set back by more than neighbours would accept.
        let (now, next) = (ntp(clock), self.last_sent.wrapping_add(1));
        self.last_sent =
            if (0.0..max_age.as_secs_f64()).contains(&seconds_between(now, next)) { next } else { now };
        let (mut tlvs, (header, messages)) = (Vec::new(), packet.split_at(PACKET_HEADER));
        tlv(&mut tlvs, NTP_TIMESTAMP, None, false, &self.last_sent.to_be_bytes());
        let content = with_tlvs([header, messages], &tlvs);
        self.append_icv(&mut tlvs, Some(source), &content);
        with_tlvs([header, messages], &tlvs)
    }

    /// Accepts a packet that is signed, fresh, and later than the last one from its sender.
    pub(crate) fn check_packet(
        &mut self,
        clock: Duration,
        max_age: Duration,
        (interface, source): (InterfaceId, IpAddr),
        packet: &Packet<'_>,
    ) -> Result<(), Invalid> {
        let sent = u64::from_be_bytes(timestamp(&packet.tlvs, NTP_TIMESTAMP)?);
        self.check_icv(
            &packet.tlvs,
            Some(source),
            &with_tlvs(packet.around_tlvs, &without_icvs(&packet.tlvs)),
        )?;
        let is_fresh = |stamp: u64| seconds_between(stamp, ntp(clock)).abs() <= max_age.as_secs_f64();
        ensure(is_fresh(sent), "its timestamp is too far from our clock")?;
        match self.latest.get(&(interface, source)) {
            Some(&last) => ensure(!is_fresh(last) || seconds_between(last, sent) > 0.0, "it is a replay")?,
            None => self.latest.retain(|_, &mut last| is_fresh(last)),
        }
        self.latest.insert((interface, source), sent);
        Ok(())
    }
}

fn icv_type(source: Option<IpAddr>) -> Type {
    Type(ICV, if source.is_some() { 2 } else { 1 })
}

fn only<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|_| items.next().is_none())
}

fn timestamp<const N: usize>(tlvs: &[Tlv<'_>], kind: Type) -> Result<[u8; N], Invalid> {
    let tlv = only(tlvs.iter().filter(|tlv| tlv.kind == kind));
    tlv.and_then(|tlv| tlv.value.try_into().ok()).ok_or(Invalid("it has no timestamp"))
}

fn without_icvs(tlvs: &[Tlv<'_>]) -> Vec<u8> {
    tlvs.iter().filter(|tlv| tlv.kind.0 != ICV).flat_map(|tlv| tlv.bytes).copied().collect()
}

/// A message as it is signed: with these TLVs, and with zeros in what forwarding changes.
fn immutable_form(header: &Header, tlvs: &[u8], body: &Body<'_>) -> Vec<u8> {
    let mut bytes = encode::message(header, tlvs, body.after_tlvs);
    header.set_hops(&mut bytes, 0, 0);
    bytes
}

fn with_tlvs([header, messages]: [&[u8]; 2], tlvs: &[u8]) -> Vec<u8> {
    let mut packet = header.to_vec();
    packet[0] |= PHASTLV;
    tlv_block(&mut packet, tlvs);
    packet.extend_from_slice(messages);
    packet
}

fn ntp(clock: Duration) -> u64 {
    ((clock.as_secs() + NTP_OFFSET) << 32) + (u64::from(clock.subsec_nanos()) << 32) / 1_000_000_000
}

/// From one NTP timestamp to another, across the wrap of 2036.
fn seconds_between(earlier: u64, later: u64) -> f64 {
    later.wrapping_sub(earlier).cast_signed() as f64 / 2f64.powi(32)
}
