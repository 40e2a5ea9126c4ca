//! The bytes of a beacon.

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::etx::quantity::SeqNo;
use crate::etx::wire::{PeerBlock, Radio};
use crate::ip::embed;

#[rustfmt::skip]
const BYE: [u8; 38] = [
    1, 0b011, 0xAB, 0xC7, 0, 0, 0, 90,
    0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xFF, 0xFF, 10, 0, 0, 2,
    0xB0, 0x01, 0xC4, 0xA1, 0, 0b11, 0, 6,
    0x0F, 0xFF, 0, 0, 0xD2, 0xF0,
];

fn bye() -> Beacon {
    let radio = Radio { signal_dbm: Some(-60), noise_dbm: Some(-95), bitrate_kbps: Some(54_000) };
    let address = embed([10, 0, 0, 2].into());
    Beacon {
        init: true,
        bye: Some(90),
        unicast: false,
        seqno: SeqNo::of(0xABC),
        interval: Interval::at_most(seconds(1.0)),
        peers: vec![PeerBlock { address, bitfield: 0xB001, seqno: Some(SeqNo::of(4095)), radio }],
    }
}

#[test]
fn the_fields_have_the_order_and_widths_of_the_note() {
    assert_eq!(bye().encode(0), BYE);
    assert_eq!(Beacon::decode(&BYE), Some(bye()));
}

#[test]
fn padding_and_unknown_extensions_are_skipped() {
    let padded = bye().encode(500);
    assert_eq!((padded.len(), Beacon::decode(&padded)), (500, Some(bye())));

    let mut extended = [&BYE[..], &[7; 3]].concat();
    (extended[28], extended[31]) = (0x80, 9);
    assert_eq!(Beacon::decode(&extended), Some(bye()));
}

#[test]
fn another_version_or_a_cut_is_refused() {
    assert_eq!(Beacon::decode(&[2, 0, 0, 0]), None);
    // A header alone is a whole beacon.
    assert!((0..BYE.len()).all(|length| Beacon::decode(&BYE[..length]).is_some() == (length == 8)));
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn the_parser_never_panics_and_what_it_reads_survives_a_round_trip(
        noise in vec(any::<u8>(), 0..80),
        damage in vec((0..BYE.len(), any::<u8>()), 0..4),
    ) {
        let mut damaged = BYE;
        damage.into_iter().for_each(|(at, octet)| damaged[at] = octet);
        for beacon in [&noise[..], &[&[1], &noise[..]].concat(), &damaged].into_iter().filter_map(Beacon::decode) {
            prop_assert_eq!(Beacon::decode(&beacon.encode(0)), Some(beacon));
        }
    }
}
