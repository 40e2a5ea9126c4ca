//! Writing TLVs (section 5.4).

use super::Type;
use super::flag::*;

/// Writes one TLV. `indices` are `None` where it applies to the whole block, message or packet.
pub(super) fn tlv(out: &mut Vec<u8>, kind: Type, indices: Option<[u8; 2]>, multivalue: bool, value: &[u8]) {
    let flags_at = out.len() + 1;
    out.extend([kind.0, if multivalue { TISMULTIVALUE } else { 0 }]);
    let mut field = |flag: u8, bytes: &[u8]| {
        out[flags_at] |= flag;
        out.extend_from_slice(bytes);
    };
    if kind.1 != 0 {
        field(THASTYPEEXT, &[kind.1]);
    }
    match indices {
        Some([first, last]) if first == last => field(THASSINGLEINDEX, &[first]),
        Some(both) => field(THASMULTIINDEX, &both),
        None => {}
    }
    match u8::try_from(value.len()) {
        Ok(0) => {}
        Ok(length) => field(THASVALUE, &[length]),
        Err(_) => field(THASVALUE | THASEXTLEN, &(value.len() as u16).to_be_bytes()),
    }
    out.extend_from_slice(value);
}

pub(super) fn tlv_block(out: &mut Vec<u8>, tlvs: &[u8]) {
    out.extend((tlvs.len() as u16).to_be_bytes());
    out.extend_from_slice(tlvs);
}
