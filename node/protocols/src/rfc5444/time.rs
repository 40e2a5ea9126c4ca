//! Times in one octet (RFC 5497), with C = 1/1024 second.

use std::time::Duration;

use super::{Body, Header, Invalid, Type};

pub(crate) const INTERVAL_TIME: Type = Type(0, 0);
pub(crate) const VALIDITY_TIME: Type = Type(1, 0);

/// Section 5: (1 + a/8) * 2^b * C.
pub(crate) fn decode(code: u8) -> Duration {
    Duration::from_secs(u64::from(8 + code % 8) << (code / 8)) / 8192
}

/// The code of the shortest time that is no shorter than `time`.
pub(crate) fn encode(time: Duration) -> u8 {
    (0..8)
        .rev()
        .fold(u8::MAX, |code, bit| Some(code ^ 1 << bit).filter(|&less| decode(less) >= time).unwrap_or(code))
}

/// The time that a message's TLV gives for the router that has just received it (section 6).
pub(crate) fn read(header: &Header, body: &Body<'_>, kind: Type) -> Result<Option<Duration>, Invalid> {
    let Some(value) = body.single(kind)? else { return Ok(None) };
    let (pairs, &[default]) = value.as_chunks() else { return Err(Invalid("a time has an even length")) };
    let hops = header.hop_count.map_or(u8::MAX, |count| count.saturating_add(1));
    Ok(Some(decode(pairs.iter().find(|&&[_, distance]| hops <= distance).map_or(default, |&[code, _]| code))))
}

/// Whether one of a message's times depends on how far it has come.
pub(crate) fn varies(body: &Body<'_>) -> Result<bool, Invalid> {
    let values = [body.single(VALIDITY_TIME)?, body.single(INTERVAL_TIME)?];
    Ok(values.into_iter().flatten().any(|value| value.len() > 1))
}

/// The validity time, which HELLOs and TCs must both have.
pub(crate) fn validity(header: &Header, body: &Body<'_>) -> Result<Duration, Invalid> {
    read(header, body, VALIDITY_TIME)?.ok_or(Invalid("it has no validity time"))
}
