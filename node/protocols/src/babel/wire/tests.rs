use std::net::Ipv4Addr;

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;

use super::decode::Malformed;
use super::*;
use crate::testing::{datagrams, hex, seeded};

const SOURCE: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1);
const ROUTER_ID: &str = "060a 0000 0102030405060708";

fn packet(body: &[u8]) -> Vec<u8> {
    [&[MAGIC, VERSION][..], &(body.len() as u16).to_be_bytes(), body].concat()
}

fn read(tlvs: &[&str]) -> Vec<Tlv> {
    decode(&packet(&hex(&tlvs.concat())), SOURCE).unwrap()
}

/// The updates among `tlvs`, as "prefix via next-hop from router-id".
fn updates(tlvs: &[&str]) -> Vec<String> {
    let describe = |tlv| match tlv {
        Tlv::Update(u) => format!("{} via {} from {:x}", u.prefix, u.next_hop, u.router_id.0),
        other => format!("{other:?}"),
    };
    read(tlvs).into_iter().map(describe).collect()
}

#[test]
fn a_bad_header_or_length_rejects_the_packet() {
    for bytes in ["", "2a02", "2b020000", "2a030000", "2a020004 0302", "2a020003 030200"] {
        assert_eq!(decode(&hex(bytes), SOURCE), Err(Malformed), "{bytes}");
    }
}

#[test]
fn padding_unknown_tlvs_and_the_trailer_are_skipped() {
    let bytes = [packet(&hex("00 01020000 7f01ff 03020007")), hex("03020008 ff")].concat();
    assert_eq!(decode(&bytes, SOURCE), Ok(vec![Tlv::Ack { opaque: 7 }]));
}

#[test]
fn an_unknown_sub_tlv_drops_its_tlv_only_if_mandatory() {
    assert_eq!(
        read(&["0306 0001 00 7f01aa", "0305 0002 8001aa", "0304 0003 0509"]),
        [Tlv::Ack { opaque: 1 }]
    );
}

#[test]
fn an_ignored_tlv_still_changes_the_parser_state() {
    let ignored_next_hop = "0708 0100 0a000001 8000";
    let ignored_update = "0810 01c0 2000 0640 0001 0000 0a010203 8000";
    let compressed = "080b 0100 2003 0640 0001 0000 09";
    assert_eq!(
        updates(&[ignored_next_hop, ignored_update, compressed]),
        ["10.1.2.9/32 via 10.0.0.1 from a010203"]
    );
}

#[test]
fn v4_via_v6_has_its_own_default_prefix() {
    let plain = "080e 0180 2000 0640 0001 ffff 0a010203";
    let (full, compressed) = ("080e 0480 2000 0640 0001 0000 0b010203", "080b 0400 2003 0640 0001 0000 09");
    assert_eq!(read(&[ROUTER_ID, plain, compressed]).len(), 1);
    assert_eq!(
        updates(&[ROUTER_ID, full, plain, compressed])[2],
        "11.1.2.9/32 via fe80::1 from 102030405060708"
    );
}

#[test]
fn bits_beyond_the_prefix_length_are_cleared() {
    let update = "080c 0400 0c00 0640 0001 0000 0aff";
    assert_eq!(updates(&[ROUTER_ID, update]), ["10.240.0.0/12 via fe80::1 from 102030405060708"]);
}

#[test]
fn invalid_tlvs_are_ignored() {
    let cases = [
        ("IPv4 update with no IPv4 next hop", "080b 0100 0800 0640 0001 0000 0a"),
        ("finite wildcard update", "080a 0000 0000 0640 0001 0000"),
        ("wildcard retraction with a length", "080a 0000 0800 0640 0001 ffff"),
        ("update with interval 0", "080b 0200 0800 0000 0001 0000 fd"),
        ("update with an unknown AE", "080b 0900 0800 0640 0001 0000 fd"),
        ("prefix longer than its family", "080f 0400 2100 0640 0001 0000 0a00000100"),
        ("update after a zero router-id", "060a 0000 0000000000000000 080b 0200 0800 0640 0001 0000 fd"),
        ("IHU with AE 4", "050a 0400 0060 04b0 0a000001"),
        ("wildcard request with a length", "0902 0008"),
        ("seqno request with hop count 0", "0a0f 0108 0001 0000 0102030405060708 0a"),
        ("seqno request with AE 0", "0a0e 0000 0001 4000 0102030405060708"),
    ];
    for (what, tlv) in cases {
        assert_eq!(read(&[ROUTER_ID, tlv]), [], "{what}");
    }
}

#[test]
fn a_long_timestamp_is_read_and_a_short_one_ignored() {
    let timestamp = |tlv| match read(&[tlv])[..] {
        [Tlv::Hello(hello)] => hello.timestamp,
        ref other => panic!("{other:?}"),
    };
    assert_eq!(timestamp("040e 0000 0001 0190 0306 00000009 ffff"), Some(Timestamp(9)));
    assert_eq!(timestamp("040b 0000 0001 0190 0303 000009"), None);
}

#[test]
fn updates_share_their_prefix_router_id_and_next_hop() {
    let mut encoder = Encoder::new(SOURCE, 512);
    for prefix in ["fd00::7/128", "fd00::8/128"] {
        let (prefix, next_hop) = (prefix.parse().unwrap(), SOURCE.into());
        let (seqno, metric, interval) = (SeqNo(1), Metric(2), Interval(3));
        assert!(encoder.push(&Tlv::Update(Update {
            prefix,
            router_id: RouterId(7),
            seqno,
            metric,
            interval,
            next_hop
        })));
    }
    let first = "081a 02c0 8000 0003 0001 0002 fd000000000000000000000000000007";
    assert_eq!(
        encoder.finish().unwrap(),
        packet(&hex(&[first, "080b 0280 800f 0003 0001 0002 08"].concat()))
    );
}

/// The expected counts of hellos, IHUs, updates, retractions and requests are tcpdump's.
#[test]
fn captures_of_babeld_and_bird_decode_whole() {
    let babeld = &include_bytes!("../../../fixtures/babeld-grid3.pcap")[..];
    let bird = &include_bytes!("../../../fixtures/bird-grid3.pcap")[..];
    for (capture, expected) in [(babeld, [24, 10, 108, 12, 4]), (bird, [21, 8, 94, 2, 2])] {
        let mut counts = [0; 5];
        for (_, payload) in datagrams(capture) {
            for tlv in decode(&payload, SOURCE).unwrap() {
                counts[match tlv {
                    Tlv::Hello(_) => 0,
                    Tlv::Ihu(_) => 1,
                    Tlv::Update(_) => 2,
                    Tlv::Retraction { .. } => 3,
                    _ => 4,
                }] += 1;
            }
        }
        assert_eq!(counts, expected);
    }
}

/// Addresses that often share octets, so that compression is exercised.
fn any_address() -> impl Strategy<Value = IpAddr> {
    prop_oneof![
        any::<u32>().prop_map(|bits| Ipv4Addr::from_bits(bits).into()),
        (0..600u32).prop_map(|low| Ipv4Addr::from_bits(0x0a00_0000 + low).into()),
        any::<u128>().prop_map(|bits| Ipv6Addr::from_bits(bits).into()),
        (0..4u16).prop_map(|low| Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, low).into()),
        (0..4u16).prop_map(|low| Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, low).into()),
    ]
}

fn any_prefix() -> impl Strategy<Value = IpNet> {
    (any_address(), 0..200u8)
        .prop_map(|(address, plen)| IpNet::new(address, plen).unwrap_or(address.into()).trunc())
}

pub(in crate::babel) fn any_tlv() -> impl Strategy<Value = Tlv> {
    let interval = || (1..=u16::MAX).prop_map(Interval);
    let seqno = || any::<u16>().prop_map(SeqNo);
    let timestamp = || any::<u32>().prop_map(Timestamp);
    let router_id = || prop_oneof![1..4u64, 1..u64::MAX].prop_map(RouterId);
    let echo = (timestamp(), timestamp()).prop_map(|(origin, receive)| Echo { origin, receive });
    prop_oneof![
        (any::<u16>(), interval()).prop_map(|(opaque, interval)| Tlv::AckRequest { opaque, interval }),
        any::<u16>().prop_map(|opaque| Tlv::Ack { opaque }),
        (any::<bool>(), seqno(), interval(), option::of(timestamp())).prop_map(
            |(unicast, seqno, interval, timestamp)| Tlv::Hello(Hello { unicast, seqno, interval, timestamp })
        ),
        (option::of(any_address()), any::<u16>().prop_map(Metric), interval(), option::of(echo))
            .prop_map(|(address, rxcost, interval, echo)| Tlv::Ihu(Ihu { address, rxcost, interval, echo })),
        (any_prefix(), router_id(), seqno(), (0..u16::MAX).prop_map(Metric), interval(), any_address())
            .prop_map(|(prefix, router_id, seqno, metric, interval, next_hop)| {
                let next_hop =
                    if prefix.addr().is_ipv6() && next_hop.is_ipv4() { SOURCE.into() } else { next_hop };
                Tlv::Update(Update { prefix, router_id, seqno, metric, interval, next_hop })
            }),
        (option::of(any_prefix()), interval())
            .prop_map(|(prefix, interval)| Tlv::Retraction { prefix, interval }),
        option::of(any_prefix()).prop_map(|prefix| Tlv::RouteRequest { prefix }),
        (any_prefix(), router_id(), seqno(), 1..=u8::MAX).prop_map(
            |(prefix, router_id, seqno, hop_count)| {
                Tlv::SeqnoRequest(SeqnoRequest { prefix, router_id, seqno, hop_count })
            }
        ),
    ]
}

/// Encodes those of `tlvs` that fit, and keeps only them.
fn encode(tlvs: &mut Vec<Tlv>) -> Vec<u8> {
    let mut encoder = Encoder::new(SOURCE, 512);
    tlvs.retain(|tlv| encoder.push(tlv));
    encoder.finish().unwrap()
}

/// Whatever decodes must survive another round trip.
fn check_decodes_soundly(bytes: &[u8]) {
    if let Ok(tlvs) = decode(bytes, SOURCE) {
        let mut encoder = Encoder::new(SOURCE, u16::MAX.into());
        assert!(tlvs.iter().all(|tlv| encoder.push(tlv)));
        assert_eq!(encoder.finish().map_or(Ok(Vec::new()), |again| decode(&again, SOURCE)), Ok(tlvs));
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn tlvs_round_trip_within_the_size_limit(mut tlvs in vec(any_tlv(), 1..60)) {
        let bytes = encode(&mut tlvs);
        prop_assert!(bytes.len() <= 512);
        prop_assert_eq!(decode(&bytes, SOURCE), Ok(tlvs));
    }

    #[test]
    fn any_bytes_decode_without_panic(bytes in vec(any::<u8>(), 0..100)) {
        check_decodes_soundly(&bytes);
        check_decodes_soundly(&packet(&bytes));
    }

    #[test]
    fn any_tlv_payload_decodes_without_panic(tlvs in vec((1..12u8, vec(prop_oneof![0..6u8, any::<u8>()], 0..40)), 1..20)) {
        let body = tlvs.iter().flat_map(|(kind, payload)| [&[*kind, payload.len() as u8], &payload[..]].concat());
        check_decodes_soundly(&packet(&body.collect::<Vec<_>>()));
    }

    #[test]
    fn damaged_packets_decode_without_panic(mut tlvs in vec(any_tlv(), 1..20), damage in vec(any::<(usize, u8)>(), 1..5)) {
        let mut bytes = encode(&mut tlvs);
        for (at, value) in damage {
            let at = at % bytes.len();
            bytes[at] = value;
        }
        check_decodes_soundly(&bytes);
    }
}
