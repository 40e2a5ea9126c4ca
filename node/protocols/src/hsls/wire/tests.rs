//! The bytes of a packet.

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::hsls::tests::seeded;

#[rustfmt::skip]
const PACKET: [u8; 90] = [
    b'H', 1, 1, 0x12, 0x34, 0xA, 0xB, 0xC, 0xD, 4, 10, 0, 0, 1,
    1, 0, 4, 1, 0, 0, 0x17,
    2, 0, 25, 4, 10, 0, 0, 2, 0, 1, 0, 9, 0, 7, 4, 0, 0, 0x03, 0xE8, 1, 7, 4, 10, 0, 0, 1, 1, 0,
    3, 0, 10, 0xFF, 0xFE, 0, 0, 0, 0, 0, 0, 0, 5,
    4, 0, 6, 4, 10, 0, 0, 2, 0,
    5, 0, 12, 4, 10, 0, 0, 2, 0, 4, 10, 0, 0, 2, 1,
    99, 0, 1, 0,
];

fn encode(header: Header, messages: &[Message<'_>]) -> Vec<u8> {
    let mut packet = header.packet();
    messages.iter().for_each(|message| message.encode(&mut packet));
    packet
}

#[test]
fn every_message_has_the_documented_layout_and_an_unknown_one_is_skipped() {
    let id = |host| RouterId::of([10, 0, 0, host].into());
    let header = Header { numbered: true, number: SeqNo(0x1234), instance: 0x0A0B_0C0D, sender: id(1) };
    let key = Key { origin: id(2), part: 0 };
    let messages = vec![
        Message::Hello(&[1, 0, 0, 0x17]),
        Message::Update(Update {
            key,
            parts: 1,
            seqno: SeqNo(9),
            base: SeqNo(7),
            hop_limit: HopLimit(4),
            lifetime: Duration::from_secs(1),
            body: &[1, 7, 4, 10, 0, 0, 1, 1, 0],
        }),
        Message::Resend { newest: SeqNo(0xFFFE), missing: 5 },
        Message::DatabaseRequest(key),
        Message::DatabaseReply { from: key, next: Some(Key { part: 1, ..key }) },
    ];
    assert_eq!(encode(header, &messages), PACKET[..86]);
    assert_eq!(decode(&PACKET), Some((header, messages)));
}

#[test]
fn a_packet_with_one_fault_is_refused_whole() {
    // The version, an address's length, a part beyond the last, and a record that overruns its update.
    for (at, octet) in [(1, 2), (9, 5), (29, 1), (41, 8)] {
        let mut packet = PACKET;
        packet[at] = octet;
        assert_eq!(decode(&packet), None, "octet {at}");
    }
    let whole = (0..=PACKET.len()).filter(|&length| decode(&PACKET[..length]).is_some());
    assert!(whole.eq([14, 21, 49, 62, 71, 86, 90]));
}

#[test]
fn the_largest_part_fits_a_page_on_the_smallest_link() {
    let key = Key { origin: RouterId(u128::MAX), part: 0 };
    let header = Header { numbered: false, number: SeqNo(0), instance: 0, sender: key.origin };
    let (seqno, hop_limit, lifetime) = (SeqNo(0), HopLimit(1), Duration::ZERO);
    let update = Update { key, parts: 1, seqno, base: seqno, hop_limit, lifetime, body: &[0; MAX_BODY] };
    let alone = encode(header, &[Message::Update(update)]).len();
    let page =
        encode(header, &[Message::Update(update), Message::DatabaseReply { from: key, next: Some(key) }]);
    assert!(page.len() == alone + MAX_REPLY && page.len() + 48 <= 1280);
}

proptest! {
    #![proptest_config(seeded(4000))]

    #[test]
    fn the_parser_never_panics_and_what_it_reads_survives_a_round_trip(
        noise in vec(any::<u8>(), 0..100),
        damage in vec((0..PACKET.len(), any::<u8>()), 0..4),
    ) {
        let mut damaged = PACKET;
        damage.into_iter().for_each(|(at, octet)| damaged[at] = octet);
        for packet in [&noise[..], &[&PACKET[..14], &noise[..]].concat(), &damaged] {
            if let Some((header, messages)) = decode(packet) {
                let again = encode(header, &messages);
                prop_assert_eq!(decode(&again), Some((header, messages)));
            }
        }
    }
}
